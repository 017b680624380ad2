"""Finds an early and a late part of a run at the same speed and grade, and compares a figure between them."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, variance
from typing import NamedTuple

from recordings.runs.run import FORM, Run, RunEpoch
from recordings.runs.splits import mean

BLOCK_S = 30.0
SPREADS = 2.0  # a change must exceed this many SDs of the blocks
_SETTLE_S, _BREAK_S = 10.0, 10.0
_MOST_RANGE = 0.2  # of the speed within a block. A watch's own noise takes about half of that
_SAME_MEAN, _SAME_MEAN_GRADE_PCT = 0.01, 0.5  # 1 % of speed moves ground contact by about 0.6 %
_NEAR_GRADE_PCT = 1.5


class SteadyBlock(NamedTuple):
    """About half a minute of one gait from one sensor."""

    t_s: float
    end_s: float
    bout_s: float  # when that gait began, after a stop or another gait
    sensor: int
    gait: str
    speed_kmh: float | None  # unknown too if it was not steady
    grade_pct: float | None
    entered: bool
    figures: dict[str, float]

    def near(self, other: "SteadyBlock", share: float) -> bool:
        """Whether it has the other's speed, within that share, and about its grade."""
        if self.speed_kmh is None or other.speed_kmh is None:
            return False
        level = abs((self.grade_pct or 0.0) - (other.grade_pct or 0.0)) <= _NEAR_GRADE_PCT
        return level and self.gait == other.gait and abs(self.speed_kmh / other.speed_kmh - 1) <= share


class FigureChange(NamedTuple):
    """One figure, early and late. `least` is the smallest difference that counts as a change."""

    key: str
    early: float
    late: float
    least: float

    @property
    def pct(self) -> float:
        return 100 * (self.late / self.early - 1)

    @property
    def real(self) -> bool:
        return abs(self.late - self.early) > self.least


class EarlyAndLate(NamedTuple):
    """Two parts of a run at one speed and grade."""

    early: Sequence[SteadyBlock]
    late: Sequence[SteadyBlock]

    @property
    def speed_kmh(self) -> float:
        return _speed_kmh([*self.early, *self.late])

    @property
    def grade_pct(self) -> float | None:
        return mean((block.grade_pct, 1.0) for block in (*self.early, *self.late))

    @property
    def apart_s(self) -> float:
        return fmean(block.t_s for block in self.late) - fmean(block.t_s for block in self.early)

    @property
    def alike(self) -> bool:
        grades = [fmean(block.grade_pct or 0.0 for block in part) for part in self]
        same_speed = abs(_speed_kmh(self.late) / _speed_kmh(self.early) - 1) <= _SAME_MEAN
        return same_speed and abs(grades[1] - grades[0]) <= _SAME_MEAN_GRADE_PCT

    def change(self, key: str, least_share: float) -> FigureChange | None:
        """The limit does not shrink with more blocks, since a run's slow wander does not average out."""
        early, late = ([block.figures[key] for block in part if key in block.figures] for part in self)
        if len(early) < max(0.75 * len(self.early), 2) or len(late) < max(0.75 * len(self.late), 2):
            return None
        spread = math.sqrt((variance(early) + variance(late)) / 2)
        return FigureChange(key, fmean(early), fmean(late), max(SPREADS * spread, least_share * fmean(early)))


class RunChanges(NamedTuple):
    """What was compared, and each figure that is known in both parts."""

    parts: EarlyAndLate
    changes: list[FigureChange]


def blocks(run: Run) -> list[SteadyBlock]:
    """Of walking and running, without the first seconds after setting off."""
    found = []
    for bout in _bouts(run):
        waiting: list[RunEpoch] = []
        for epoch in bout:
            waiting += [epoch] * (epoch.t_s >= bout[0].t_s + _SETTLE_S)
            if sum(each.length_s for each in waiting) >= BLOCK_S - 0.01:
                found.append(_block(waiting, bout[0].t_s))
                waiting = []
    return found


def at_one_speed(candidates: Sequence[SteadyBlock], share: float) -> Iterator[list[SteadyBlock]]:
    """For each speed and grade that occurs, the blocks of one sensor that are near it."""
    centres = {
        (block.sensor, block.gait, round(block.speed_kmh, 1), round(block.grade_pct or 0)): block
        for block in candidates
        if block.speed_kmh
    }
    for centre in centres.values():
        yield [block for block in candidates if block.sensor == centre.sensor and block.near(centre, share)]


def _speed_kmh(part: Sequence[SteadyBlock]) -> float:
    return fmean(block.speed_kmh for block in part if block.speed_kmh)


def _bouts(run: Run) -> Iterator[list[RunEpoch]]:
    bout: list[RunEpoch] = []
    for epoch in run.epochs:
        if epoch.gait not in ("walking", "running") or 2 * epoch.covered_s < epoch.length_s:
            continue
        last = bout[-1] if bout else epoch
        if (last.sensor, last.gait) != (epoch.sensor, epoch.gait) or epoch.t_s - last.end_s > _BREAK_S:
            yield bout
            bout = []
        bout.append(epoch)
    yield bout


def _block(epochs: Sequence[RunEpoch], bout_s: float) -> SteadyBlock:
    travels = [epoch.travel for epoch in epochs if epoch.travel]
    speeds, first = [travel.speed_kmh for travel in travels], epochs[0]
    steady = len(speeds) == len(epochs) and max(speeds) - min(speeds) <= _MOST_RANGE * fmean(speeds)
    keys = (*FORM, "contact_factor", "hr_bpm")
    means = {key: mean((epoch.figures.get(key), 1.0) for epoch in epochs) for key in keys}
    return SteadyBlock(
        *(first.t_s, epochs[-1].end_s, bout_s, first.sensor, first.gait or ""),
        speed_kmh=fmean(speeds) if steady else None,
        grade_pct=mean((travel.grade_pct, 1.0) for travel in travels),
        entered=any(travel.entered for travel in travels),
        figures={key: given for key, given in means.items() if given is not None},
    )
