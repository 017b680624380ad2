"""Detects steps with a sensor on the trunk: bounces that keep a rhythm and lift the body."""

import cmath
import math
from collections import deque
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.filters import Filter, bilinear
from stream_core.gait.contact import GRID, POINTS, Stride, half_sine_misfit, half_sine_share
from stream_core.gait.spring import oscillation_cm
from stream_core.gait.step import KEEP_S, RecentSignal, Stance, Step, Vector
from stream_core.quality.clipping import has_flat_top

GRAVITY_S = 1.0  # time constant of the direction of gravity
HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ = 0.5, 1.0, 3.0
FLOOR_G = 0.012  # of the filtered signal: above the sway of standing, below a frail walk
FAINT_G = 0.004  # the step that brings the feet together, or one of a pivot, hardly lifts the body

HARMLESS_BRIDGE_S = 0.0225  # one lost sample at the lowest rate that gives contact time
MAX_BRIDGED_SHARE = 0.1  # of a stride, for shorter bridges taken together

RATE_HZ = 90.0
STEP_S = (0.18, 1.25)
GRAVITY_G = (0.7, 1.5)
MAX_BOUNCE_G = 2.6  # a train of pure impulses has 2
# Pedalling rocks the trunk by 0.8 cm and lifts a knee by 25. Slow walks give 1.6.
OSCILLATION_CM = (1.1, 22.0)
SLOW_STEP_S = 0.85  # a longer step could be a brisk stride, felt on one leg
RUNNING_G_S2 = (3.5, 4.7)  # bounce over step time squared: slow jogs and the briskest walks share this range
WALKING_ABOVE = (0.48, 0.54)  # share of a step above body weight: a walk's crest is wider than its trough
OPENING = 5  # bounces that confirm a bout: two whole strides to compare
MIN_SIMILARITY = 0.55  # correlation of those two strides
MAX_CHANGE = 1.45  # ratio of a step's time to the same foot's last, or to the mean of the last two
RIPPLE = 0.4  # an early crest below this share of the last two is part of the same step
WALKING_LEAD, RUNNING_LEAD = 0.15, 0.35  # of a step: the foot lands about this long before the force peaks
EDGE_STEPS = 6  # the most that are added at each end of a bout: a start, a stop or a turn
EDGE_PACE = (0.55, 2.0)  # such a step's time, over that of the nearest step of the bout
EDGE_SIZE = 2.5  # a crest this much higher than that step's is a jump, or a drop onto a chair
FIRM_CM = 1.6  # a bout that never lifts the body this much may be pedalling, and gets none
EDGE_REACH_S = 9.0  # no older bounce becomes a step
FIRST_SIZE = 0.25  # a crest this much lower, before a bout, is the shift of weight that starts it
MEMORY = 0.75  # weight of the past in the averages that describe how the sensor sits


class _Bounce(NamedTuple):
    position: float  # where the filtered signal falls through zero
    sample: int  # the one that showed it
    height_g: float  # of the crest before it


class _BounceDetector:
    """Finds each rise and fall of the trunk, by band-passing the acceleration along gravity.

    The filter falls off from 1 Hz, which removes the harmonics of slow walking. The faster steps of running
    lose most of their size to it, and can afford to.
    """

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._band = fs_hz, Filter(*_band_pass(fs_hz))
        self._mean = Filter(np.ones(1), np.array([1.0, -math.exp(-1 / (GRAVITY_S * fs_hz))]))
        self._count, self._last_g, self._crest_g = 0, 0.0, 0.0

    def update(self, acc: Floats) -> list[_Bounce]:
        up = self._mean.update(acc)
        along, square = (up * acc).T, (up * up).T
        vertical = (along[0] + along[1] + along[2]) / np.sqrt(square[0] + square[1] + square[2] + 1e-12)
        bounces, last_g, crest_g = [], self._last_g, self._crest_g
        for index, value_g in enumerate(self._band.update(vertical - 1).tolist(), self._count):
            if value_g > crest_g:
                crest_g = value_g
            elif value_g <= 0 < last_g:
                if crest_g > FAINT_G:
                    bounces.append(_Bounce(index - value_g / (value_g - last_g), index, crest_g))
                crest_g = 0.0
            last_g = value_g
        self._count, self._last_g, self._crest_g = self._count + len(acc), last_g, crest_g
        return bounces

    def delay(self, period: float) -> float:
        """How long after the peak of a sine its bounce comes. Both times are in samples."""
        hz = self._fs_hz / math.pi * math.tan(math.pi / period)  # as the bilinear transform warps it
        low = hz / LOW_PASS_HZ
        lag = math.atan(hz / LEAK_HZ) + math.atan2(math.sqrt(2) * low, 1 - low**2)
        return period * (0.25 + (lag - math.atan(HIGH_PASS_HZ / hz)) / (2 * math.pi))


