"""The fields of a step, and those that a span's steps add up to."""

from dataclasses import replace
from typing import Annotated, TypedDict

from stream_core.fields import Field, Number, by_key, fields_of

_SITE, _MASS = ("site",), ("site", "mass_kg")


def _time(label: str, spread: str, uses: str, method: str) -> Field:
    rests_on, used = () if uses == "steps" else _SITE, (uses, "step_estimates")
    return Field(label, "s", method, shown_unit="ms", spread=spread, rests_on=rests_on, uses=used)


# fmt: off
class StepMeasures(TypedDict, total=False):
    cadence_spm: Annotated[Number, Field("Cadence", "steps/min", finer=True, spread="cadence_sd_spm",
        uses=("steps", "step_estimates"),
        method="Steps of both feet per minute, from the time between one step and the next.")]
    step_s: Annotated[Number, _time("Step time", "step_sd_s", "steps",
        "The time from one foot's step to the other's. On an arm or leg it is half the stride.")]
    stride_s: Annotated[Number, _time("Stride time", "stride_sd_s", "steps", "The time of two steps.")]
    contact_s: Annotated[Number, _time("Ground contact", "contact_sd_s", "contact",
        "How long the foot is on the ground, estimated from the rise and fall of the trunk in running. "
        "It was checked against force plates for the lower back only.")]
    flight_s: Annotated[Number, _time("Flight time", "flight_sd_s", "contact",
        "Step time less ground contact: how long both feet are in the air.")]
    contact_eff_s: Annotated[Number, _time("Effective contact", "contact_eff_sd_s", "contact_eff",
        "The part of a step in which the force is above body weight.")]
    flight_eff_s: Annotated[Number, _time("Effective flight", "flight_eff_sd_s", "contact_eff",
        "The part of a step in which the force is below body weight.")]
    duty_factor: Annotated[Number, Field("Duty factor", shown_unit="%", digits=1, spread="duty_factor_sd",
        rests_on=_SITE, uses=("contact",),
        method="Ground contact as a share of the stride, so under 50 % in running.")]
    peak_force_bw: Annotated[Number, Field("Peak force", "× weight", digits=2, spread="peak_force_sd_bw",
        rests_on=_SITE, uses=("stiffness",),
        method="The greatest vertical force on the ground, modelled from contact and flight time.")]
    peak_force_n: Annotated[Number, Field("Peak force, absolute", "N", rests_on=_MASS, uses=("stiffness",),
        method="The peak force in body weights, times the wearer's weight.")]
    oscillation_cm: Annotated[Number, Field("Vertical oscillation", "cm", digits=1,
        spread="oscillation_sd_cm", rests_on=_SITE, uses=("oscillation",),
        method="How far the sensor rises in a step, from its lowest to its highest.")]
    kvert_kn_m: Annotated[Number, Field("Vertical stiffness", "kN/m", digits=1, spread="kvert_sd_kn_m",
        rests_on=_MASS, uses=("stiffness", "contact"), method="Peak force over the body's drop during "
        "contact, with the runner as a mass on a spring. It grows with body mass.")]
    kvert_eff_kn_m: Annotated[Number, Field("Effective stiffness", "kN/m", digits=1,
        spread="kvert_eff_sd_kn_m", rests_on=_MASS, uses=("stiffness", "contact_eff"),
        method="Vertical stiffness, from effective contact and effective flight.")]
    kleg_kn_m: Annotated[Number, Field("Leg stiffness", "kN/m", digits=1, spread="kleg_sd_kn_m",
        rests_on=(*_MASS, "height_cm"), uses=("stiffness",),
        method="Peak force over how far the leg shortens during contact. It needs the running speed.")]
    contact_factor: Annotated[Number, Field("Correction of contact", "×", digits=3, rests_on=_SITE,
        uses=("contact",), method="What the sensor's own ground contact was multiplied by, for the speed, "
        "the height and a measured contact time. It is 1 without them.")]
    gait: Annotated[str | None, Field("Gait", uses=("steps",),
        method="Walking or running, as most of the steps were. Only a sensor on the trunk can tell.")]


class StepRow(StepMeasures, total=False):
    t_s: Annotated[float, Field("Time", "s", "Of the foot strike, since the sensor's first sample.")]


class GaitRow(StepMeasures, total=False):
    """It also has each measure's `spread`."""

    asymmetry_pct: Annotated[Number, Field("Asymmetry of contact", "%", digits=1, uses=("asymmetry",),
        method="How much alternate ground contacts differ. It does not say which leg is which.")]
    asymmetry_signed_pct: Annotated[Number, Field("Contact, right less left", "%", digits=1, rests_on=_SITE,
        uses=("asymmetry", "asymmetry_signed"), method="The asymmetry, above 0 if the right foot stays down "
        "longer. It is given from 2.5 %, at the lower back, where the sway tells the feet apart, unless the "
        "sensor's axes may be mirrored.")]
    steps: Annotated[int | None, Field("Steps", "steps", aggregate="sum", uses=("steps",),
        method="Steps of both feet. Bouts of fewer than five are not counted.")]
# fmt: on


STEP_FIELDS = by_key(fields_of(StepRow, "none", group="Running", topic="gait"), "steps")
MEASURES = tuple(field for field in fields_of(StepMeasures) if field.is_number)
SPREADS = tuple(
    replace(field, key=field.spread, label=f"{field.label}, SD", group="Spread between steps", spread=None)
    for field in STEP_FIELDS.values()
    if field.spread
)
FIELDS = (*fields_of(GaitRow, "step_mean", group="Running"), *SPREADS)
