"""Steps from a sensor on the trunk: bounces that keep a rhythm and lift the body."""

from itertools import pairwise

import numpy as np

from ingest.block import Floats
from stream_core.gait.bounce import Bounce, Bounces
from stream_core.gait.bridges import Bridges
from stream_core.gait.contact import half_sine_misfit, half_sine_share
from stream_core.gait.spring import oscillation_cm
from stream_core.gait.step import Stance, Step
from stream_core.gait.stride import GRID, Stride
from stream_core.gait.trace import RecentSignal
from stream_core.quality.clipping import has_flat_top

RATE_HZ = 90.0
STEP_S = (0.18, 1.25)
GRAVITY_G = (0.7, 1.5)
MAX_BOUNCE_G = 2.6  # a train of pure impulses has 2
OSCILLATION_CM = (
    1.1,
    22.0,
)  # pedalling rocks the trunk by 0.8 cm and lifts a knee by 25; slow walks give 1.6
SLOW_STEP_S = 0.85  # a longer step could be a brisk stride, felt on one leg
RUNNING_G_S2 = (3.5, 4.7)  # bounce over step time squared: slow jogs and the briskest walks share this range
WALKING_ABOVE = (0.48, 0.54)  # share of a step above body weight: a walk's crest is wider than its trough
OPENING = 5  # bounces that confirm a bout: two whole strides to compare
MIN_LIKENESS = 0.55  # correlation of those two strides
MAX_CHANGE = 1.45  # ratio of a step's time to the same foot's last, or to the mean of the last two
RIPPLE = 0.4  # an early crest below this share of the last two is part of the same step
WALKING_LEAD, RUNNING_LEAD = 0.15, 0.35  # of a step: the foot lands about this long before the force peaks
MEMORY = 0.75  # weight of the past in the averages that describe how the sensor sits


class TrunkSteps:
    def __init__(self, start_s: float, fs_hz: float) -> None:
        self._trace = RecentSignal(start_s, fs_hz, RATE_HZ)
        self._bounces = Bounces(self._trace.fs_hz)
        self._bridges = Bridges(start_s, fs_hz)
        self._chain: list[Bounce] = []  # the latest bounces that keep one rhythm
        self._told = -1  # `seen` of the last bounce given out
        self._in_bout = False
        self._fit: tuple[float, ...] = ()
        self._like_running: list[bool] = []  # the bout's last two whole strides
        self._running: bool | None = None  # the bout's gait so far

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        self._bridges.extend(len(acc), bridge)
        rows = self._trace.extend(acc)
        if not len(rows):
            return []
        return [step for bounce in self._bounces.update(rows) for step in self._take(bounce)]

    def _take(self, bounce: Bounce) -> list[Step]:
        chain = self._chain
        if self._is_ripple(bounce):
            return []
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
            self._fit, self._like_running, self._running = (), [], None
            steps = [self._step(i) for i, earlier in enumerate(chain) if earlier.seen > self._told]
            self._in_bout = len(steps) > 2 and None not in steps[-3:]
        if not self._in_bout:
            return []
        self._told = bounce.seen
        return [step for step in steps if step]

    def _is_ripple(self, bounce: Bounce) -> bool:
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
        return bool(2 * shared > MIN_LIKENESS * (np.abs(old_waves) ** 2 + np.abs(new_waves) ** 2).sum())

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
        if start < 0 or start + length > chain[-1].seen:
            return None
        stride = Stride(trace.resample(start, length, GRID))
        if not _lifts_body(stride, stride_s / 2):
            return None
        found_s = trace.arrival_s(chain[-1].seen)
        # The crest that opens the stride, and so its length, rests on the half step before it.
        from_s, to_s = trace.time_s(start - step / 2), trace.time_s(max(start + length, chain[last].position))
        bridged = self._bridges.spoil(from_s, to_s, found_s)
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


def _keeps_rhythm(bounces: list[Bounce]) -> bool:
    """Alternate steps may differ a lot: in a limp, and as a sensor to one side of the body feels them."""
    same_foot, other_foot, new = (b.position - a.position for a, b in pairwise(bounces))
    return any(1 / MAX_CHANGE < new / old < MAX_CHANGE for old in (same_foot, (same_foot + other_foot) / 2))


def _lifts_body(stride: Stride, step_s: float) -> bool:
    return (
        GRAVITY_G[0] < stride.gravity_g < GRAVITY_G[1]
        and stride.bounce < MAX_BOUNCE_G
        and OSCILLATION_CM[0] < oscillation_cm(stride.bounce, step_s) < OSCILLATION_CM[1]
        and (step_s < SLOW_STEP_S or abs(stride.harmonics[0]) > abs(stride.harmonics[1]))
    )