@lru_cache(maxsize=64)
def _band_pass(fs_hz: float) -> tuple[Floats, Floats]:
    high, leak, low = (2 * math.pi * hz for hz in (HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ))
    poles = [-high, -leak, low * cmath.rect(1, 0.75 * math.pi), low * cmath.rect(1, -0.75 * math.pi)]
    return bilinear(leak * low**2, 1, np.array(poles), fs_hz)


class _Bridges:
    """Where the signal is a straight line across lost samples."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._start_s, self._fs_hz = start_s, fs_hz
        self._spans: deque[tuple[int, int]] = deque()  # each one's first sample, and the one after its last
        self._count = 0

    def extend(self, samples: int, bridge: bool) -> None:
        first, spans = self._count, self._spans
        self._count += samples
        while spans and spans[0][1] < first - KEEP_S * self._fs_hz:
            spans.popleft()
        if bridge:
            spans.append((spans.pop()[0] if spans and spans[-1][1] == first else first, self._count))

    def cover_too_much(self, from_s: float, to_s: float, now_s: float) -> bool:
        """Whether too much of a stretch is made up. Samples after `now_s` may have come, but do not count."""
        if not self._spans:
            return False
        start, end, now = (round((t_s - self._start_s) * self._fs_hz) for t_s in (from_s, to_s, now_s))
        end = min(end, now)
        lengths = [min(stop, now + 1) - first for first, stop in self._spans if first <= end and stop > start]
        too_long = max(lengths, default=0) > HARMLESS_BRIDGE_S * self._fs_hz
        return too_long or sum(lengths) > MAX_BRIDGED_SHARE * (end - start)


class _Edge(NamedTuple):
    """One end of a bout."""

    bounce: _Bounce  # of the nearest confirmed step
    step: Step
    outermost: _Bounce  # of those that have been counted
    spare: int  # how many more may be


class _EdgeSteps:
    """The steps that start, stop and turn a bout. They are too irregular to be confirmed themselves.

    Each is timed and sized from the nearest confirmed step. `now` is the sample at which it is given out.
    """

    def __init__(self, trace: RecentSignal, bridges: _Bridges) -> None:
        self._trace, self._bridges = trace, bridges
        self._loose: list[_Bounce] = []  # those since the last step
        self._end: _Edge | None = None  # of the last bout
        self._last_s = -math.inf

    def note(self, bounce: _Bounce) -> None:
        self._loose = [*self._loose[-4 * EDGE_STEPS :], bounce]

    def lead_to(self, bounce: _Bounce, step: Step, now: int, spare: int) -> list[Step]:
        """The steps that are missing before a confirmed one. Up to `spare` may lead to it, and follow it."""
        edge, steps = _Edge(bounce, step, bounce, spare), []
        if self._loose[0] is not bounce:
            steps = self.follow(bounce.sample, now)
            before = [loose for loose in reversed(self._loose) if loose.sample < bounce.sample]
            leading = reversed(self._extend(edge, before, now)[0])
            steps += [first for first in leading if first.t_s > self._last_s + STEP_S[0]]
        self._loose = [loose for loose in self._loose if loose.sample > bounce.sample]
        self._end, self._last_s = edge, step.t_s
        return [earlier for earlier in steps if earlier.t_s < step.t_s - STEP_S[0]]

    def follow(self, stop: int, now: int) -> list[Step]:
        """The steps that follow the last bout, among the bounces before the sample `stop`."""
        if self._end is None or not self._loose:
            return []
        steps, self._end = self._extend(self._end, [one for one in self._loose if one.sample < stop], now)
        self._loose = [loose for loose in self._loose if loose.sample > self._end.outermost.sample]
        self._last_s = steps[-1].t_s if steps else self._last_s
        return steps

    def close(self, now: int) -> list[Step]:
        steps, self._end = self.follow(now, now), None
        return steps

    def _extend(self, edge: _Edge, bounces: list[_Bounce], now: int) -> tuple[list[Step], _Edge]:
        """The steps among bounces that lead away from a bout, either way in time, and its new edge."""
        trace, known, found_s = self._trace, edge.step, self._trace.arrival_s(now)
        steps: list[Step] = []
        for bounce in bounces:
            step_s = abs(bounce.position - edge.outermost.position) / trace.fs_hz
            t_s = known.t_s + (bounce.position - edge.bounce.position) / trace.fs_hz
            pace, size = 2 * step_s / known.stride_s, bounce.height_g / edge.bounce.height_g
            both_faint = max(bounce.height_g, edge.outermost.height_g) <= FLOOR_G
            if pace < EDGE_PACE[0] or step_s < STEP_S[0] or both_faint:
                continue
            unlike = pace > EDGE_PACE[1] or not FIRST_SIZE * (t_s < known.t_s) < size < EDGE_SIZE
            unseen = t_s < max(trace.time_s(0) + step_s, found_s - EDGE_REACH_S)  # filters are still settling
            if unlike or unseen or not edge.spare:
                return steps, edge._replace(spare=0)
            bounce_g = size * (known.bounce_g or 0.0)
            runs = known.gait == "running" and bounce_g / step_s**2 > RUNNING_G_S2[0]
            bridged = self._bridges.cover_too_much(t_s - step_s, t_s + step_s, found_s)
            step = Step(t_s, found_s, step_s, step_s + known.stride_s / 2, "walking", bounce_g, None, bridged)
            steps.append(step._replace(gait="running") if runs else step)
            edge = edge._replace(outermost=bounce, spare=edge.spare - 1)
        return steps, edge


class TrunkSteps:
    """Detects the steps of one run of samples, and reads each running step's stance from its stride."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._trace = RecentSignal(start_s, fs_hz, RATE_HZ)
        self._bounces = _BounceDetector(self._trace.fs_hz)
        self._bridges = _Bridges(start_s, fs_hz)
        self._chain: list[_Bounce] = []  # the latest bounces that keep one rhythm
        self._reported = -1  # `sample` of the last bounce given out
        self._in_bout = False
        self._fit: tuple[float, ...] = ()
        self._like_running: list[bool] = []  # the bout's last two whole strides
        self._running: bool | None = None  # the bout's gait so far
        self._firm = False  # whether the bout is beyond doubt, so that its edges count
        self._edges = _EdgeSteps(self._trace, self._bridges)

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        self._bridges.extend(len(acc), bridge)
        rows, edges, chain = self._trace.extend(acc), self._edges, self._chain
        steps: list[Step] = []
        for bounce in self._bounces.update(rows) if len(rows) else ():
            steps += self._after_pause(bounce.sample)
            if bounce.height_g <= FLOOR_G:
                edges.note(bounce)
            elif not self._is_ripple(bounce):
                edges.note(bounce)
                confirmed = self._confirmed(bounce)
                self._firm = self._firm or any(_is_firm(step) for _, step in confirmed)
                for own, step in confirmed:
                    steps += [*edges.lead_to(own, step, bounce.sample, EDGE_STEPS * self._firm), step]
                # A bounce waits while it is in the chain, where it may yet open a bout and be read in full.
                steps += edges.follow(chain[0].sample, bounce.sample)
        return steps + self._after_pause(self._trace.count - 1)

    def _after_pause(self, now: int) -> list[Step]:
        """The last steps of a bout, once the trunk has been quiet for longer than any step."""
        due = (
            self._chain[-1].sample + math.ceil(STEP_S[1] * self._trace.fs_hz) + 1 if self._chain else now + 1
        )
        return self._edges.close(due) if now >= due else []

    def _confirmed(self, bounce: _Bounce) -> list[tuple[_Bounce, Step]]:
        """The steps that a new bounce confirms, each after its own bounce."""
        chain = self._chain
        if chain and not STEP_S[0] < (bounce.position - chain[-1].position) / self._trace.fs_hz < STEP_S[1]:
            chain.clear()
            self._in_bout = False
        elif len(chain) > 2 and not _keeps_rhythm([*chain[-3:], bounce]):
            del chain[:-1]
            self._in_bout = False
        chain.append(bounce)
        del chain[: -OPENING - 2]
        if self._in_bout:
            steps = [self._step(len(chain) - 1)]
            self._in_bout = steps[0] is not None
        elif len(chain) >= OPENING and self._repeats():
            self._fit, self._like_running, self._running, self._firm = (), [], None, False
            steps = [self._step(i) for i, earlier in enumerate(chain) if earlier.sample > self._reported]
            self._in_bout = len(steps) > 2 and None not in steps[-3:]
        if not self._in_bout:
            return []
        self._reported = bounce.sample
        return [(own, step) for own, step in zip(chain[-len(steps) :], steps, strict=True) if step]

    def _is_ripple(self, bounce: _Bounce) -> bool:
        if len(self._chain) < 3:
            return False
        first, middle, last = self._chain[-3:]
        early = bounce.position - last.position < 0.35 * (last.position - first.position)
        return early and bounce.height_g < RIPPLE * min(middle.height_g, last.height_g)

    def _repeats(self) -> bool:
        """Whether the last stride is like the one before. Filtered noise has a rhythm, but no shape."""
        start, middle, end = (bounce.position for bounce in self._chain[-5::2])
        old, new = (self._trace.resample(a, b - a, GRID) for a, b in ((start, middle), (middle, end)))
        old_waves, new_waves = (np.fft.rfft(stride, axis=0)[1:9] for stride in (old, new))
        shared = (old_waves * new_waves.conj()).real.sum()
        return bool(2 * shared > MIN_SIMILARITY * (np.abs(old_waves) ** 2 + np.abs(new_waves) ** 2).sum())

    def _step(self, index: int) -> Step | None:
        """The step of one bounce of the chain, read from the stride that it ends or, at first, begins."""
        trace, chain = self._trace, self._chain
        last = max(index, 2)
        length = chain[last].position - chain[last - 2].position
        stride_s, step = length / trace.fs_hz, length / 2
        if not 2 * STEP_S[0] < stride_s < 2 * STEP_S[1]:
            return None
        half = min(index, 1)
        peak = chain[index].position - self._bounces.delay(step)
        start = min(peak + step / 2, chain[index].position) - step * (half + 1)
        if start < 0 and half:
            start, half = start + step, 0
        if start < 0 or start + length > chain[-1].sample:
            return None
        stride = Stride(acc := trace.resample(start, length, GRID))
        if not _lifts_body(stride, stride_s / 2):
            return None
        found_s = trace.arrival_s(chain[-1].sample)
        # The crest that opens the stride, and so its length, rests on the half step before it.
        from_s, to_s = trace.time_s(start - step / 2), trace.time_s(max(start + length, chain[last].position))
        bridged = self._bridges.cover_too_much(from_s, to_s, found_s)
        if self._running is None or not bridged:
            self._running = self._runs(stride, stride_s / 2)
        if not self._running:
            step_s = (chain[max(index, 1)].position - chain[max(index, 1) - 1].position) / trace.fs_hz
            t_s = trace.time_s(max(peak - WALKING_LEAD * step, 0))
            return Step(t_s, found_s, step_s, stride_s, "walking", stride.bounce, bridged=bridged)
        if bridged:
            t_s = trace.time_s(max(peak - RUNNING_LEAD * step, 0))
            return Step(t_s, found_s, stride_s / 2, stride_s, "running", stride.bounce, bridged=True)
        loads = stride.loads()
        timed = [half_sine_share(load) for load in loads]
        both = sum(timed) / 2
        fit = (half_sine_misfit(stride.harmonics, both), stride.swing, stride.limp)
        self._fit = tuple(MEMORY * a + (1 - MEMORY) * b for a, b in zip(self._fit or fit, fit, strict=True))
        misfit, swing, limp = self._fit
        mean_g, up, forward = _directions(acc, half + loads[half].centre, timed[half])
        stance = Stance(
            middle_s=trace.time_s(start + step * (half + loads[half].centre)),
            timed=timed[half],
            timed_stride=both,
            above=loads[half].above,
            above_stride=(loads[0].above + loads[1].above) / 2,
            braking=stride.braking,
            misfit=misfit,
            swing=swing,
            limp=limp,
            clipped=has_flat_top(trace.rows(int(start), int(start + length))),
            mean_g=mean_g,
            up=up,
            forward=forward,
        )
        t_s = max(stance.middle_s - RUNNING_LEAD * stride_s / 2, trace.time_s(0))
        step_s = stride_s / 2 * (1 + loads[1].centre - loads[0].centre)
        return Step(t_s, found_s, step_s, stride_s, "running", stride.bounce, stance)

    def _runs(self, stride: Stride, step_s: float) -> bool:
        """Where the bounce could be either gait's, the shape decides, and three strides must agree."""
        vigour = stride.bounce / step_s**2
        like = vigour >= RUNNING_G_S2[1]
        if RUNNING_G_S2[0] < vigour < RUNNING_G_S2[1]:
            above = sum(load.above for load in stride.loads()) / 2
            like = vigour > float(np.interp(above, WALKING_ABOVE, RUNNING_G_S2))
        agreed = like and all(self._like_running)
        self._like_running = [*self._like_running[-1:], like]
        return agreed or vigour >= RUNNING_G_S2[1]


