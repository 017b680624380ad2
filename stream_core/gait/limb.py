"""Detects steps at an arm, pocket or leg, where a stride's two steps differ and one may hardly show."""

import cmath
import math
from itertools import compress

import numpy as np
from msgspec import Struct

from ingest.block import Floats
from ingest.compiled import BoolVector, Matrix, Written, compiled, inlined
from ingest.settings import LOWER_LEG, WRISTS, Site
from stream_core.gait import column, harmonics
from stream_core.gait.periods import Autocorrelation, Period
from stream_core.gait.recent import RecentSignal, arrival_s, time_s
from stream_core.gait.spring import oscillation_cm

NEAR_BEST = 0.8  # multiples of the period match too, so the shortest lag this close to the best wins

ARM: tuple[Site, ...] = (*WRISTS, "hand")
THIGH: tuple[Site, ...] = ("thigh", "pocket")

GRAVITY_G = (0.6, 6.0)  # a swinging foot adds its centripetal pull
MAX_AMPLITUDE_G = 15.0  # more is a wrong unit
STEP_S = (0.23, 1.0)
SHORTEST_STRIDE_S, LONGEST_LONE_STEP_S = 0.45, 0.9
MAX_OSCILLATION_CM = 22.0  # a pedalling knee moves further than a walker's body
MIN_OSCILLATION_CM = 0.7  # a jiggling knee rises less
MIN_WRIST_BOUNCE_G = 0.035  # a hand on a handlebar has less
BRISK_STRIDE_S, BRISK_G = 0.85, 0.25  # nobody takes over 140 steps a minute more gently than this
SLOW_STEP_S = 0.6
SLOW_WRIST, SLOW_THIGH = 0.27, 0.75  # g s²: a slow walk moves them by less than this over step time squared
JOLT_HZ, JOLT_HARMONICS = 2.8, 13
MIN_WRIST_G, MIN_LEG_G = 0.06, 0.08  # at the step rate and above
MIN_WRIST_JOLT, MIN_LEG_JOLT = 0.08, 0.22  # of the slower movement; pedalling knees stay under 0.16
SMOOTH_STEP_S = (0.42, 0.82)
SMOOTH_LIFT_CM, SMOOTH_MAX_G = 1.1, 0.9  # of the vertical, at the stride and step rates together
SMOOTH_SWING_G = 0.025  # at the stride rate, which a shaking machine lacks
SMOOTH_GRAVITY_G = 0.92  # an arm that waves overhead pulls against gravity
PLUMB, WAVED = 0.2, 3.0  # the vertical at the stride rate over that at the step rate: a walk lies between
SWUNG = 0.9  # cosine of the angle between the bounce and a pendulum's pull

RATE_HZ = 40.0
HOP_S = 0.4
MAX_DELAY_S = 0.72  # with the pipeline's own 0.25 s, this keeps a step within a second of happening
FIRST_S = 3.0  # of signal, before the first hop
OPEN_SIMILARITY = 0.5  # to open a bout
SURE_SIMILARITY = 0.8  # for a shorter period to displace the bout's stride
CLEARLY_BETTER, MUCH_BETTER = 0.08, 0.25  # differences of similarity
AGREEMENT = 1.15  # ratio within which two stride times are the same rhythm
LANDED, SMOOTH = 3, 1  # the evidence of one hop, with and without the jolts of landing
OPENING = 12  # the evidence that confirms a bout, from hops in a row
RESUME_S = 30.0  # for this long after a bout, its rhythm needs no jolts to be believed again
REACH_S = 9.0  # no step is given out later than this
CLOSING = 4  # hops without a rhythm that end it
STILL = 0.3  # of the movement a stride earlier: below this the wearer has stopped

_NO_STEPS, _UNKNOWN = np.empty((0, column.COUNT)), np.full(column.COUNT, math.nan)


class _Swing(Struct, frozen=True, gc=False):
    steps: int  # in one period: 1 where both steps look alike, else 2
    phase: float  # the share of a step that has passed since the vertical last peaked
    evidence: int  # that this is gait. With none, it can only carry on a bout


