"""The processor of speed and grade: a treadmill's own, or else those that were entered."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Annotated, Any, ClassVar, NamedTuple, TypedDict

import numpy as np
from msgspec.structs import replace

from ingest.block import Block
from ingest.channels import TREADMILL
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import EPSILON_S, ChannelProcessor, Event, Reading, Row, Span

FRESH_S = 15.0
_MISSED, _LEAST_FRESH_S, _LONGEST_FRESH_S = 2.5, 10.0, 90.0  # for one that streams: its intervals, and s
_REGULAR = 3  # values in quick succession, from a sender that streams
_LEAST_KMH, _STEADY_SHARE, _MOST_VALUES = 1.0, 0.8, 100_000
_STEP_M = (0.15, 2.8)
_GROUP = "Treadmill"
_TIME = attrgetter("t_s")


def _pace(row: Mapping[str, Any]) -> float | None:
    return 60 / row["speed_kmh"] if (row["speed_kmh"] or 0) >= _LEAST_KMH else None


def stepping_share(row: Mapping[str, Any]) -> float:
    """How much of a span its steps fill. One that they nearly fill counts as full."""
    share = (row["steps"] or 0) * (row["step_s"] or 0.0) / row["covered_s"]
    return 1.0 if share >= _STEADY_SHARE else float(share)


# fmt: off
class TreadmillRow(TypedDict, total=False):
    speed_kmh: Annotated[Number, Field("Speed", "km/h", digits=1,
        method="The treadmill's own while that is fresh, or else the one that was entered.")]
    grade_pct: Annotated[Number, Field("Grade", "%", "The treadmill's, or else the one entered.", digits=1)]
    speed_from: Annotated[str | None, Field("Speed from", method="treadmill, or entered.")]
    pace_min_km: Annotated[Number, Field("Pace", "min/km", "60 over the speed.", digits=2, formula=_pace)]
    step_length_m: Annotated[Number, Field("Step length", "m", "Speed × step time.", digits=2,
        aggregate="step_mean")]


class DistanceRow(TypedDict, total=False):
    distance_m: Annotated[Number, Field("Distance", "m", aggregate="none", group=_GROUP,
        method="Speed, added up since the sensor started from zero. An entered speed counts only while the "
        "wearer steps.")]
# fmt: on


class _Value(NamedTuple):
    t_s: float
    speed_kmh: float
    grade_pct: float | None
    fresh_until_s: float
    holds: bool  # its sender speaks only of changes, so silence is no sign of a fault


class _OneSpeed(NamedTuple):
    """A time in which speed and grade stay the same."""

    from_s: float
    to_s: float
    value: _Value | None  # the treadmill's, if that is in force
    fresh: bool


class Treadmill(ChannelProcessor):
    """Each value holds until the next. While it is fresh it outranks the speed and grade that were entered.

    After that, a treadmill that used to stream has fallen silent, and its speed is unknown.
    """

    CHANNEL = TREADMILL
    FIELDS = (*fields_of(TreadmillRow, group=_GROUP), *fields_of(DistanceRow))
    NEEDS = ("steps", "step_s")
    FLAGS: ClassVar[Mapping[str, str]] = {
        "treadmill_silent": "The treadmill has stopped sending, so distance misses this time unless a speed "
        "is entered. Check its link.",
        "treadmill_held": "The treadmill has sent nothing lately, and its last speed is taken to hold.",
        "treadmill_impossible": "The treadmill gave a speed or a grade that cannot be, which was left out.",
        "speed_unlike_steps": "No step is as long or short as this speed makes it. Check the speed.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._values: list[_Value] = []
        self._quick = 0  # values in a row that came while the one before was fresh
        self._streams = False
        self._counted_s = 0.0  # distance is in the totals up to here

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        speeds_given = ~np.isnan(block.channels[TREADMILL.name][:, 0])
        for (t_s, (speed_kmh, grade_pct)), given in zip(self.possible_rows(block), speeds_given, strict=True):
            at = bisect.bisect_right(self._values, t_s, key=_TIME)
            last = self._values[at - 1] if at else None
            if last is not None and (last.holds or t_s < last.fresh_until_s):
                speed_kmh = speed_kmh if given else last.speed_kmh
                grade_pct = last.grade_pct if grade_pct is None else grade_pct
            if speed_kmh is None:
                continue
            since_s = math.inf if last is None else t_s - last.t_s
            repeats = last is not None and (last.speed_kmh, last.grade_pct) == (speed_kmh, grade_pct)
            self._quick = self._quick + 1 if since_s < FRESH_S else 1
            self._streams |= repeats or self._quick > _REGULAR
            paced = self._streams and since_s < _LONGEST_FRESH_S
            fresh_s = max(_LEAST_FRESH_S, _MISSED * since_s) if paced else FRESH_S
            fresh_until_s = t_s + min(fresh_s, _LONGEST_FRESH_S)
            self._values.insert(at, _Value(t_s, speed_kmh, grade_pct, fresh_until_s, not self._streams))
        del self._values[:-_MOST_VALUES]
        return ()

    def works_unheard(self, settings: Settings, sums: Mapping[str, float]) -> bool:
        return settings.speed_kmh is not None or settings.grade_pct is not None or "distance_m" in sums

    def in_force(self, settings: Settings, t_s: float) -> Settings:
        """The settings, with the treadmill's speed and grade at a time."""
        if not self._values:
            return settings
        return _with(settings, next(self._stretches(t_s, math.inf, settings)).value)

    def divide(self, block: Block, settings: Settings) -> Iterator[tuple[Block, Settings]]:
        """Motion in parts, each with the speed and grade that it had."""
        if not self._values:
            yield block, settings
            return
        done, t_s = 0, block.t_s + EPSILON_S
        for stretch in self._stretches(float(t_s[0]), float(t_s[-1]) + EPSILON_S, settings):
            if (stop := int(t_s.searchsorted(stretch.to_s))) > done:
                yield block.cut(done, stop), _with(settings, stretch.value)
                done = stop

    def get(self, span: Span) -> Reading[Row]:
        settings = span.settings
        stretches = list(self._stretches(span.start_s, span.end_s, settings))
        in_force = [_with(settings, stretch.value) for stretch in stretches]
        reading: Reading[Row] = Reading({}, self.impossible_flags(span))
        for key in TREADMILL.columns:
            if (mean := _mean_over(stretches, [getattr(each, key) for each in in_force])) is not None:
                reading.values[key] = mean
        if "speed_kmh" in reading.values:
            own_s = sum([s.to_s - s.from_s for s in stretches if s.value is not None])
            entered = settings.speed_kmh is not None and 2 * own_s <= span.length_s
            reading.values["speed_from"] = "entered" if entered else "treadmill"
            reading.values["pace_min_km"] = _pace(reading.values)
        if self._values and self._values[0].t_s < span.end_s and not (last := stretches[-1]).fresh:
            reading.flags.append("treadmill_silent" if last.value is None else "treadmill_held")
        return reading

    def complete(self, span: Span, row: Row, sums: Mapping[str, float]) -> None:
        """Distance and step length, which need the steps too."""
        metres, share = sums.get("distance_m"), stepping_share(row)
        if metres is None and row["speed_kmh"] is None and not self._values:
            return
        for stretch in self._stretches(self._counted_s, span.end_s, span.settings):
            if (speed_kmh := _with(span.settings, stretch.value).speed_kmh) is not None:
                # Nothing says that the wearer kept an unconfirmed speed through a gap in the motion.
                from_s = stretch.from_s if stretch.fresh else max(stretch.from_s, span.start_s)
                seconds = max(stretch.to_s - from_s, 0.0) * (1.0 if stretch.fresh else share * span.coverage)
                metres = (metres or 0.0) + seconds * speed_kmh / 3.6
        row["distance_m"] = metres
        if share == 1 and (row["speed_kmh"] or 0) >= _LEAST_KMH:
            if _STEP_M[0] <= (step_m := row["speed_kmh"] / 3.6 * row["step_s"]) <= _STEP_M[1]:
                row["step_length_m"] = step_m
            elif row["speed_from"] == "treadmill":
                row["flags"].append("speed_unlike_steps")

    def count(self, span: Span, row: Mapping[str, Any], sums: defaultdict[str, float]) -> None:
        self._counted_s = span.end_s
        if row["distance_m"] is not None:
            sums["distance_m"] = row["distance_m"]
        if keep := bisect.bisect_right(self._values, span.end_s - self.keep_s, key=_TIME):
            del self._values[: keep - 1]

    def totals(self, sums: Mapping[str, float]) -> DistanceRow:
        return {"distance_m": sums.get("distance_m")}

    def _stretches(self, from_s: float, to_s: float, settings: Settings) -> Iterator[_OneSpeed]:
        at = bisect.bisect_right(self._values, from_s, key=_TIME)
        while from_s < to_s:
            value = self._values[at - 1] if at else None
            next_s = min(self._values[at].t_s if at < len(self._values) else math.inf, to_s)
            if value is not None and from_s < (fresh_s := min(value.fresh_until_s, next_s)):
                yield _OneSpeed(from_s, fresh_s, value, True)
                from_s = fresh_s
            if from_s < next_s:
                held = value is not None and value.holds and settings.speed_kmh is None
                yield _OneSpeed(from_s, next_s, value if held else None, False)
            from_s, at = next_s, at + 1


def _mean_over(stretches: Sequence[_OneSpeed], values: Sequence[float | None]) -> float | None:
    """Weighted by time, over the stretches that have a value. One that never changes stays exact."""
    if len(values) == 1:
        return values[0]
    known = [
        (s.to_s - s.from_s, value) for s, value in zip(stretches, values, strict=True) if value is not None
    ]
    if len({value for _, value in known}) <= 1:
        return known[0][1] if known else None
    return math.fsum(s * value for s, value in known) / math.fsum(s for s, _ in known)


def _with(settings: Settings, value: _Value | None) -> Settings:
    if value is None:
        return settings
    grade_pct = settings.grade_pct if value.grade_pct is None else value.grade_pct
    return replace(settings, speed_kmh=value.speed_kmh, grade_pct=grade_pct)
