"""Reads a step of the trunk from its stride: whether it is one, its gait and its time."""

import math
from typing import NamedTuple

import numpy as np

from ingest.compiled import IntMatrix, Matrix, Vector, inlined
from stream_core.gait import column, harmonics
from stream_core.gait.bounces import POSITION, SAMPLE, STEP_S, delay
from stream_core.gait.bridges import cover_too_much
from stream_core.gait.contact import ramp
from stream_core.gait.recent import RowClock, arrival_s, time_s
from stream_core.gait.spring import oscillation_cm
from stream_core.gait.stance import HARMONICS, read_stance

GRAVITY_G = (0.7, 1.5)
MAX_BOUNCE_G = 2.6  # a train of pure impulses has 2
# Pedalling rocks the trunk by 0.8 cm and lifts a knee by 25. Slow walks give 1.6.
OSCILLATION_CM = (1.1, 22.0)
SLOW_STEP_S = 0.85  # a longer step could be a brisk stride, felt on one leg
RUNNING_G_S2 = (3.5, 4.7)  # bounce over step time squared: slow jogs and the briskest walks share this range
WALKING_ABOVE = (0.48, 0.54)  # share of a step above body weight: a walk's crest is wider than its trough
AGREEING = 3  # strides in a row that must look like running, within that range
MIN_SIMILARITY = 0.55  # correlation of the two strides that open a bout
WALKING_LEAD, RUNNING_LEAD = 0.15, 0.35  # of a step: the foot lands about this long before the force peaks
MEMORY = 0.75  # weight of the past in the averages that describe how the sensor sits

# What is remembered of a bout's strides. It starts as zeros.
_GAIT = 0  # so far
_DOUBTS = 1  # strides that must yet look like running, since one did not
_HAS_FIT, _FIT = 2, 3  # the recent misfit, swing and limp
REMEMBERED = 6


class TrunkSignal(NamedTuple):
    """A `RecentSignal` and the spans of its `Bridges`, as a compiled loop takes them."""

    acc: Matrix
    dropped: int
    clock: RowClock
    bridges: IntMatrix


@inlined
def repeats(signal: TrunkSignal, chain: Matrix) -> bool:
    """Whether the last stride is like the one before. Filtered noise has a rhythm, but no shape."""
    start, middle, end = chain[-5, POSITION], chain[-3, POSITION], chain[-1, POSITION]
    points, old, new = np.empty((harmonics.POINTS, 3)), np.empty((9, 6)), np.empty((9, 6))
    harmonics.of_stride(signal.acc, start - signal.dropped, middle - start, points, old)
    harmonics.of_stride(signal.acc, middle - signal.dropped, end - middle, points, new)
    shared = power = 0.0
    for k in range(1, len(old)):
        for part in range(6):
            shared += old[k, part] * new[k, part]
            power += old[k, part] * old[k, part] + new[k, part] * new[k, part]
    return 2 * shared > MIN_SIMILARITY * power