def _read_swing(waves: Floats, period_s: float, site: Site) -> _Swing | None:
    """Where the steps fall, if the movement is gait. `waves` are the harmonics of two periods.

    Waving and pedalling repeat as well as gait does, but smoothly. Landing adds a jolt, which shows as high
    harmonics that are the same in both periods. Noise and road vibration are not. A soft walk
    leaves none at the wrist, so there a smooth movement is weak evidence, if it is shaped like a walk.
    """
    power, whole = waves[:, 6:].T.tolist()  # what the periods share, and all of it
    least_g, least_jolt = (MIN_WRIST_G, MIN_WRIST_JOLT) if site in ARM else (MIN_LEG_G, MIN_LEG_JOLT)
    if sum(whole[1:]) < least_g**2:
        return None
    (x, y, z, *_), first, second = waves[:3, :6].tolist()
    gravity_g = math.hypot(x, y, z) / 2
    if not GRAVITY_G[0] < gravity_g < GRAVITY_G[1] or sum(power[1:]) > MAX_AMPLITUDE_G**2:
        return None
    up = x / (2 * gravity_g), y / (2 * gravity_g), z / (2 * gravity_g)
    once, twice = harmonics.along(first, up), harmonics.along(second, up)
    too_gentle = period_s < BRISK_STRIDE_S and sum(power[2:]) < BRISK_G**2
    symmetric = abs(once) > (0.7 if too_gentle else 1.5) * abs(twice)
    symmetric = symmetric and site not in LOWER_LEG and period_s < LONGEST_LONE_STEP_S
    symmetric = symmetric and not _too_hard(whole[1:], period_s, site)
    steps, bounce = (1, once) if symmetric or period_s < SHORTEST_STRIDE_S else (2, twice)
    step_s = period_s / steps
    lift_cm, least_cm = oscillation_cm(abs(bounce), step_s), 0.0 if site in LOWER_LEG else MIN_OSCILLATION_CM
    if not (STEP_S[0] < step_s < STEP_S[1] and least_cm <= lift_cm < MAX_OSCILLATION_CM):
        return None
    if _too_hard(whole[steps:], step_s, site):
        return None
    if (too_gentle and steps == 2) or (site in ARM and abs(bounce) < MIN_WRIST_BOUNCE_G):
        return None
    first_jolt = max(steps + 2, math.ceil(JOLT_HZ * period_s))
    jolts = sum(power[first_jolt:]) > least_jolt**2 * abs(sum(power[1:first_jolt]))
    # A runner's wrist is weightless once a step. An arm alone needs more swing than bounce for that.
    weightless = gravity_g > 0.9 and gravity_g - abs(bounce) < 0.2
    flies = site in ARM and steps == 2 and weightless and power[1] < abs(bounce) ** 2
    pedals = site in THIGH and steps == 2 and power[1] > 2 * sum(power[2:])  # one big lift a turn
    if pedals or sum(power[steps:]) < least_g**2 or not (jolts or flies or site in ARM):
        return None
    phase = cmath.phase(bounce) / (2 * math.pi) % 1
    if jolts or flies:
        return _Swing(steps, phase, LANDED)
    across = sum(complex(first[axis], first[axis + 3]) ** 2 for axis in range(3)) - once**2
    walks = (
        steps == 2
        and power[1] > SMOOTH_SWING_G**2
        and _is_smooth_walk(step_s, gravity_g, once, twice, across)
    )
    return _Swing(steps, phase, SMOOTH * walks)


def _is_smooth_walk(step_s: float, gravity_g: float, once: complex, twice: complex, across: complex) -> bool:
    """Whether an arm with no jolts is carried by a walker, and not (swung or waved) by someone who stands.

    `once` and `twice` are the vertical's first harmonics, and `across` is the square of the horizontal's
    first. A swung arm pulls hardest in the middle of its swing. A walker's body pushes hardest at the ends.
    """
    plumb = abs(once) < PLUMB * abs(twice) and abs(across) > 0.03 * abs(twice) ** 2
    swung = plumb and (twice * across.conjugate()).real < -SWUNG * abs(twice * across)
    waved = abs(once) > WAVED * abs(twice)
    paced = SMOOTH_STEP_S[0] < step_s < SMOOTH_STEP_S[1]
    vertical_g = math.hypot(abs(once), abs(twice))
    sized = vertical_g < SMOOTH_MAX_G and oscillation_cm(vertical_g, step_s) > SMOOTH_LIFT_CM
    return paced and sized and gravity_g > SMOOTH_GRAVITY_G and not (swung or waved)


