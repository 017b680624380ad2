"""One person's epochs on one time axis, whether they come from a recording or from their history."""

import bisect
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from stream_core.processor import EPSILON_S

FORM = ("cadence_spm", "contact_s", "oscillation_cm")
_KEPT = (*FORM, "contact_factor", "hr_bpm", "kcal_min", "steps")
READ = (
    *(*_KEPT, "t_s", "covered_s", "step_s", "gait", "activity", "intensity", "flags"),
    *("speed_kmh", "grade_pct", "speed_from", "distance_m"),
)
"""All the fields of an epoch that a run needs."""
_STEADY_SHARE = 0.8  # of an epoch that steps must fill, as for the distance of an entered speed
_LEAST_KMH, _MOST_KMH = 1.0, 45.0
_BELIEVED_KMH = {
    "walking": (0.0, 10.0),
    "running": (4.0, _MOST_KMH),
}  # or else an entered speed is an old one
_MOST_OVERLAP = 0.5  # of an epoch, with those of a better sensor


class Travel(NamedTuple):
    """How fast and how far the wearer went in an epoch."""

    speed_kmh: float
    grade_pct: float | None
    metres: float
    seconds: float  # in which they covered that
    entered: bool  # or a treadmill's last word: nothing confirms it


class RunEpoch(NamedTuple):
    """An epoch. One without samples holds the distance that a treadmill gave in a gap."""

    t_s: float
    end_s: float
    sensor: int  # figures of form compare only within one
    covered_s: float
    stepping_s: float
    gait: str | None  # if steps fill it. On a limb, it is the recognised activity
    travel: Travel | None
    figures: Mapping[str, float]  # the known ones, by the keys of an epoch's fields
    intensity: str | None = None

    @property
    def length_s(self) -> float:
        return self.end_s - self.t_s

    @property
    def moving_s(self) -> float:
        return self.stepping_s if self.travel is None else self.travel.seconds


class RunStage(NamedTuple):
    """A stage of a protocol."""

    name: str
    from_s: float
    to_s: float


class SensorEpochs(NamedTuple):
    """One sensor's epoch rows in order, with what to add to their `t_s`."""

    rows: Iterable[Mapping[str, Any]]
    offset_s: float = 0.0
    epoch_s: float = 5.0


@dataclass(frozen=True, kw_only=True)
class Run:
    """A run, a walk or any other session of one person. Its times count from `start`."""

    person: str
    epochs: Sequence[RunEpoch]  # in order, and none overlaps another
    start: datetime  # with its zone
    dated: bool = True  # or else `start` only stands in, as for a file without a clock
    stages: Sequence[RunStage] = ()
    sites: Sequence[str] = ()
    simulated: bool = False
    assumed: Sequence[str] = ()  # the settings
    notes: Sequence[str] = ()

    @property
    def span(self) -> tuple[float, float]:
        return (self.epochs[0].t_s, self.epochs[-1].end_s) if self.epochs else (0.0, 0.0)

    @property
    def sport(self) -> str | None:
        """Running, walking or neither. A run can be mostly walking, with its warm-up and its breaks."""
        epochs = Counter(epoch.gait for epoch in self.epochs)
        if 5 * (on_foot := epochs["running"] + epochs["walking"]) <= len(self.epochs):
            return None
        return "running" if 4 * epochs["running"] >= on_foot else "walking"


def merged(best_first: Iterable[SensorEpochs]) -> list[RunEpoch]:
    """Each moment once, from the best sensor that has it. Another can lend its heart rate and speed."""
    found: list[RunEpoch] = []
    gaps: list[RunEpoch] = []
    for number, sensor in enumerate(best_first):
        added = []
        for epoch in _epochs(sensor, number):
            if not epoch.covered_s:
                gaps.append(epoch)
            elif (at := _holding(found, (epoch.t_s + epoch.end_s) / 2)) is not None:
                found[at] = _completed(found[at], epoch)
            elif (fitted := _fitted(found, epoch, _MOST_OVERLAP)) is not None:
                added.append(fitted)
        found = sorted(found + added, key=_start)
    for gap in gaps:
        if (fitted := _fitted(found, gap, 0.0)) is not None:
            bisect.insort(found, fitted, key=_start)
    return found


def distinct(stages: Iterable[RunStage]) -> list[RunStage]:
    """Each once and in order, although it was sent to every sensor."""
    found: list[RunStage] = []
    for stage in stages:
        middle_s = (stage.from_s + stage.to_s) / 2
        if stage.from_s < stage.to_s and not any(each.from_s <= middle_s < each.to_s for each in found):
            found.append(stage)
    return sorted(found, key=lambda stage: stage.from_s)


def _start(epoch: RunEpoch) -> float:
    return epoch.t_s


def _holding(epochs: Sequence[RunEpoch], t_s: float) -> int | None:
    at = bisect.bisect_right(epochs, t_s, key=_start) - 1
    return at if at >= 0 and t_s < epochs[at].end_s else None