@inlined
def read_step(signal: TrunkSignal, chain: Matrix, index: int, remembered: Vector, step: Vector) -> bool:
    """Fills the step of one bounce of a chain, from the stride that it ends or, at first, begins.

    It says whether that is a step.
    """
    clock, last, now = signal.clock, max(index, 2), chain[-1, SAMPLE]
    length = chain[last, POSITION] - chain[last - 2, POSITION]
    stride_s, rows = length / clock.fs_hz, length / 2
    if not 2 * STEP_S[0] < stride_s < 2 * STEP_S[1]:
        return False
    peak, start, half = _place(chain[index, POSITION], rows, min(index, 1), clock.fs_hz)
    if start < 0 or start + length > now:
        return False
    points, waves = np.empty((harmonics.POINTS, 3)), np.empty((HARMONICS, 6))
    sizes_g = harmonics.of_stride(signal.acc, start - signal.dropped, length, points, waves)
    gravity_g, bounce_g, overtone_g = sizes_g
    if not _lifts_body(gravity_g, bounce_g, overtone_g, stride_s / 2):
        return False

    column.clear(step)
    # The crest that opens the stride, and so its length, rests on the half step before it.
    from_s, to_s = time_s(clock, start - rows / 2), time_s(clock, max(start + length, chain[last, POSITION]))
    bridged = cover_too_much(signal.bridges, clock, from_s, to_s, arrival_s(clock, now))
    step[column.FOUND_S], step[column.STRIDE_S] = arrival_s(clock, now), stride_s
    step[column.BOUNCE_G], step[column.BRIDGED] = bounce_g, bridged
    vigour, middle, own_step = bounce_g / (stride_s * stride_s / 4), math.nan, math.nan
    if vigour > RUNNING_G_S2[0]:
        own = signal.acc[int(start) - signal.dropped : int(start + length) - signal.dropped]
        middle, own_step = read_stance(points, waves, gravity_g, half, own, step)
    if remembered[_GAIT] == column.NO_GAIT or not bridged:
        remembered[_GAIT] = column.RUNNING if _runs(vigour, step, remembered) else column.WALKING
    step[column.GAIT] = remembered[_GAIT]

    if step[column.GAIT] == column.WALKING:
        later = max(index, 1)
        step[column.T_S] = time_s(clock, max(peak - WALKING_LEAD * rows, 0.0))
        step[column.STEP_S] = (chain[later, POSITION] - chain[later - 1, POSITION]) / clock.fs_hz
    elif bridged or math.isnan(middle):
        step[column.T_S] = time_s(clock, max(peak - RUNNING_LEAD * rows, 0.0))
        step[column.STEP_S] = stride_s / 2
    else:
        step[column.MIDDLE_S] = time_s(clock, start + rows * middle)
        step[column.T_S] = max(step[column.MIDDLE_S] - RUNNING_LEAD * stride_s / 2, time_s(clock, 0.0))
        step[column.STEP_S] = stride_s / 2 * own_step
        _average_fit(step, remembered)
    return True


@inlined
def _place(position: float, rows: float, half: int, fs_hz: float) -> tuple[float, float, int]:
    """For a bounce whose step has these rows: its peak, its stride's start, and the half that it is in."""
    peak = position - delay(rows, fs_hz)
    start = min(peak + rows / 2, position) - rows * (half + 1)
    if start < 0 and half:
        start, half = start + rows, half - 1
    return peak, start, half


@inlined
def _lifts_body(gravity_g: float, bounce_g: float, overtone_g: float, step_s: float) -> bool:
    return (
        GRAVITY_G[0] < gravity_g < GRAVITY_G[1]
        and bounce_g < MAX_BOUNCE_G
        and OSCILLATION_CM[0] < oscillation_cm(bounce_g, step_s) < OSCILLATION_CM[1]
        and (step_s < SLOW_STEP_S or bounce_g > overtone_g)
    )


@inlined
def _runs(vigour: float, step: Vector, remembered: Vector) -> bool:
    """Where the bounce could be either gait's, the shape decides, and several strides must agree."""
    least, most = RUNNING_G_S2
    like = vigour >= most
    if least < vigour < most:
        like = vigour > least + (most - least) * ramp(step[column.ABOVE_STRIDE], WALKING_ABOVE)
    remembered[_DOUBTS] = remembered[_DOUBTS] - 1 if like else AGREEING
    return bool(vigour >= most or remembered[_DOUBTS] <= 0)


@inlined
def _average_fit(step: Vector, remembered: Vector) -> None:
    """Turns a stride's own misfit, swing and limp into averages over a few."""
    for at in range(3):
        own = step[column.MISFIT + at]
        past = remembered[_FIT + at] if remembered[_HAS_FIT] else own
        step[column.MISFIT + at] = remembered[_FIT + at] = MEMORY * past + (1 - MEMORY) * own
    remembered[_HAS_FIT] = 1