def _too_hard(powers: list[float], step_s: float, site: Site) -> bool:
    """Whether the limb moves too hard for so slow a step, which is then the stride of a brisk walk or a run.

    `powers` are those of the harmonics from the step rate up.
    """
    if site in LOWER_LEG or step_s < SLOW_STEP_S:
        return False
    amplitude_g = math.sqrt(sum(powers))
    return amplitude_g * step_s**2 > (SLOW_WRIST if site in ARM else SLOW_THIGH)


class LimbSteps:
    """Measures the stride every `HOP_S`, and places two steps in each at the peaks of the vertical."""

    def __init__(self, start_s: float, fs_hz: float, site: Site) -> None:
        self._trace = RecentSignal(start_s, fs_hz, RATE_HZ)
        self._autocorrelation = Autocorrelation(self._trace.fs_hz)
        self._site = site
        self._hop = int(HOP_S * self._trace.fs_hz)
        self._next = int(FIRST_S * self._trace.fs_hz)
        shortest, longest = int(STEP_S[0] * self._trace.fs_hz), self._autocorrelation.longest  # periods
        self._swing_limits = shortest, longest, MIN_WRIST_G if site in ARM else MIN_LEG_G
        self._stride = 0.0  # samples
        self._evidence = self._missed = 0
        self._since = 0  # the first hop of this rhythm
        self._last, self._last_step = -math.inf, 0.0  # position and length of the last step given out
        self._points, self._waves = np.zeros((harmonics.POINTS, 3)), np.zeros((JOLT_HARMONICS, 8))

    @property
    def _is_open(self) -> bool:
        return self._evidence >= OPENING

    def update(self, acc: Floats, bridge: bool = False) -> Floats:
        """A table of the new steps. A bridge is too short to move the rhythm, and a limb gives no more."""
        trace, hop = self._trace, self._hop
        trace.extend(acc)
        if self._next > trace.count:
            return _NO_STEPS
        hops, rows = range(self._next, trace.count + 1, hop), trace.rows(trace.dropped, trace.count)
        moving, steps = np.zeros(len(hops), bool), []
        if _may_swing(rows, self._next - trace.dropped, hop, *self._swing_limits, moving):
            stops = list(compress(hops, moving.tolist()))
            for stop, periods in zip(stops, self._autocorrelation.periods(trace, stops), strict=True):
                if periods:
                    self._miss_until(stop)
                    steps += self._steps_until(stop, periods)
        self._miss_until(trace.count + 1)
        return np.array(steps) if steps else _NO_STEPS

    def _miss_until(self, stop: int) -> None:
        """Counts the hops before a row as having no rhythm."""
        if stop > self._next:
            hops = len(range(self._next, stop, self._hop))
            self._next, self._missed = self._next + hops * self._hop, self._missed + hops
            if not self._is_open or self._missed >= CLOSING:
                self._evidence = 0

    def _steps_until(self, stop: int, periods: list[Period]) -> list[Floats]:
        found, was_open = self._measure(stop, periods), self._is_open
        goes_on = found is not None and was_open and _agree(found[0], self._stride)
        evidence = found[1].evidence if found else 0
        if (
            found
            and _agree(found[0], 2 * self._last_step)
            and stop - self._last < RESUME_S * self._trace.fs_hz
        ):
            evidence = LANDED
        if found is None or not (goes_on or evidence):
            self._miss_until(stop + 1)
            return []
        stride, swing = found
        self._next += self._hop
        if self._missed >= CLOSING or not _agree(stride, self._stride):
            self._evidence, self._since = 0, stop
        self._evidence = min(self._evidence + evidence, OPENING)
        self._stride, self._missed = stride, 0
        if not self._is_open:
            return []
        trace, step = self._trace, stride / 2
        latest = stop - 1 - swing.phase * step
        reach = (MAX_DELAY_S if goes_on else REACH_S) * trace.fs_hz
        # An opening reaches back over both stretches that were first matched.
        matched = self._since - self._hop - self._autocorrelation.recent - stride
        earliest = max(self._last + step / 2, stop - 1 - reach, matched, 0)
        positions = [latest - k * step for k in range(math.floor((latest - earliest) / step), -1, -1)]
        if not goes_on:
            doubtful = [position for position in positions if position < self._since - stride]
            del positions[: self._up_to_rest(doubtful, step, stop)]
        if positions:
            positions = self._hidden_before(positions[0], step, stop) + positions
            self._last, self._last_step = positions[-1], step
        found_s, step_s = arrival_s(trace.clock, stop - 1), step / trace.fs_hz
        return [_step(time_s(trace.clock, position), found_s, step_s) for position in positions]

    def _hidden_before(self, first: float, step: float, stop: int) -> list[float]:
        """The steps that a gesture or a turn hid: the rhythm is as before it, and the limb never rested."""
        gap, oldest = first - self._last, stop - REACH_S * self._trace.fs_hz
        if gap < 1.5 * step or self._last < oldest or not _agree(step, self._last_step):
            return []
        count = round(gap / step)
        hidden = [self._last + gap * k / count for k in range(1, count)]
        return [] if self._up_to_rest(hidden, step, stop) else hidden

    def _up_to_rest(self, positions: list[float], step: float, stop: int) -> int:
        """How many of these steps come up to the last at which the limb rested, against its latest stride."""

        def movement_g(start: float, end: float) -> float:
            return self._trace.movement_g(max(round(start), 0), min(round(end) + 1, stop))

        least_g = STILL * movement_g(stop - 2 * step, stop)
        rests = (k for k, at in enumerate(positions, 1) if movement_g(at - step / 2, at + step / 2) < least_g)
        return max(rests, default=0)

    def _measure(self, stop: int, periods: list[Period]) -> tuple[float, _Swing] | None:
        """The stride in samples, and how the limb swings in it, if this may be gait."""
        trace, period = self._trace, self._choose(periods)
        if period is None or _has_stopped(trace.acc, stop - trace.dropped, round(period.samples), self._hop):
            return None
        double = _near(periods, 2 * period.samples)
        best = None
        if swing := self._read(stop, period):
            lone_step = double.samples if double else 2 * period.samples
            best = period.samples if swing.steps == 2 else lone_step, swing
            if swing.evidence == LANDED:
                return best
        # After a turn or a gesture, two strides can match better than one.
        half = _near(periods, period.samples / 2)
        if half and self._is_open and _agree(half.samples, self._stride):
            swing = self._read(stop, half)
            if swing and swing.steps == 2:
                return half.samples, swing
        # One step can pass for the whole period, and then lacks the jolts that the stride has. A leg cannot
        # stride that fast; an arm can wave that fast, so there the stride must also match better.
        too_fast = self._site not in ARM and period.samples < SHORTEST_STRIDE_S * trace.fs_hz
        likely = double is not None and (too_fast or double.similarity > period.similarity + CLEARLY_BETTER)
        if double and (likely or (best and best[1].steps == 1)):
            swing = self._read(stop, double)
            if swing and swing.steps == 2:
                evidence = swing.evidence if likely else min(swing.evidence, SMOOTH)
                return double.samples, _Swing(swing.steps, swing.phase, evidence)
        return best

    def _read(self, stop: int, period: Period) -> _Swing | None:
        trace, length = self._trace, 2 * period.samples
        if length > stop - 1:
            return None
        harmonics.of_two_periods(
            trace.acc, stop - 1 - length - trace.dropped, length, self._points, self._waves
        )
        return _read_swing(self._waves, period.samples / trace.fs_hz, self._site)

    def _choose(self, periods: list[Period]) -> Period | None:
        """A bout under way keeps its stride through a turn or a gesture; a new one needs a clear rhythm."""
        best = max([p.similarity for p in periods])
        if best <= OPEN_SIMILARITY and not self._is_open:
            return None
        period = next(p for p in periods if p.similarity >= NEAR_BEST * best)
        if self._is_open:
            kept = _near(periods, self._stride)
            clearly_new = period.samples < self._stride and period.similarity > SURE_SIMILARITY
            if kept and not clearly_new and kept.similarity > period.similarity - MUCH_BETTER:
                return kept
        return period if period.similarity > OPEN_SIMILARITY else None


