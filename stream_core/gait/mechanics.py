"""Running mechanics: turns a detected step into its row, with the reason for whatever is left out."""

from typing import cast

from msgspec import Struct

from ingest.block import GRAVITY_MS2
from ingest.settings import Settings
from stream_core.gait import spring
from stream_core.gait.contact import FITTED, MAX_CONTACT_SHARE, ContactModel, contact_shares, weights
from stream_core.gait.correction import ContactCorrection, RawContact
from stream_core.gait.fields import STEP_FIELDS, StepRow
from stream_core.gait.step import Stance, Step
from stream_core.processor import LOW_RATE_HZ

_BLANK_STEP = cast(StepRow, dict.fromkeys(STEP_FIELDS))
MIN_CONTACT_HZ = 45.0  # a nominal 50 Hz that runs slow still passes
# Waists and sacrums reach 0.33 and chests 0.45. Wrists start at 0.49.
MAX_SWING_G, MAX_CHEST_SWING_G = 0.42, 0.65
THIGH_SWING_G, THIGH_LIMP_G = 0.22, 0.4  # a thigh has both at once, a hip the limp alone
POCKET_LIMP_G = 0.9  # a hip usually has 0.6
ONE_SIDED_G, ONE_SIDED_HIP_G = 0.45, 0.3  # a limp above this is the sensor's place, not the runner
MIN_RUNNING_KMH = 4.0


class Measured(Struct, frozen=True, gc=False):
    """A step's row, and the flags that explain what it lacks."""

    row: StepRow
    flags: tuple[str, ...]
    stance: Stance | None = None  # where contact time was looked for


def measure(
    step: Step,
    settings: Settings,
    fs_hz: float,
    correction: ContactCorrection,
    model: ContactModel = FITTED,
    *,
    mechanics: bool = True,
) -> Measured:
    """`correction` needs every step in order, and must have been configured with these settings.

    Without `mechanics`, the row has the step's timing and its ground contact alone.
    """
    row = _BLANK_STEP.copy()
    row["t_s"], row["gait"], row["stride_s"] = step.t_s, step.gait, step.stride_s
    row["step_s"], row["cadence_spm"] = step.step_s, 60 / step.step_s
    if step.bounce_g is None:
        return Measured(row, ("cadence_only",))
    if step.bridged:
        return Measured(row, ("steps_bridged",))
    stance = step.stance
    if stance and (flag := _fault(stance, settings)):
        return Measured(row, (flag,))
    if mechanics and ((stance is None and step.gait != "running") or fs_hz >= LOW_RATE_HZ):
        row["oscillation_cm"] = spring.oscillation_cm(step.bounce_g, step.stride_s / 2)
    if stance is None:
        return Measured(row, ())
    if fs_hz < MIN_CONTACT_HZ:
        return Measured(row, ("contact_rate_low",))
    return Measured(row, _add_contact(row, step, stance, settings, correction, model, mechanics), stance)


def _fault(stance: Stance, settings: Settings) -> str | None:
    on_limb = stance.swing > (MAX_CHEST_SWING_G if settings.site == "chest" else MAX_SWING_G)
    like_thigh = stance.limp > (THIGH_LIMP_G if stance.swing > THIGH_SWING_G else POCKET_LIMP_G)
    # A fast runner's hip can look like a thigh, so a stated site is believed.
    if on_limb or (like_thigh and settings.site is None):
        return "not_on_trunk"
    return "steps_clipped" if stance.clipped else None


def _add_contact(
    row: StepRow,
    step: Step,
    stance: Stance,
    settings: Settings,
    correction: ContactCorrection,
    model: ContactModel,
    mechanics: bool,
) -> tuple[str, ...]:
    mean_step_s, braking, misfit = step.stride_s / 2, stance.braking, stance.misfit
    if one_sided := stance.limp > (ONE_SIDED_HIP_G if settings.site == "hip" else ONE_SIDED_G):
        timed, above, step_s = stance.timed_stride, stance.above_stride, mean_step_s
    else:
        timed, above, step_s = stance.timed, stance.above, step.step_s
    weight, pelvis = weights(braking, misfit)
    sensed, fitted = contact_shares(timed, braking, weight, model)
    contact_s, contact_eff_s = mean_step_s * sensed, mean_step_s * above
    if contact_s > MAX_CONTACT_SHARE * step_s:
        return ("no_flight",)
    if not 0 < contact_eff_s < contact_s:
        return ("contact_unclear",)
    speed_kmh = settings.speed_kmh if settings.speed_kmh and settings.speed_kmh >= MIN_RUNNING_KMH else 0.0
    raw = RawContact(speed_kmh, mean_step_s, contact_s, mean_step_s * fitted, pelvis)
    factor, flags = correction.update(step.t_s, raw)
    contact_s *= factor
    if contact_s > MAX_CONTACT_SHARE * step_s:
        return ("no_flight", *flags)
    row["t_s"], row["step_s"] = max(stance.middle_s - contact_s / 2, 0.0), step_s
    row["cadence_spm"], row["contact_s"] = 60 / step_s, contact_s
    if mechanics:
        row["contact_factor"], row["duty_factor"] = factor, contact_s / step.stride_s
        times_s = step_s, contact_s, contact_eff_s if contact_eff_s < contact_s else contact_s
        _add_spring(row, times_s, 1 + weight * (model.peak - 1), speed_kmh, settings)
        if row["kleg_kn_m"] is None:
            flags = "speed_unknown", *flags
    return ("one_sided", *flags) if one_sided else flags


def _add_spring(
    row: StepRow, times_s: tuple[float, float, float], overshoot: float, speed_kmh: float, settings: Settings
) -> None:
    """What follows from the step's time, its contact and its effective contact."""
    step_s, contact_s, contact_eff_s = times_s
    flight_s, flight_eff_s, mass_kg = step_s - contact_s, step_s - contact_eff_s, settings.known("mass_kg")
    row["flight_s"], row["contact_eff_s"], row["flight_eff_s"] = flight_s, contact_eff_s, flight_eff_s
    row["kvert_kn_m"] = spring.vertical_stiffness_kn_m(mass_kg, contact_s, flight_s)
    row["kvert_eff_kn_m"] = spring.vertical_stiffness_kn_m(mass_kg, contact_eff_s, flight_eff_s)
    row["peak_force_bw"] = peak_bw = spring.peak_force_bw(contact_s, flight_s) * overshoot
    row["peak_force_n"] = peak_bw * mass_kg * GRAVITY_MS2
    if speed_kmh:
        leg_m = spring.LEG_PER_HEIGHT * settings.known("height_cm") / 100
        row["kleg_kn_m"] = spring.leg_stiffness_kn_m(mass_kg, contact_s, flight_s, speed_kmh / 3.6, leg_m)