class BackpackSteps(TrunkSteps):
    """A bag has the trunk's rhythm but bounces on its straps, so its steps give timing and gait alone."""

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        return [step._replace(bounce_g=None, stance=None) for step in super().update(acc, bridge)]


def _directions(acc: Floats, centre: float, share: float) -> tuple[Vector, Vector, Vector]:
    """The mean over a stance, up and forward. `acc` is a stride, and `centre` and `share` are in steps."""
    middle, reach = round(centre * POINTS / 2), max(round(share * POINTS / 4), 1)
    start, stop = max(middle - reach, 1), min(middle + reach, POINTS)
    sums = acc.cumsum(axis=0)
    first, halfway, last, whole = (sums[row - 1].tolist() for row in (start, middle, stop, POINTS))
    up = _unit(whole)
    # The body brakes until mid-stance, and then speeds up.
    push = [c - 2 * b + a for a, b, c in zip(first, halfway, last, strict=True)]
    along = push[0] * up[0] + push[1] * up[1] + push[2] * up[2]
    x, y, z = ((c - a) / (stop - start) for a, c in zip(first, last, strict=True))
    return (x, y, z), up, _unit([part - along * unit for part, unit in zip(push, up, strict=True)])


def _unit(vector: list[float]) -> Vector:
    size = math.hypot(*vector) + 1e-12
    return vector[0] / size, vector[1] / size, vector[2] / size


def _keeps_rhythm(bounces: list[_Bounce]) -> bool:
    """Alternate steps may differ a lot: in a limp, and as a sensor to one side of the body feels them."""
    same_foot, other_foot, new = (b.position - a.position for a, b in pairwise(bounces))
    return any(1 / MAX_CHANGE < new / old < MAX_CHANGE for old in (same_foot, (same_foot + other_foot) / 2))


def _is_firm(step: Step) -> bool:
    return oscillation_cm(step.bounce_g or 0.0, step.stride_s / 2) > FIRM_CM


def _lifts_body(stride: Stride, step_s: float) -> bool:
    return (
        GRAVITY_G[0] < stride.gravity_g < GRAVITY_G[1]
        and stride.bounce < MAX_BOUNCE_G
        and OSCILLATION_CM[0] < oscillation_cm(stride.bounce, step_s) < OSCILLATION_CM[1]
        and (step_s < SLOW_STEP_S or abs(stride.harmonics[0]) > abs(stride.harmonics[1]))
    )
