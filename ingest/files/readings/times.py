"""Reads the time column of a table of readings: elapsed time, times of day, dates or Unix time."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.files.readings.columns import compact
from ingest.files.readings.values import only_thousands, without_unit
from ingest.files.tables import cells, dates, headings
from ingest.files.tables.time_column import TimeColumn, TimeReader
from ingest.files.wall_time import DAY_S, LEAST_OF_DAY_S, WallTime

DATE = re.compile("date|datum|dato|fecha|data")
_NAMES = (
    "(?P<elapsed>elapsed(time)?|timeelapsed|duration|dauer|secs?|seconds?|min|minutes?|sincestart|offset)"
    "|(?P<of_day>timeofday|clock(time)?|localtime|uhrzeit|heure|hora|ora|klokkeslett)"
    "|t|time|(phone|unix|utc)?timestamp|date(and)?time|zeit|tid|tijd|temps|tiempo|tempo|aika|czas|start|from"
)
_UNITS = "ms(ec)?|s(ec(onds)?)?|min(utes)?|h(ours)?|h*:?mm:?ss(z+|ms|f+|0+)?|hhmm|minsec|utc|local"
_TIME = re.compile(f"(?:{_NAMES})(?:in)?(?P<unit>{_UNITS})?")
_NOT_THE_TIME = re.compile(
    "phase|lap|stage|contact|stance|flight|step|zone|birth|rel|sensor|^t[ie]|end|recording"
)
_UNIT_S = {"ms(ec)?": 1e-3, "s(ec(onds)?)?": 1.0, "min(utes)?": 60.0, "h(ours)?": 3600.0}
_TWO_PARTS = re.compile(r"(\d{1,4}):(\d\d?(?:[.,]\d+)?)")
_EXCEL_DAY = re.compile(r"(?:1899-12-3[01]|1900-01-0(\d))T(\d\d)(.*)")  # a duration, shown as a date
_EXCEL_ZERO, _EXCEL_DAYS = datetime(1899, 12, 30), (36_526, 55_000)  # the years 2000 to 2050
_UNIX_S = (9e8, 2.5e9)


class TimeHeading(NamedTuple):
    """What a heading says of a column that may hold the time."""

    rank: int  # 0 for a name that is surely the time's
    unit: str = ""
    of_day: bool | None = None


class RowTimes(NamedTuple):
    t_s: Floats  # since the zero; NaN for a row without a time
    start: WallTime | None  # of the zero
    note: str | None = None


def time_heading(name: str, unit: str = "") -> TimeHeading | None:
    key, below = compact(name), compact(unit) if re.fullmatch(_UNITS, compact(unit)) else ""
    if found := _TIME.fullmatch(key):
        own = key if re.fullmatch("secs?|seconds?|min|minutes?", key) else ""
        of_day = True if found["of_day"] else False if found["elapsed"] else None
        return TimeHeading(0, found["unit"] or below or own[:3], of_day)
    if DATE.fullmatch(key):
        return TimeHeading(1)
    if headings.is_time(name) and not _NOT_THE_TIME.search(key.replace("time", "")):
        return TimeHeading(2, headings.time_unit(name) or below)
    return None


def is_time(cell: str) -> bool:
    return (
        bool(re.search(r"\d:\d|^[\d.,]+ ?(m?s|sec|min)$", cell))
        or cells.number(cell) is not None
        or dates.is_clock(cell)
    )


def read_times(written: list[str], heading: TimeHeading, *, is_cart: bool) -> RowTimes | None:
    """`None` if the cells are no times."""
    clocks = sum(":" in cell or dates.is_clock(cell) for cell in written[:50])
    if clocks > sum(":" not in cell and cells.number(cell) is not None for cell in written[:50]) / 2:
        return _of_clock(written, heading, is_cart)
    written, unit = without_unit(written)
    if unit and (named := time_heading("time", unit)) and named.unit:
        heading = heading._replace(unit=named.unit)
    elif unit:
        return None
    mark = cells.thousands_mark(filter(None, written[:2000]))
    if (grouped := only_thousands(written)) and heading.unit not in ("min", "minutes", "h", "hours"):
        steps = np.diff([cells.number(cell) or 0 for cell in written[:50]])
        mark = grouped if len(steps) and 0 < np.median(steps) < 0.0055 else mark  # no log is that fast
    ticks = np.array([cells.number(cell, mark) for cell in written], np.float64)
    ticks[~(np.abs(ticks) < 1e20)] = np.nan
    return None if np.isnan(ticks).all() else _of_numbers(ticks, heading)


def moment(written: str, order: str = "") -> WallTime | None:
    """A date and time. Where day and month could be either way round, only the time of day."""
    written = _with_seconds(written[:80])
    if (at := dates.to_datetime(written, order)) is not None:
        return WallTime(at) if at.year > 1971 else None
    if not dates.is_clock(written):
        return None
    if (at := dates.to_datetime(written, "dmy")) is not None:
        return WallTime(at, dated=False)
    return WallTime.of_day(float(dates.ticks(np.array([written]))[0]))


def _of_numbers(ticks: Floats, heading: TimeHeading) -> RowTimes:
    known = ticks[~np.isnan(ticks)]
    first, span = float(known[0]), float(np.ptp(known))
    step = float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0.0
    stated = next((seconds for unit, seconds in _UNIT_S.items() if re.fullmatch(unit, heading.unit)), None)
    for tick_s in [stated] if stated else [1.0, 1e-3, 1e-6, 1e-9]:
        if _UNIX_S[0] < first * tick_s < _UNIX_S[1]:
            return RowTimes((ticks - first) * tick_s, WallTime(datetime.fromtimestamp(first * tick_s, UTC)))
    if stated:
        return RowTimes(ticks * stated, None)
    if _EXCEL_DAYS[0] < first < _EXCEL_DAYS[1] and 0 < step < 0.01:
        return RowTimes(
            (ticks - first) * DAY_S, WallTime(_EXCEL_ZERO + timedelta(seconds=round(first * DAY_S, 2)))
        )
    if first < 1 and 0 < step < 0.002 and span < 1:  # a time that has lost its format in Excel
        return _elapsed_or_of_day((ticks * DAY_S).round(2), heading)
    if not heading.unit and step >= 250 and (len(known) >= 20 or span > DAY_S):
        return RowTimes(ticks / 1000, None, "its times name no unit, and are taken as milliseconds")
    return RowTimes(ticks, None, None if heading.unit else "its times name no unit, and are taken as seconds")


def _of_clock(written: list[str], heading: TimeHeading, is_cart: bool) -> RowTimes | None:
    hours_first = heading.unit == "hhmm" or bool(heading.of_day)
    in_minutes = heading.unit in ("min", "minutes", "mmss", "minsec")
    short = [found for cell in written if (found := _TWO_PARTS.fullmatch(cell))]
    if short and not hours_first:
        return _of_stopwatch(written, heading, int(short[0][1]))
    full = [_with_seconds(_excel_duration(cell)) for cell in written]
    t_s = TimeReader(TimeColumn((0,), True)).read(
        [np.array([cell.encode()[:80] for cell in full], np.bytes_)]
    )
    if not (known := np.flatnonzero(~np.isnan(t_s))).size:
        return None
    if t_s[known[0]] > 100 * DAY_S:
        return RowTimes(t_s - t_s[known[0]], moment(full[known[0]]))
    for at in np.flatnonzero(np.isnan(t_s)):  # Excel's durations of a day or more come as seconds
        t_s[at] = seconds if (seconds := cells.number(written[at]) or 0) >= DAY_S else np.nan
    steps_s = np.diff(t_s[known])
    least_s = 600 if in_minutes and not is_cart else 60 if is_cart else np.inf
    whole_minutes = len(steps_s) and not (t_s[known] % 60).any()
    if whole_minutes and np.median(steps_s) > least_s and (in_minutes or np.ptp(steps_s) or steps_s[0] > 300):
        return RowTimes(t_s / 60, None, "its times are taken as mm:ss that a spreadsheet read as hh:mm")
    return _elapsed_or_of_day(t_s, heading)


def _of_stopwatch(written: list[str], heading: TimeHeading, first_minute: int) -> RowTimes:
    """Minutes and seconds, which may gain hours on the way, or start again after an hour."""

    def seconds(cell: str) -> float:
        parts = [cells.number(part) for part in cell.split(":")] if ":" in cell else []
        if len(numbers := [part for part in parts if part is not None]) not in (2, 3):
            return np.nan
        if len(numbers) == 3 and numbers[0] >= 24 and not numbers[2]:  # as Excel saves 24:10
            numbers.pop()
        return sum(number * 60.0**place for place, number in enumerate(reversed(numbers)))

    t_s = np.array(list(map(seconds, written)))
    known = ~np.isnan(t_s)
    before = np.append(0, t_s[known][:-1])
    t_s[known] += 3600 * np.cumsum((before > 3300) & (before < 3600) & (t_s[known] < 300))
    unsure = first_minute >= 5 and not heading.unit
    return RowTimes(
        t_s, None, "its times are taken as mm:ss: if they are hh:mm, head them so" if unsure else None
    )


def _elapsed_or_of_day(t_s: Floats, heading: TimeHeading) -> RowTimes:
    first_s = float(t_s[~np.isnan(t_s)][0])
    if heading.of_day or (heading.of_day is None and first_s >= LEAST_OF_DAY_S):
        return RowTimes(t_s - first_s, WallTime.of_day(first_s))
    return RowTimes(t_s, None)


def _excel_duration(cell: str) -> str:
    found = _EXCEL_DAY.fullmatch(cell)
    return f"{24 * int(found[1] or 0) + int(found[2])}{found[3]}" if found else cell


def _with_seconds(cell: str) -> str:
    return re.sub(r"(?<![\d:+-])(\d\d?:\d\d)(?![\d:.,])", r"\1:00", cell) if cell.count(":") < 2 else cell
