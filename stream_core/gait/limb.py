"""Steps from a wrist, pocket or leg. There the two steps of a stride differ, and one may hardly show."""

import math

from ingest.block import Floats
from ingest.settings import WRISTS, Site
from stream_core.gait.rhythm import Period, Rhythm, shortest
from stream_core.gait.step import Step
from stream_core.gait.swing import GRID, SHORTEST_STRIDE_S, Swing, read_swing
from stream_core.gait.trace import RecentSignal

RATE_HZ = 40.0
HOP_S = 0.4
MAX_DELAY_S = 0.72  # with the pipeline's own 0.25 s, this keeps a step within a second of happening
FIRST_S = 3.0  # of signal, before the first look
OPEN_LIKENESS = 0.5  # to open a bout
SURE_LIKENESS = 0.8  # for a shorter period to displace the bout's stride
CLEARLY_BETTER, MUCH_BETTER = 0.08, 0.25  # differences of likeness
AGREEMENT = 1.15  # ratio within which two stride times are the same rhythm
OPENING = 4  # looks in a row that confirm a bout
PATIENCE = 4  # looks without a rhythm that end it
STILL = 0.3  # of the movement a stride earlier: below this the wearer has stopped


class LimbSteps:
    """Measures the stride every `HOP_S`, and places two steps in each at the peaks of the vertical."""

    def __init__(self, start_s: float, fs_hz: float, site: Site) -> None:
        self._trace = RecentSignal(start_s, fs_hz, RATE_HZ)
        self._rhythm = Rhythm(self._trace.fs_hz)
        self._site = site
        self._hop = int(HOP_S * self._trace.fs_hz)
        self._next = int(FIRST_S * self._trace.fs_hz)
        self._stride = 0.0  # samples
        self._agreed = self._missed = 0
        self._last = -math.inf  # position of the last step given out

    def update(self, acc: Floats, bridge: bool = False) -> list[Step]:
        """A bridge is too short to move the rhythm, which is all that a limb gives."""
        self._trace.extend(acc)
        steps = []
        while self._next <= self._trace.count:
            steps += self._look(self._next)
            self._next += self._hop
        return steps

    def _look(self, stop: int) -> list[Step]:
        found = self._measure(stop)
        if found is None:
            self._missed += 1
            if self._agreed < OPENING or self._missed >= PATIENCE:
                self._agreed = 0
            return []
        stride, phase = found
        self._agreed = self._agreed + 1 if _agree(stride, self._stride) else 1
        self._stride, self._missed = stride, 0
        if self._agreed < OPENING:
            return []
        trace, step = self._trace, stride / 2
        latest = stop - 1 - phase * step
        # Only an opening reaches back, over the stretch that was matched: later steps would come late.
        opens = self._agreed == OPENING
        reach = self._rhythm.recent + OPENING * self._hop if opens else MAX_DELAY_S * trace.fs_hz
        earliest = max(self._last + step / 2, stop - 1 - reach, 0)
        positions = [latest - k * step for k in range(math.floor((latest - earliest) / step), -1, -1)]
        self._last = positions[-1] if positions else self._last
        found_s, step_s = trace.arrival_s(stop - 1), step / trace.fs_hz
        return [Step(trace.time_s(position), found_s, step_s, 2 * step_s) for position in positions]

    def _measure(self, stop: int) -> tuple[float, float] | None:
        """The stride in samples, and the phase of the step under way, if this is gait."""
        trace = self._trace
        acc = trace.rows(max(stop - self._rhythm.length, 0), stop)
        periods = self._rhythm.periods(acc)
        if not periods:
            return None
        period = self._choose(periods)
        if period is None or _has_stopped(acc, period.samples, self._hop):
            return None
        double = next((p for p in periods if _agree(p.samples, 2 * period.samples)), None)
        swing = self._read(stop, period)
        if swing:
            lone_step = double.samples if double else 2 * period.samples
            return period.samples if swing.steps == 2 else lone_step, swing.phase
        # After a turn or a gesture, two strides can match better than one.
        half = next((p for p in periods if _agree(p.samples, period.samples / 2)), None)
        if half and self._agreed >= OPENING and _agree(half.samples, self._stride):
            swing = self._read(stop, half)
            if swing and swing.steps == 2:
                return half.samples, swing.phase
        # One step can pass for the whole period, and then lacks the jolts that the stride has. A leg cannot
        # stride that fast; an arm can wave that fast, so there the stride must also match better.
        too_fast = self._site not in WRISTS and period.samples < SHORTEST_STRIDE_S * trace.fs_hz
        if double and (too_fast or double.likeness > period.likeness + CLEARLY_BETTER):
            swing = self._read(stop, double)
            if swing and swing.steps == 2:
                return double.samples, swing.phase
        return None

    def _read(self, stop: int, period: Period) -> Swing | None:
        trace, length = self._trace, 2 * period.samples
        if length > stop - 1:
            return None
        return read_swing(
            trace.resample(stop - 1 - length, length, GRID), period.samples / trace.fs_hz, self._site
        )

    def _choose(self, periods: list[Period]) -> Period | None:
        """A bout under way keeps its stride through a turn or a gesture; a new one needs a clear rhythm."""
        period = shortest(periods)
        if self._agreed >= OPENING:
            kept = [p for p in periods if _agree(p.samples, self._stride)]
            clearly_new = period.samples < self._stride and period.likeness > SURE_LIKENESS
            if kept and not clearly_new and kept[0].likeness > period.likeness - MUCH_BETTER:
                return kept[0]
        return period if period.likeness > OPEN_LIKENESS else None


def _agree(a: float, b: float) -> bool:
    return b / AGREEMENT < a < b * AGREEMENT


def _has_stopped(acc: Floats, period: float, hop: int) -> bool:
    lag = round(period)
    now, before = acc[-hop:], acc[-hop - lag : -lag]
    return bool(((now - now[-1]) ** 2).sum() < STILL**2 * ((before - before[-1]) ** 2).sum())
