"""Running mechanics: fills in detected steps, with the reason for whatever is left out."""

import math
from typing import NamedTuple, cast

from ingest.block import GRAVITY_MS2, Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined
from ingest.settings import Settings
from stream_core.gait import column, flag, spring
from stream_core.gait.contact import FITTED, MAX_CONTACT_SHARE, ContactModel, contact_shares, weights
from stream_core.gait.correction import ContactCorrection, ContactMemory, RawContact, correct
from stream_core.gait.fields import STEP_FIELDS, StepRow
from stream_core.processor import LOW_RATE_HZ, Row

_BLANK_STEP: Row = dict.fromkeys(STEP_FIELDS)
MIN_CONTACT_HZ = 45.0  # a nominal 50 Hz that runs slow still passes
# Waists and sacrums reach 0.33 and chests 0.45. Wrists start at 0.49.
MAX_SWING_G, MAX_CHEST_SWING_G = 0.42, 0.65
THIGH_SWING_G, THIGH_LIMP_G = 0.22, 0.4  # a thigh has both at once, a hip the limp alone
POCKET_LIMP_G = 0.9  # a hip usually has 0.6
ONE_SIDED_G, ONE_SIDED_HIP_G = 0.45, 0.3  # a limp above this is the sensor's place, not the runner
MIN_RUNNING_KMH = 4.0


class _Setup(NamedTuple):
    """What the settings say, as a compiled loop takes it."""

    fs_hz: float
    speed_kmh: float  # 0 if it is unknown, or too low for running
    mass_kg: float
    leg_m: float
    most_swing_g: float
    one_sided_g: float
    site_stated: bool
    mechanics: bool


def measure(
    steps: Floats,
    settings: Settings,
    fs_hz: float,
    correction: ContactCorrection,
    model: ContactModel = FITTED,
    *,
    mechanics: bool = True,
) -> None:
    """`correction` needs every step in order, and must have been configured with these settings.

    Without `mechanics`, a step gets its timing and its ground contact alone.
    """
    site, speed_kmh = settings.site, settings.speed_kmh or 0.0
    _measure(
        steps,
        fs_hz,
        speed_kmh if speed_kmh >= MIN_RUNNING_KMH else 0.0,
        settings.known("mass_kg"),
        spring.LEG_PER_HEIGHT * settings.known("height_cm") / 100,
        MAX_CHEST_SWING_G if site == "chest" else MAX_SWING_G,
        ONE_SIDED_HIP_G if site == "hip" else ONE_SIDED_G,
        site is not None,
        mechanics,
        *model,
        *correction.memory,
    )


def rows(steps: Floats) -> list[StepRow]:
    """Of measured steps."""
    found = []
    for values in steps[:, : column.GAIT + 1].tolist():
        found.append(row := _BLANK_STEP.copy())
        row["gait"] = column.GAITS[int(values.pop())]
        for at, value in enumerate(values):
            if value == value:  # it is not NaN
                row[column.KEYS[at]] = value
    return cast(list[StepRow], found)


# fmt: off
@compiled
def _measure(
    steps: Written[Matrix],
    fs_hz: float, speed_kmh: float, mass_kg: float, leg_m: float,
    most_swing_g: float, one_sided_g: float, site_stated: bool, mechanics: bool,
    intercept: float, timed: float, braking: float, peak: float,
    state: Written[Vector], recent: Written[Matrix], held: Written[Matrix],
    in_force: Written[Vector], reference: Written[Vector],
) -> None:
    # fmt: on
    setup = _Setup(fs_hz, speed_kmh, mass_kg, leg_m, most_swing_g, one_sided_g, site_stated, mechanics)
    model = ContactModel(intercept, timed, braking, peak)
    memory = ContactMemory(state, recent, held, in_force, reference)
    for at in range(len(steps)):
        step = steps[at]
        flags, has_stance = _fault(step, setup), not math.isnan(step[column.MIDDLE_S])
        runs = has_stance or step[column.GAIT] == column.RUNNING
        if not flags and mechanics and (fs_hz >= LOW_RATE_HZ or not runs):
            lift_cm = spring.oscillation_cm(step[column.BOUNCE_G], step[column.STRIDE_S] / 2)
            step[column.OSCILLATION_CM] = lift_cm
        if not flags and has_stance:
            too_slow = fs_hz < MIN_CONTACT_HZ
            flags = flag.CONTACT_RATE_LOW if too_slow else _add_contact(step, setup, model, memory)
        step[column.FLAGS], step[column.CADENCE_SPM] = flags, 60 / step[column.STEP_S]


