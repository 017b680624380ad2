"""Detects steps with a sensor on the trunk: bounces that keep a rhythm and lift the body."""

import math
from collections import deque

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ingest.block import Floats
from stream_core.gait import harmonics
from stream_core.gait.bounces import Bounce, BounceDetector, delay
from stream_core.gait.contact import ramp
from stream_core.gait.spring import oscillation_cm
from stream_core.gait.stance import HARMONICS, StanceReading, read_stance
from stream_core.gait.step import KEEP_S, RecentSignal, Stance, Step

FLOOR_G = 0.012  # of the filtered signal: above the sway of standing, below a frail walk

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
AGREEING = 3  # strides in a row that must look like running, within that range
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


class _Bridges:
    """Where the signal is a straight line across lost samples."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._start_s, self._fs_hz = start_s, fs_hz
        self._spans: deque[tuple[int, int]] = deque()  # each one's first sample, and the one after its last
        self._count = 0

    @property
    def any(self) -> bool:
        return bool(self._spans)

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


class _Edge(Struct, frozen=True, gc=False):
    """One end of a bout."""

    bounce: Bounce  # of the nearest confirmed step
    step: Step
    outermost: Bounce  # of those that have been counted
    spare: int  # how many more may be


class _EdgeSteps:
    """The steps that start, stop and turn a bout. They are too irregular to be confirmed themselves.

    Each is timed and sized from the nearest confirmed step. `now` is the sample at which it is given out.
    """

    def __init__(self, trace: RecentSignal, bridges: _Bridges) -> None:
        self._trace, self._bridges = trace, bridges
        self._loose: list[Bounce] = []  # those since the last step
        self._end: _Edge | None = None  # of the last bout
        self._last_s = -math.inf

    def note(self, bounce: Bounce) -> None:
        self._loose.append(bounce)
        del self._loose[: -4 * EDGE_STEPS - 1]

    def lead_to(self, bounce: Bounce, step: Step, now: int, spare: int) -> list[Step]:
        """The steps that are missing before a confirmed one. Up to `spare` may lead to it, and follow it."""
        edge = _Edge(bounce, step, bounce, spare)
        if self._loose[0] is bounce:
            del self._loose[0]
            self._end, self._last_s = edge, step.t_s
            return []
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

    def _extend(self, edge: _Edge, bounces: list[Bounce], now: int) -> tuple[list[Step], _Edge]:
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
                return steps, replace(edge, spare=0)
            bounce_g = size * (known.bounce_g or 0.0)
            runs = known.gait == "running" and bounce_g / step_s**2 > RUNNING_G_S2[0]
            bridged = self._bridges.cover_too_much(t_s - step_s, t_s + step_s, found_s)
            step = Step(t_s, found_s, step_s, step_s + known.stride_s / 2, "walking", bounce_g, None, bridged)
            steps.append(replace(step, gait="running") if runs else step)
            edge = replace(edge, outermost=bounce, spare=edge.spare - 1)
        return steps, edge


class TrunkSteps:
    """Detects the steps of one run of samples, and reads each running step's stance from its stride."""

    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._trace = RecentSignal(start_s, fs_hz, RATE_HZ)
        self._bounces = BounceDetector(self._trace.fs_hz)
        self._bridges = _Bridges(start_s, fs_hz)
        self._chain: list[Bounce] = []  # the latest bounces that keep one rhythm
        self._reported = -1  # `sample` of the last bounce given out
        self._in_bout = False
        self._fit: tuple[float, float, float] | None = None  # recent misfit, swing and limp
        self._doubts = 0  # strides that must yet look like running, since one did not
        self._running: bool | None = None  # the bout's gait so far
        self._firm = False  # whether the bout is beyond doubt, so that its edges count
        self._edges = _EdgeSteps(self._trace, self._bridges)
        self._pause = math.ceil(STEP_S[1] * self._trace.fs_hz) + 1  # samples: longer than any step
        self._points, self._waves = np.zeros((harmonics.POINTS, 3)), np.zeros((HARMONICS, 6))  # of a stride

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        self._bridges.extend(len(acc), bridge)
        trace, edges, chain, first = self._trace, self._edges, self._chain, self._trace.count
        trace.extend(acc)
        steps: list[Step] = []
        for bounce in self._bounces.update(trace.rows(first, trace.count), first):
            now = bounce.sample
            steps += self._after_pause(now)
            if bounce.height_g <= FLOOR_G:
                edges.note(bounce)
            elif not self._is_ripple(bounce):
                edges.note(bounce)
                confirmed = self._confirmed(bounce)
                self._firm = self._firm or any(_is_firm(step) for _, step in confirmed)
                for own, step in confirmed:
                    steps += edges.lead_to(own, step, now, EDGE_STEPS * self._firm)
                    steps.append(step)
                # A bounce waits while it is in the chain, where it may yet open a bout and be read in full.
                steps += edges.follow(chain[0].sample, now)
        return steps + self._after_pause(trace.count - 1)

    def _after_pause(self, now: int) -> list[Step]:
        """The last steps of a bout, once the trunk has been quiet for longer than any step."""
        if self._chain and now >= (due := self._chain[-1].sample + self._pause):
            return self._edges.close(due)
        return []

    def _confirmed(self, bounce: Bounce) -> list[tuple[Bounce, Step]]:
        """The steps that a new bounce confirms, each after its own bounce."""
        chain = self._chain
        if chain and not STEP_S[0] < (bounce.position - chain[-1].position) / self._trace.fs_hz < STEP_S[1]:
            chain.clear()
            self._in_bout = False
        elif len(chain) > 2 and not _keeps_rhythm(chain, bounce):
            del chain[:-1]
            self._in_bout = False
        chain.append(bounce)
        del chain[: -OPENING - 2]
        if self._in_bout:
            confirmed = [(bounce, step)] if (step := self._step(len(chain) - 1)) else []
        else:
            confirmed = self._opening() if len(chain) >= OPENING and self._repeats() else []
        self._in_bout = bool(confirmed)
        if confirmed:
            self._reported = bounce.sample
        return confirmed

    def _opening(self) -> list[tuple[Bounce, Step]]:
        """The steps of the chain that have yet to be given out, if the last three are steps."""
        self._fit, self._doubts, self._running, self._firm = None, 0, None, False
        read = [(own, self._step(i)) for i, own in enumerate(self._chain) if own.sample > self._reported]
        opens = len(read) > 2 and all(step for _, step in read[-3:])
        return [(own, step) for own, step in read if step and opens]

    def _is_ripple(self, bounce: Bounce) -> bool:
        if len(self._chain) < 3:
            return False
        first, middle, last = self._chain[-3], self._chain[-2], self._chain[-1]
        early = bounce.position - last.position < 0.35 * (last.position - first.position)
        return early and bounce.height_g < RIPPLE * min(middle.height_g, last.height_g)

    def _repeats(self) -> bool:
        """Whether the last stride is like the one before. Filtered noise has a rhythm, but no shape."""
        trace, (start, middle, end) = self._trace, (bounce.position for bounce in self._chain[-5::2])
        old, new = np.empty((2, 9, 6))
        harmonics.of_stride(trace.acc, start - trace.dropped, middle - start, self._points, old)
        harmonics.of_stride(trace.acc, middle - trace.dropped, end - middle, self._points, new)
        old, new = old[1:].ravel(), new[1:].ravel()
        return bool(2 * old.dot(new) > MIN_SIMILARITY * (old.dot(old) + new.dot(new)))

    def _step(self, index: int) -> Step | None:
        """The step of one bounce of the chain, read from the stride that it ends or, at first, begins."""
        trace, chain = self._trace, self._chain
        last, half, position = max(index, 2), min(index, 1), chain[index].position
        length = chain[last].position - chain[last - 2].position
        stride_s, step = length / trace.fs_hz, length / 2
        if not 2 * STEP_S[0] < stride_s < 2 * STEP_S[1]:
            return None
        peak = position - delay(step, trace.fs_hz)
        start = min(peak + step / 2, position) - step * (half + 1)
        if start < 0 and half:
            start, half = start + step, 0
        if start < 0 or start + length > chain[-1].sample:
            return None
        sizes_g = harmonics.of_stride(trace.acc, start - trace.dropped, length, self._points, self._waves)
        gravity_g, bounce_g, overtone_g = sizes_g
        if not _lifts_body(gravity_g, bounce_g, overtone_g, stride_s / 2):
            return None
        found_s = trace.arrival_s(chain[-1].sample)
        # The crest that opens the stride, and so its length, rests on the half step before it.
        bridged = self._bridges.any and self._bridges.cover_too_much(
            trace.time_s(start - step / 2), trace.time_s(max(start + length, chain[last].position)), found_s
        )
        vigour, reading = bounce_g / (stride_s / 2) ** 2, None
        if vigour > RUNNING_G_S2[0]:
            rows = trace.rows(int(start), int(start + length))
            reading = read_stance(self._points, self._waves, gravity_g, half, rows)
        if self._running is None or not bridged:
            self._running = self._runs(vigour, reading)
        if not self._running:
            later = max(index, 1)
            step_s = (chain[later].position - chain[later - 1].position) / trace.fs_hz
            t_s = trace.time_s(max(peak - WALKING_LEAD * step, 0))
            return Step(t_s, found_s, step_s, stride_s, "walking", bounce_g, None, bridged)
        if bridged or reading is None:
            t_s = trace.time_s(max(peak - RUNNING_LEAD * step, 0))
            return Step(t_s, found_s, stride_s / 2, stride_s, "running", bounce_g, None, bridged)
        (middle, own_step), shares, fit, (clipped, mean_g, up, forward) = reading
        middle_s = trace.time_s(start + step * middle)
        misfit, swing, limp = self._remembered(fit)
        stance = Stance(middle_s, *shares, misfit, swing, limp, clipped, mean_g, up, forward)
        t_s = max(middle_s - RUNNING_LEAD * stride_s / 2, trace.first_s)
        return Step(t_s, found_s, stride_s / 2 * own_step, stride_s, "running", bounce_g, stance)

    def _remembered(self, fit: tuple[float, float, float]) -> tuple[float, float, float]:
        (a, b, c), (misfit, swing, limp), new = self._fit or fit, fit, 1 - MEMORY
        self._fit = MEMORY * a + new * misfit, MEMORY * b + new * swing, MEMORY * c + new * limp
        return self._fit

    def _runs(self, vigour: float, reading: StanceReading | None) -> bool:
        """Where the bounce could be either gait's, the shape decides, and several strides must agree."""
        (least, most), like = RUNNING_G_S2, vigour >= RUNNING_G_S2[1]
        if reading and not like:
            _, _, _, above, _ = reading[1]
            like = vigour > least + (most - least) * ramp(above, WALKING_ABOVE)
        self._doubts = self._doubts - 1 if like else AGREEING
        return vigour >= most or self._doubts <= 0


