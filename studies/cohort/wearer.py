"""One person's rows at one site in a study's tables, from all their files."""

import time
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from statistics import fmean
from typing import Annotated, NamedTuple, TypedDict

from ingest.settings import BODY
from recordings.report.formatting import short_list
from stream_core.fields import Field, by_key, fields_of
from stream_core.processor import Row
from studies.cohort import sleep
from studies.cohort.days import AMOUNTS, WearTime, rounded
from studies.cohort.local_time import LocalTime
from studies.cohort.options import StudyOptions
from studies.cohort.outcome import TrackOutcome
from studies.cohort.sheet import StudyRow

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NIGHT_MIN = 180  # of sedentary time before 6 o'clock, which is then most likely sleep
_APART_S = 3600.0  # between files without a clock, so that no bout runs from one into the next


# fmt: off
class _DayHead(TypedDict, total=False):
    date: Annotated[str, Field("Date", method="The local date, from midnight to midnight.")]
    valid: Annotated[bool, Field("Valid", method="Whether the time worn, less the rest in the sleep window "
        "and any time with a faulty signal, reaches the study's rule.")]


class _DayTail(TypedDict, total=False):
    weekday: Annotated[str, Field("Weekday", method="In English.")]
    day_h: Annotated[float, Field("Length of the day", "h", "23 or 25 when the clocks change.")]
    sleep_from: Annotated[str | None, Field("Sleep window from", method="diary, fixed, or both.")]
    dates_by: Annotated[str, Field("Dates by", method="The time zone, or the clock, that gave the dates.")]
    assumed: Annotated[list[str], Field("Assumed", method="The settings that have an assumed value.")]


class _PersonHead(TypedDict, total=False):
    files: Annotated[int, Field("Files", method="Those that count. A copy of another does not.")]
    days: Annotated[int, Field("Days", "days", "The dates that have samples.")]
    valid_days: Annotated[int, Field("Valid days", "days", "Those that meet the rule for a day.")]
    valid: Annotated[bool, Field("Valid", method="Whether there are enough valid days for means.")]
    undated_min: Annotated[float, Field("Without a date", "min",
        "Time in files that have no clock. It is in the totals, but in no day.")]
# fmt: on


_HEAD, _TAIL = by_key(fields_of(_DayHead)), by_key(fields_of(_DayTail))
DAY_FIELDS = (
    {"date": _HEAD["date"], "wear_min": AMOUNTS["wear_min"], "valid": _HEAD["valid"]} | AMOUNTS | _TAIL
)
PERSON_FIELDS = by_key(
    [
        *fields_of(_PersonHead),
        *(
            Field(f"{it.label}, in all", it.unit, f"Over all files. {it.method}", key=key, type=it.type)
            for key, it in AMOUNTS.items()
        ),
        *(
            Field(f"{it.label}, a day", it.unit, f"The mean of {key} over valid days.", key=f"{key}_per_day")
            for key, it in AMOUNTS.items()
        ),
        _TAIL["assumed"],
    ]
)


class WornTrack(NamedTuple):
    row: StudyRow
    outcome: TrackOutcome


class TableRow(NamedTuple):
    """A row's results, and the tracks that gave them."""

    tracks: Sequence[WornTrack]
    values: Row

    @property
    def body(self) -> Row:
        """Who it is of. Where the files differ in a number, as mass does between visits, their mean."""
        first = self.tracks[0].outcome
        found: Row = {"person": first.person, "site": first.site}
        for key in BODY:
            settings = (track.outcome.summary["methods"]["settings"] for track in self.tracks)
            given = list(dict.fromkeys(one[key] for one in settings if key in one))
            found[key] = None if not given else "; ".join(given) if key == "sex" else rounded(fmean(given))
        return found