def _completed(epoch: RunEpoch, other: RunEpoch) -> RunEpoch:
    heart = {key: given for key, given in other.figures.items() if key == "hr_bpm"}
    measured = other.travel is not None and not other.travel.entered
    lent = epoch.travel is None or (epoch.travel.entered and measured)
    travel = _scaled(other, epoch.length_s / other.length_s).travel if lent else epoch.travel
    return epoch._replace(figures={**heart, **epoch.figures}, travel=travel)


def _fitted(epochs: Sequence[RunEpoch], epoch: RunEpoch, most_overlap: float) -> RunEpoch | None:
    """The part of an epoch that lies between the others, unless they take too much of it."""
    at = bisect.bisect_right(epochs, (epoch.t_s + epoch.end_s) / 2, key=_start)
    from_s = max(epoch.t_s, epochs[at - 1].end_s) if at else epoch.t_s
    to_s = min(epoch.end_s, epochs[at].t_s) if at < len(epochs) else epoch.end_s
    share = (to_s - from_s) / epoch.length_s
    if share < 1 - most_overlap - EPSILON_S:
        return None
    return epoch if share == 1 else _scaled(epoch, share)._replace(t_s=from_s, end_s=to_s)


def _scaled(epoch: RunEpoch, share: float) -> RunEpoch:
    """With that share of all that adds up."""
    travel = epoch.travel and epoch.travel._replace(
        metres=share * epoch.travel.metres, seconds=share * epoch.travel.seconds
    )
    figures = {key: given * (share if key == "steps" else 1) for key, given in epoch.figures.items()}
    times = share * epoch.covered_s, share * epoch.stepping_s
    return epoch._replace(covered_s=times[0], stepping_s=times[1], travel=travel, figures=figures)


def cut(epochs: Sequence[RunEpoch], from_s: float, to_s: float) -> list[RunEpoch]:
    """What lies between two times, with its share of an epoch at either end."""
    first = bisect.bisect_right(epochs, from_s + EPSILON_S, key=lambda epoch: epoch.end_s)
    found = []
    for epoch in epochs[first : bisect.bisect_left(epochs, to_s - EPSILON_S, key=_start)]:
        t_s, end_s = max(epoch.t_s, from_s), min(epoch.end_s, to_s)
        share = (end_s - t_s) / epoch.length_s
        found.append(epoch if share == 1 else _scaled(epoch, share)._replace(t_s=t_s, end_s=end_s))
    return found


def _epochs(sensor: SensorEpochs, number: int) -> Iterator[RunEpoch]:
    last: RunEpoch | None = None
    last_m = None
    for row in sensor.rows:
        t_s, covered_s = sensor.offset_s + row["t_s"], row.get("covered_s")
        if not covered_s or (last is not None and t_s + sensor.epoch_s / 2 < last.end_s):
            continue
        share = (row.get("steps") or 0) * (row.get("step_s") or 0.0) / covered_s
        steady = share >= _STEADY_SHARE
        stepping_s = covered_s if steady else share * covered_s
        gait = (row.get("gait") or row.get("activity") or "stepping") if steady else None
        travel, total_m = _travel(row, sensor.epoch_s, stepping_s, steady=steady), row.get("distance_m")
        if last and last.travel and not last.travel.entered and total_m and last_m is not None:
            metres = total_m - last_m - (travel.metres if travel else 0.0)
            if 1 < metres <= (t_s - last.end_s) * _MOST_KMH / 3.6:
                seconds = min(t_s - last.end_s, 3.6 * metres / max(last.travel.speed_kmh, _LEAST_KMH))
                in_gap = Travel(3.6 * metres / seconds, None, metres, seconds, entered=False)
                yield RunEpoch(last.end_s, t_s, number, 0.0, 0.0, None, in_gap, {})
        figures = {key: given for key in _KEPT if (given := row.get(key)) is not None}
        times = max(t_s, last.end_s if last else t_s), t_s + sensor.epoch_s
        last = RunEpoch(*times, number, covered_s, stepping_s, gait, travel, figures, row.get("intensity"))
        last_m = total_m
        yield last


def _travel(row: Mapping[str, Any], length_s: float, stepping_s: float, *, steady: bool) -> Travel | None:
    """As the pipeline counts distance, but without a speed that the steps contradict."""
    if (speed_kmh := row.get("speed_kmh")) is None:
        return None
    flags = row.get("flags") or ()
    entered = row.get("speed_from") != "treadmill" or "treadmill_held" in flags
    low, high = _BELIEVED_KMH.get(row.get("gait") or "" if entered else "", (0.0, _MOST_KMH))
    if steady and not max(low, _LEAST_KMH) <= speed_kmh <= high:
        return None
    if "speed_unlike_steps" in flags:
        return None
    seconds = stepping_s if entered else length_s
    moving_s = seconds if speed_kmh >= _LEAST_KMH else 0.0
    return Travel(speed_kmh, row.get("grade_pct"), seconds * speed_kmh / 3.6, moving_s, entered)