class BackpackSteps(TrunkSteps):
    """A bag has the trunk's rhythm but bounces on its straps, so its steps give timing and gait alone."""

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        return [replace(step, bounce_g=None, stance=None) for step in super().update(acc, bridge)]


def _keeps_rhythm(chain: list[Bounce], bounce: Bounce) -> bool:
    """Alternate steps may differ a lot: in a limp, and as a sensor to one side of the body feels them."""
    first, middle, last = chain[-3].position, chain[-2].position, chain[-1].position
    same_foot, other_foot, new = middle - first, last - middle, bounce.position - last
    return (
        1 / MAX_CHANGE < new / same_foot < MAX_CHANGE
        or 1 / MAX_CHANGE < new / ((same_foot + other_foot) / 2) < MAX_CHANGE
    )


def _is_firm(step: Step) -> bool:
    return oscillation_cm(step.bounce_g or 0.0, step.stride_s / 2) > FIRM_CM


def _lifts_body(gravity_g: float, bounce_g: float, overtone_g: float, step_s: float) -> bool:
    return (
        GRAVITY_G[0] < gravity_g < GRAVITY_G[1]
        and bounce_g < MAX_BOUNCE_G
        and OSCILLATION_CM[0] < oscillation_cm(bounce_g, step_s) < OSCILLATION_CM[1]
        and (step_s < SLOW_STEP_S or bounce_g > overtone_g)
    )
