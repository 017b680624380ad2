"""Divides a run by distance, time or speed, and gives the figures of each part."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

from recordings.runs.run import FORM, Run, RunEpoch, cut

SplitBy = Literal["distance", "time", "speed"]
SPLIT_BY: tuple[SplitBy, ...] = get_args(SplitBy)
NO_SPEED = "The speed was not known"
_KNOWN_SHARE = 0.95  # of the time in motion that needs a speed, for a distance to be the whole
_MAIN_SHARE = 0.9
_LENGTHS = (1, 2, 5, 10, 20, 50, 100)  # km or miles
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 360, 720, 1440)
_BANDS_KMH = (0.5, 1, 2, 4, 8)
_LEAST_S = 15.0  # less at one speed is the way between two others
_SLIVER_S = 10.0  # less is no split of its own
_USUAL_ROWS = 12  # of splits by time


class RunPart(NamedTuple):
    """The figures of a split, a lap or a whole run. What is unknown is `None`, or not in `means`."""

    from_s: float
    to_s: float
    covered_s: float  # with samples
    moving_s: float
    stopped_s: float
    missing_s: float
    unpaced_s: float  # in motion at an unknown speed
    metres: float | None  # without that time
    speed_kmh: float | None  # while moving
    grade_pct: float | None
    gait: str | None  # the main one, which the figures of form describe
    mixed: bool  # another gait takes a tenth or more of the steps' time
    means: dict[str, float]
    steps: int | None
    kcal: float | None

    @property
    def whole_distance(self) -> bool:
        return self.metres is not None and self.unpaced_s <= (1 - _KNOWN_SHARE) * self.moving_s


class Splits(NamedTuple):
    """`size` is in metres, seconds or km/h. `why_not` says why they are not by what was asked for."""

    by: SplitBy
    size: float
    parts: list[RunPart]
    why_not: str = ""


def mean(pairs: Iterable[tuple[float | None, float]]) -> float | None:
    """Of values with weights. One that is known for half of the weight or less is no fair sample."""
    pairs = list(pairs)
    known = [(given, weight) for given, weight in pairs if given is not None]
    weight = math.fsum(weight for _, weight in known)
    fair = 2 * weight > math.fsum(weight for _, weight in pairs)
    return math.fsum(given * weight for given, weight in known) / weight if fair else None


def part_of(epochs: Sequence[RunEpoch], span: tuple[float, float] | None = None) -> RunPart:
    """The figures of some epochs. With a `span`, its time outside them is missing."""
    from_s, to_s = span or (epochs[0].t_s, epochs[-1].end_s)
    covered_s, moving_s = math.fsum(e.covered_s for e in epochs), math.fsum(e.moving_s for e in epochs)
    travels = [epoch.travel for epoch in epochs if epoch.travel]
    paced_s, metres = math.fsum(t.seconds for t in travels), math.fsum(t.metres for t in travels)
    by_gait = Counter[str | None]()
    for epoch in epochs:
        by_gait.update({epoch.gait: epoch.covered_s} if epoch.gait else {})
    gait = max(by_gait, key=by_gait.__getitem__, default=None)
    steady = [epoch for epoch in epochs if gait and epoch.gait == gait]
    means = {key: mean((e.figures.get(key), e.covered_s) for e in steady) for key in FORM}
    means["hr_bpm"] = mean((e.figures.get("hr_bpm"), e.covered_s) for e in epochs)
    steps = [epoch.figures["steps"] for epoch in epochs if "steps" in epoch.figures]
    kcal = [e.figures["kcal_min"] * e.covered_s / 60 for e in epochs if "kcal_min" in e.figures]
    return RunPart(
        from_s,
        to_s,
        covered_s,
        moving_s,
        stopped_s=math.fsum(max(epoch.covered_s - epoch.moving_s, 0.0) for epoch in epochs),
        missing_s=max((to_s - from_s if span else sum(e.length_s for e in epochs)) - covered_s, 0.0),
        unpaced_s=max(moving_s - paced_s, 0.0),
        metres=metres if paced_s else None,
        speed_kmh=3.6 * metres / paced_s if 2 * paced_s > moving_s else None,
        grade_pct=mean((travel.grade_pct, travel.seconds) for travel in travels),
        gait=gait,
        mixed=by_gait[gait] < _MAIN_SHARE * by_gait.total(),
        means={key: given for key, given in means.items() if given is not None},
        steps=round(math.fsum(steps)) if steps else None,
        kcal=math.fsum(kcal) if kcal else None,
    )


def whole(run: Run) -> RunPart:
    return part_of(run.epochs, run.span)


def between(run: Run, times_s: Iterable[float]) -> list[RunPart]:
    return [part_of(cut(run.epochs, *span), span) for span in pairwise(times_s)]


def splits(run: Run, by: SplitBy = "distance", unit_m: float = 1000.0, most: float = math.inf) -> Splits:
    """At most that many, made longer if need be. Without a speed they are by time."""
    total = whole(run)
    if by == "time":
        return _by_time(run, most)
    if total.metres is None:
        return _by_time(run, most)._replace(why_not=NO_SPEED if total.moving_s else "There were no steps")
    if by == "speed":
        found = _by_speed(run, most)
        return found if found.parts else _by_time(run, most)._replace(why_not="No speed was held for long")
    if not total.whole_distance:
        share = total.unpaced_s / total.moving_s
        return _by_time(run, most)._replace(why_not=f"{NO_SPEED} for {100 * share:.0f} % of the way")
    size_m = unit_m * _least(_LENGTHS, total.metres / unit_m / most)
    return Splits("distance", size_m, between(run, _edges(run, _passing_times(run, size_m))))


def laps(run: Run) -> list[RunPart]:
    """They fill the run: its stages and the time between them, or else its splits."""
    if not run.stages:
        return splits(run).parts
    starts_s = sorted(stage.from_s for stage in run.stages)
    ends_s = (stage.to_s for stage in run.stages)
    apart = [end_s for end_s in ends_s if not any(abs(start_s - end_s) < _SLIVER_S for start_s in starts_s)]
    inner = (t_s for t_s in sorted({*starts_s, *apart}) if t_s >= run.span[0] + _SLIVER_S)
    return between(run, _edges(run, inner))


def _least(sizes: Sequence[int], needed: float) -> int:
    return next((size for size in sizes if size >= needed), sizes[-1] * math.ceil(needed / sizes[-1]))


def _edges(run: Run, inner_s: Iterable[float]) -> list[float]:
    from_s, to_s = run.span
    return [from_s, *(t_s for t_s in inner_s if t_s <= to_s - _SLIVER_S), to_s]


def _passing_times(run: Run, size_m: float) -> list[float]:
    """When each multiple of a distance was passed, unless the run went hardly any further."""
    found: list[float] = []
    so_far_m = 0.0
    for epoch in run.epochs:
        metres = epoch.travel.metres if epoch.travel else 0.0
        while (left_m := size_m * (len(found) + 1) - so_far_m) <= metres:
            found.append(epoch.t_s + epoch.length_s * left_m / metres)
        so_far_m += metres
    return found[:-1] if so_far_m - size_m * len(found) < 0.01 * min(size_m, 1000) else found


def _by_time(run: Run, most: float) -> Splits:
    from_s, to_s = run.span
    minutes = (to_s - from_s) / 60
    size_s = 60 * _least(_MINUTES, max(minutes / most, min(minutes / _USUAL_ROWS, 5)))
    inner = (from_s + size_s * number for number in range(1, math.ceil((to_s - from_s) / size_s)))
    return Splits("time", size_s, between(run, _edges(run, inner)))


def _by_speed(run: Run, most: float) -> Splits:
    """A row for each band of speed and each gait, and for each grade if there is room."""
    for band_kmh, graded in ((_BANDS_KMH[0], True), *((band, False) for band in _BANDS_KMH)):
        groups: defaultdict[tuple[int, int, str], list[RunEpoch]] = defaultdict(list)
        for epoch in run.epochs:
            if epoch.gait and (travel := epoch.travel):
                grade = round(travel.grade_pct or 0) if graded else 0
                groups[math.floor(travel.speed_kmh / band_kmh + 0.5), grade, epoch.gait].append(epoch)
        parts = [part for key in sorted(groups) if (part := part_of(groups[key])).moving_s >= _LEAST_S]
        if len(parts) <= most:
            break
    return Splits("speed", band_kmh, parts)
