"""When a wearer was in bed: by fixed hours, or by a diary."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files import sheet
from ingest.files.readings.times import moment
from studies.cohort import tables
from studies.cohort.local_time import LocalTime

_BED = (
    "bed", "bedtime", "bed_time", "in_bed", "to_bed", "sleep", "sleep_onset", "onset", "lights_off", "from",
)  # fmt: skip
_SPELLINGS = {
    "person": f"{tables.PERSON}|id",
    "date": "date|night|evening|day",
    "wake": "wake(_?up)?(_?time)?|(got_|get_)?up|out_of_bed|rise|lights_on|to",
}
_TIME = re.compile(r"(\d\d?)(?:[:.h](\d\d)(?::(\d\d)(?:\.\d+)?)?)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_LONGEST_NIGHT = timedelta(hours=16)  # so that 11:30 for 23:30 is not believed

Hours = tuple[time, time]


class Night(NamedTuple):
    """Local times, unless the diary gives an offset."""

    bed: datetime
    wake: datetime


def fixed_hours(text: str) -> Hours:
    """
    >>> [str(one) for one in fixed_hours("22.30 – 7")]
    ['22:30:00', '07:00:00']
    """
    ends = [_time_of_day(part) for part in re.split(r"[-–—]|\bto\b", str(text))]
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] == ends[1]:
        raise InputError(f"{str(text)[:40]!r} is not a sleep window: write it like 23:00-07:00")
    return ends[0], ends[1]


class Diary:
    """A table of `date`, `bed` and `wake`, with `person` if it is for several. A date is the evening's.

    If `wake` stands before `bed`, a row is a day from getting up to going to bed, as on many paper logs.
    """

    def __init__(self, path: Path) -> None:
        self._rows = sheet.read_any(path, _BED)
        self._own = tables.headings(self._rows[0], _SPELLINGS)
        self._own["bed"] = next(name for name in _BED if name in self._rows[0])
        if "wake" not in self._own:
            raise InputError(f"{path.name} has no column wake: a diary has person, date, bed and wake")
        place = list(self._rows[0]).index
        self._wake_first = "date" in self._own and place(self._own["wake"]) < place(self._own["bed"])

    @property
    def names_people(self) -> bool:
        return "person" in self._own

    def nights(self, person: str, near: date, notes: list[str]) -> list[Night]:
        """Day and month are taken in the order that brings the nights `near` the samples."""
        key, whose = tables.name_key(person), self._own.get("person")
        rows = [row for row in self._rows if not whose or tables.name_key(row[whose]) == key]
        if not rows:
            notes.append("the diary has no row with this name")
        elif self._wake_first:
            notes.append("the diary has wake before bed, so a row is taken as one day: up, and then to bed")
        readings = [self._nights(rows, order) for order in ("dmy", "mdy")]
        best = min(
            readings, key=lambda nights: sum(abs((one.bed.date() - near).days) for one in nights if one)
        )
        notes += [
            f"{row.where} is not used: it needs a date, and times in bed and up that are under 16 h apart"
            for row, night in zip(rows[: -1 if self._wake_first else None], best, strict=False)
            if night is None
        ]
        return [night for night in best if night]

    def _nights(self, rows: Sequence[sheet.Row], order: str) -> list[Night | None]:
        """One for each row. Where a row is a day, its night ends in the next date's row."""
        days, wakes = [self._date(row, order) for row in rows], [row[self._own["wake"]] for row in rows]
        if self._wake_first:
            by_day = dict(zip(days, wakes, strict=True))
            wakes = [by_day.get(day + timedelta(1), "") if day else "" for day in days]
        beds = (row[self._own["bed"]] for row in rows)
        return [self._night(*cells, order) for cells in zip(days, beds, wakes, strict=True)]

    def _date(self, row: sheet.Row, order: str) -> date | None:
        written = row.get(self._own.get("date", ""), "")
        if re.fullmatch(r"[3-5]\d{4}", written):  # a date that has lost its format in Excel
            written = str(date(1899, 12, 30) + timedelta(int(written)))
        found = _dated(written if ":" in written else f"{written} 12:00:00", order)
        return found.date() if found else None

    @staticmethod
    def _night(evening: date | None, bed_cell: str, wake_cell: str, order: str) -> Night | None:
        bed, wake = _dated(bed_cell, order), _dated(wake_cell, order)
        if bed is None and evening and (at := _time_of_day(bed_cell)):
            bed = datetime.combine(evening + timedelta(at.hour < 12), at)
        if bed and wake is None and (at := _time_of_day(wake_cell)):
            wake = datetime.combine(bed.date() + timedelta(at <= bed.time()), at, bed.tzinfo)
        if bed is None or wake is None or (bed.tzinfo is None) != (wake.tzinfo is None):
            return None
        return Night(bed, wake) if timedelta() < wake - bed < _LONGEST_NIGHT else None


def windows(
    days: Sequence[date], nights: Sequence[Night], hours: Hours | None, clock: LocalTime
) -> list[tuple[float, float, str]]:
    """Each time in bed around these days, in Unix time, and its source. A diary outranks the fixed hours."""
    found = [(clock.unix_s(bed), clock.unix_s(wake), "diary") for bed, wake in nights]
    logged = list(found)
    for day in sorted({*days, *(day - timedelta(1) for day in days)}) if hours else ():
        assert hours is not None
        bed, wake = (
            datetime.combine(day, hours[0]),
            datetime.combine(day + timedelta(hours[1] < hours[0]), hours[1]),
        )
        from_s, to_s = clock.unix_s(bed), clock.unix_s(wake)
        if not any(start_s < to_s and from_s < end_s for start_s, end_s, _ in logged):
            found.append((from_s, to_s, "fixed"))
    return found


def _dated(cell: str, order: str) -> datetime | None:
    found = moment(cell, order) if cell else None
    return found.at if found and found.dated else None


def _time_of_day(cell: str) -> time | None:
    if not (found := _TIME.fullmatch(cell.strip().rpartition("T")[2])):
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if hour > (12 if found[4] else 24) or minute > 59 or second > 59:
        return None
    return time(hour % 12 + 12 * (found[4].lower() == "p") if found[4] else hour % 24, minute, second)