@inlined
def _fault(step: Vector, setup: _Setup) -> int:
    """The flag of a step that gives its timing alone, or 0."""
    if math.isnan(step[column.BOUNCE_G]):
        return flag.CADENCE_ONLY
    if step[column.BRIDGED]:
        return flag.STEPS_BRIDGED
    if math.isnan(step[column.MIDDLE_S]):
        return 0
    like_thigh = step[column.LIMP] > (THIGH_LIMP_G if step[column.SWING] > THIGH_SWING_G else POCKET_LIMP_G)
    # A fast runner's hip can look like a thigh, so a stated site is believed.
    if step[column.SWING] > setup.most_swing_g or (like_thigh and not setup.site_stated):
        return flag.NOT_ON_TRUNK
    return flag.STEPS_CLIPPED if step[column.CLIPPED] else 0


@inlined
def _add_contact(step: Vector, setup: _Setup, model: ContactModel, memory: ContactMemory) -> int:
    """Gives the step's flags."""
    mean_step_s, braking = step[column.STRIDE_S] / 2, step[column.BRAKING]
    one_sided = step[column.LIMP] > setup.one_sided_g
    if one_sided:
        timed, above, step_s = step[column.TIMED_STRIDE], step[column.ABOVE_STRIDE], mean_step_s
    else:
        timed, above, step_s = step[column.TIMED], step[column.ABOVE], step[column.STEP_S]
    weight, pelvis = weights(braking, step[column.MISFIT])
    sensed, fitted = contact_shares(timed, braking, weight, model)
    contact_s, contact_eff_s = mean_step_s * sensed, mean_step_s * above
    if contact_s > MAX_CONTACT_SHARE * step_s:
        return flag.NO_FLIGHT
    if not 0 < contact_eff_s < contact_s:
        return flag.CONTACT_UNCLEAR
    raw = RawContact(setup.speed_kmh, mean_step_s, contact_s, mean_step_s * fitted, pelvis)
    factor, flags = correct(memory, step[column.T_S], raw)
    contact_s *= factor
    if contact_s > MAX_CONTACT_SHARE * step_s:
        return flags | flag.NO_FLIGHT
    step[column.T_S] = max(step[column.MIDDLE_S] - contact_s / 2, 0.0)
    step[column.STEP_S], step[column.CONTACT_S] = step_s, contact_s
    if setup.mechanics:
        step[column.CONTACT_FACTOR], step[column.CONTACT_EFF_S] = factor, min(contact_eff_s, contact_s)
        _add_spring(step, 1 + weight * (model.peak - 1), setup)
        flags |= flag.SPEED_UNKNOWN if math.isnan(step[column.KLEG_KN_M]) else 0
    return flags | flag.ONE_SIDED if one_sided else flags


@inlined
def _add_spring(step: Vector, overshoot: float, setup: _Setup) -> None:
    """What follows from the step's time, its contact and its effective contact."""
    contact_s, contact_eff_s, mass_kg = step[column.CONTACT_S], step[column.CONTACT_EFF_S], setup.mass_kg
    step[column.DUTY_FACTOR] = contact_s / step[column.STRIDE_S]
    step[column.FLIGHT_S] = flight_s = step[column.STEP_S] - contact_s
    step[column.FLIGHT_EFF_S] = flight_eff_s = step[column.STEP_S] - contact_eff_s
    step[column.KVERT_KN_M] = spring.vertical_stiffness_kn_m(mass_kg, contact_s, flight_s)
    step[column.KVERT_EFF_KN_M] = spring.vertical_stiffness_kn_m(mass_kg, contact_eff_s, flight_eff_s)
    step[column.PEAK_FORCE_BW] = peak_bw = spring.peak_force_bw(contact_s, flight_s) * overshoot
    step[column.PEAK_FORCE_N] = peak_bw * mass_kg * GRAVITY_MS2
    if setup.speed_kmh:
        speed_ms, leg_m = setup.speed_kmh / 3.6, setup.leg_m
        step[column.KLEG_KN_M] = spring.leg_stiffness_kn_m(mass_kg, contact_s, flight_s, speed_ms, leg_m)