class WearerTables:
    """`notes` say what a reader of these rows must know."""

    def __init__(
        self, tracks: Sequence[WornTrack], options: StudyOptions, diary: Callable[[Path], sleep.Diary]
    ) -> None:
        self._options, self._diary = options, diary
        self.notes: list[str] = []
        self.stages = self._stages(tracks)
        self._dated = [track for track in tracks if track.outcome.dated]
        self._time = WearTime([track.outcome.epoch_table for track in self._dated], options.epoch_s)
        if self._time.twice_min > options.epoch_s / 60:
            self.notes.append(f"{self._time.twice_min:.1f} min are in more than one file, and count once")
        self.days = self._days() if self._dated else []
        self.person = self._person(self._undated(tracks))

    def _stages(self, tracks: Sequence[WornTrack]) -> list[TableRow]:
        rows: dict[tuple[object, ...], TableRow] = {}
        for track in tracks:
            for stage in track.outcome.stages:
                same = track.outcome.digest, stage["name"], stage["t_s"], stage["end_s"]
                rows.setdefault(same, TableRow([track], stage))
        return list(rows.values())

    def _undated(self, tracks: Sequence[WornTrack]) -> list[WornTrack]:
        kept = {track.outcome.digest: track for track in self._dated}
        for track in (track for track in tracks if not track.outcome.dated):
            if (first := kept.setdefault(track.outcome.digest, track)) is not track:
                self.notes.append(f"{track.row.file} has the samples of {first.row.file}, which count once")
        return [track for track in kept.values() if not track.outcome.dated]

    def _days(self) -> list[TableRow]:
        zones = list(dict.fromkeys(track.outcome.zone for track in self._dated if track.outcome.zone))
        if len(zones) > 1:
            self.notes.append(f"its files are in several time zones, and the dates are those of {zones[0]}")
        clock = LocalTime(zones[0] if zones else None, self._offsets())
        midnights = {
            day: (from_s, to_s)
            for first_s, last_s in self._time.spans_s.tolist()
            for day, from_s, to_s in clock.days(first_s + 1e-3, last_s - 1e-3)
        }
        in_bed = self._in_bed(list(midnights), clock)
        rows, nights = [], []
        for day, (from_s, to_s) in midnights.items():
            row = self._time.amounts(from_s, to_s)
            tracks = [self._dated[at] for at in self._time.owners(from_s, to_s)]
            faulty_min = self._time.faulty_min(from_s, to_s)
            awake_min = row["wear_min"] - (row["sleep_min"] or 0.0) - faulty_min
            sources = sorted({by for bed_s, wake_s, by in in_bed if bed_s < to_s and from_s < wake_s})
            row |= {"date": day.isoformat(), "valid": awake_min > 60 * self._options.valid_hours - 1e-3}
            row |= {"weekday": _WEEKDAYS[day.weekday()], "day_h": (to_s - from_s) / 3600}
            row |= {
                "sleep_from": " ".join(sources) or None,
                "dates_by": clock.name,
                "assumed": _assumed(tracks),
            }
            row["sleep_min"] = row["sleep_min"] if sources else None
            rows.append(TableRow(tracks, row))
            morning_s = from_s + 6 * 3600
            sat_min = self._time.amounts(from_s, morning_s)["sedentary_min"] or 0.0
            if sat_min > _NIGHT_MIN and not any(
                bed_s < morning_s and from_s < up_s for bed_s, up_s, _ in in_bed
            ):
                nights.append(row["date"])
        if nights:
            self.notes.append(
                f"no sleep window covers the early hours of {short_list(nights)}, so that night counts as "
                "sedentary time: give a diary or fixed hours"
            )
        return rows

    def _offsets(self) -> list[tuple[float, float]]:
        """If any file has offsets of its own, those that agree with this computer must say so too."""
        outcomes = [track.outcome for track in self._dated]
        found = [offset for outcome in outcomes for offset in outcome.offsets]
        starts_s = [float(one.epoch_table["t_s"][0]) for one in outcomes if found and not one.offsets]
        return found + [(start_s, time.localtime(start_s).tm_gmtoff) for start_s in starts_s]

    def _in_bed(self, days: list[date], clock: LocalTime) -> list[tuple[float, float, str]]:
        person, nights = self._dated[0].outcome.person, []
        for path in dict.fromkeys(track.row.diary for track in self._dated if track.row.diary):
            nights += self._diary(path).nights(person, days[0], self.notes)
        if nights and not any(night.bed.date() in days or night.wake.date() in days for night in nights):
            self.notes.append(f"the diary starts on {nights[0].bed:%Y-%m-%d}, and has no night with samples")
        hours = next((sleep.fixed_hours(t.row.sleep_window) for t in self._dated if t.row.sleep_window), None)
        if found := sleep.windows(days, nights, hours, clock):
            self._time.put_to_bed((from_s, to_s) for from_s, to_s, _ in found)
        return found

    def _person(self, undated: list[WornTrack]) -> TableRow:
        tables, next_s = [], 0.0
        for track in undated:
            (table := track.outcome.epoch_table.copy())["t_s"] += next_s
            tables.append(table)
            next_s = table["t_s"].max(initial=next_s) + _APART_S
        counted = [self._dated[at] for at in self._time.owners(-1e18, 1e18)] + undated
        parts = [self._time.amounts()] * bool(self._dated)
        parts += [WearTime(tables, self._options.epoch_s).amounts()] * bool(undated)
        row = _together(parts) | {"assumed": _assumed(counted)}
        valid = [day.values for day in self.days if day.values["valid"]]
        row |= {"files": len({track.row.file for track in counted}), "days": len(self.days)}
        row |= {"valid_days": len(valid), "valid": len(valid) >= self._options.valid_days}
        row["undated_min"] = rounded(sum(table["covered_s"].sum() for table in tables) / 60)
        for key in AMOUNTS:
            known = [day[key] for day in valid if day[key] is not None]
            row[f"{key}_per_day"] = rounded(fmean(known)) if known and row["valid"] else None
        return TableRow(counted, row)


def _together(parts: list[Row]) -> Row:
    row: Row = {}
    for key, field in AMOUNTS.items():
        known = [part for part in parts if part[key] is not None]
        weights = [part["wear_min"] if key == "enmo_mg" else 1 for part in known]
        total = sum(part[key] * weight for part, weight in zip(known, weights, strict=True))
        row[key] = rounded(total / (sum(weights) if key == "enmo_mg" else 1), field.type) if known else None
    return row


def _assumed(tracks: Sequence[WornTrack]) -> list[str]:
    return list(dict.fromkeys(key for track in tracks for key in track.outcome.summary["assumed"]))
