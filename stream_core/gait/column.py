"""The columns of a table of steps. A detector fills some, and the mechanics the rest. NaN is unknown."""

import math

from ingest.compiled import Vector, inlined

# As in a step's row. A detector gives the first three, and the mechanics may refine the time and the step.
KEYS = (
    *("t_s", "step_s", "stride_s", "cadence_spm", "oscillation_cm", "contact_s", "contact_factor"),
    *("duty_factor", "flight_s", "contact_eff_s", "flight_eff_s", "peak_force_bw", "peak_force_n"),
    *("kvert_kn_m", "kvert_eff_kn_m", "kleg_kn_m"),
)
T_S, STEP_S, STRIDE_S, CADENCE_SPM, OSCILLATION_CM, CONTACT_S, CONTACT_FACTOR = range(7)
DUTY_FACTOR, FLIGHT_S, CONTACT_EFF_S, FLIGHT_EFF_S, PEAK_FORCE_BW, PEAK_FORCE_N = range(7, 13)
KVERT_KN_M, KVERT_EFF_KN_M, KLEG_KN_M = range(13, 16)

GAIT = 16  # its place in `GAITS`
FLAGS = 17  # the sum of its `flag`s
FOUND_S = 18  # the sample that settled it
BOUNCE_G = 19
BRIDGED = 20  # 1 if part of its stride is made up, so that only its timing holds

# The stance: a running step as the trunk felt it. A share is a part of the mean step time.
MIDDLE_S = 21  # of the contact
TIMED = 22  # contact share, if the force were a half sine
TIMED_STRIDE = 23  # the same, as the mean of both steps of the stride
ABOVE = 24  # share above body weight
ABOVE_STRIDE = 25
BRAKING = 26  # g, horizontal
MISFIT = 27  # g, from that half sine; this and the next two are averaged over a few steps
SWING = 28  # g, at the stride rate
LIMP = 29  # g, between alternate steps
CLIPPED = 30  # 1 or 0
MEAN_G = 31  # over the contact; this and the next two have a column for each of the sensor's axes
UP = 34  # a unit vector
FORWARD = 37  # a unit vector, from braking to push-off: rough in one step, and on a pelvis that rocks
COUNT = 40

GAITS = (None, "walking", "running")
NO_GAIT, WALKING, RUNNING = range(3)


@inlined
def clear(step: Vector) -> None:
    for at in range(COUNT):
        step[at] = math.nan