def _step(t_s: float, found_s: float, step_s: float) -> Floats:
    step = _UNKNOWN.copy()
    step[column.T_S], step[column.FOUND_S], step[column.GAIT] = t_s, found_s, column.NO_GAIT
    step[column.STEP_S], step[column.STRIDE_S] = step_s, 2 * step_s
    return step


def _near(periods: list[Period], samples: float) -> Period | None:
    """The shortest that agrees with this length."""
    for period in periods:
        if _agree(period.samples, samples):
            return period
    return None


def _agree(a: float, b: float) -> bool:
    return b / AGREEMENT < a < b * AGREEMENT


@compiled
def _has_stopped(acc: Matrix, stop: int, lag: int, hop: int) -> bool:
    """Whether the last hop before a row has far less movement than the one a period earlier."""
    now = before = 0.0
    for row in range(stop - hop, stop):
        for axis in range(3):
            new, old = acc[row, axis] - acc[stop - 1, axis], acc[row - lag, axis] - acc[stop - 1 - lag, axis]
            now, before = now + new * new, before + old * old
    return bool(now < STILL * STILL * before)


@compiled
def _may_swing(
    acc: Matrix,
    first: int,
    hop: int,
    shortest: int,
    longest: int,
    least_g: float,
    moving: Written[BoolVector],
) -> bool:
    """Marks the hops, from row `first` on, at which two periods could share `least_g`, and says if any can.

    The others need no autocorrelation, since `_read_swing` would refuse any period. The power that two
    periods share is at most twice the product of their SDs. Resampling a period to 64 points, `spacing` rows
    apart, gives no row more than 1 + spacing² / 3 times an equal weight.
    """
    origin = max(first - 2 * longest - 4, 0)
    sums = _running_sums(acc[origin:])
    any_moving = False
    for i in range(len(moving)):
        low, end = shortest, first + i * hop - origin
        while low <= longest:  # for the periods from `low` to `high` at once
            high = min(low + 1 + low // 6, longest + 1)
            spacing = high / 64
            most = 2 * (1 + spacing * spacing / 3) / low
            new, old = _scatter(sums, end - 1 - high, end), _scatter(sums, end - 1 - 2 * high, end + 1 - low)
            if most * math.sqrt(new * old) >= least_g * least_g:
                moving[i] = any_moving = True
                break
            low = high
    return any_moving


@inlined
def _running_sums(acc: Matrix) -> Matrix:
    """Of each axis and of the squared magnitude, up to each row."""
    sums = np.empty((len(acc) + 1, 4))
    sums[0, 0] = sums[0, 1] = sums[0, 2] = sums[0, 3] = a = b = c = squares = 0.0
    for i in range(len(acc)):
        x, y, z = acc[i, 0], acc[i, 1], acc[i, 2]
        a, b, c, squares = a + x, b + y, c + z, squares + (x * x + y * y + z * z)
        sums[i + 1, 0], sums[i + 1, 1], sums[i + 1, 2], sums[i + 1, 3] = a, b, c, squares
    return sums


@inlined
def _scatter(sums: Matrix, first: int, stop: int) -> float:
    """The summed squared distance of some rows from their mean, or a little more, for the sums' rounding."""
    first, stop = max(first, 0), max(stop, 1)
    x, y, z = sums[stop, 0] - sums[first, 0], sums[stop, 1] - sums[first, 1], sums[stop, 2] - sums[first, 2]
    squares = sums[stop, 3] * (1 + 1e-10) - sums[first, 3]
    return float(max(squares - (x * x + y * y + z * z) / (stop - first), 0.0))
