"""Reads any table with a time and heart rate, RR, speed, grade or gas. Most carts export one."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.readings import carts, sheets, zan
from ingest.files.readings.beats import are_every_beat, timed_beats
from ingest.files.readings.columns import PACE, RER, ColumnHeading, compact
from ingest.files.readings.content import GRADE, RR, SPEED, VCO2, VO2, CartError, ReadingFile, TimeSeries
from ingest.files.readings.header import HeaderRow, TableHead
from ingest.files.readings.times import DATE, RowTimes, read_times
from ingest.files.readings.values import in_unit, intervals
from ingest.files.tables import cells

_MOST_KEPT_CELLS, _MOST_TIMES, _CELL_CHARS = 3_000_000, 4, 80
_MOST_BACK_S = 2.0  # rows can change places by this much, as packets do
_LOGGED_S, _LEAST_LOGGED = 15, 20  # a log's usual step is at most this long, and it has more rows
_FIRST_TRACK = "only the rows of its first track are read"
_NO_HEADER = (
    "no header row names a heart rate, RR, speed, grade or VO2 column with numbers below it: "
    "head the columns as in time_s, hr_bpm, rr_ms, speed_kmh, grade_pct and vo2_ml_min"
)


class _Cells(NamedTuple):
    lines: list[int]
    columns: dict[int, list[str]]


def read(source: ByteSource) -> ReadingFile:
    personal = False
    try:
        heads: list[tuple[TableHead, HeaderRow | None, Callable[[], sheets.Rows]]] = []
        for rows in sheets.tables(source):
            head = TableHead(rows())
            personal |= head.looks_personal
            if head.is_zan:
                return zan.of_rows(rows())
            if (header := head.header()) and header.times:
                return _read(head, header, rows(), personal)
            heads += [(head, header, rows)] * (not heads or (bool(header) and not heads[-1][1]))
        if not heads:
            raise InputError(_NO_HEADER)
        head, header, rows = heads[-1]
        return _bare_intervals(header, rows())
    except InputError as error:
        raise (CartError(str(error)) if personal else error) from None


def _read(head: TableHead, header: HeaderRow, rows: sheets.Rows, personal: bool) -> ReadingFile:
    maker, quantities = carts.maker(head.words), {one.quantity for one in header.readings.values()}
    has_gas = not quantities.isdisjoint((VO2, VCO2))
    file = ReadingFile(maker or ("gas table" if has_gas else "table"), {}, is_cart=personal or has_gas)
    kept = _kept(header, rows, file.notes)
    t_s, file.start, note = _times(header, kept, is_cart=bool(maker))
    file.notes += filter(None, [note])
    timed = _in_order(t_s, kept.lines)
    filled = np.array(
        [[bool(re.match(r"[-+]?\d", cell)) for cell in kept.columns[at]] for at in header.readings]
    )
    if untimed := np.count_nonzero(filled.any(axis=0) & np.isnan(t_s)):
        file.notes.append(f"rows passed over for want of a time: {untimed}")
    t_s, values = t_s[timed], dict[str, Floats]()
    for at, one in sorted(header.readings.items(), key=lambda pair: not pair[1].known_unit):
        written = [kept.columns[at][row] for row in timed]
        if one.quantity != RR:
            if not _has(values, one.quantity) and (numbers := in_unit(one, written, file.notes)) is not None:
                values[one.quantity] = numbers
        elif one.known_unit and RR not in file.series and not maker:  # a cart's row is no beat
            file.series |= _beats(t_s, written, one, file.notes)
    _fill_in(values, file.notes)
    file.series |= {column: TimeSeries.of(t_s, numbers) for column, numbers in values.items()}
    if "|gpsspeed" in head.words and SPEED not in values:
        file.notes.append("its GPS speed is not read, since it is noise indoors: head it Speed to use it")
    if maker:
        carts.measured(file)
    else:
        _drop_empty(file)
    _set_holding(file)
    return file


def _kept(header: HeaderRow, rows: sheets.Rows, notes: list[str]) -> _Cells:
    """The columns that matter. Of Kinelive's own export of several sensors, the rows of the first."""
    keys = list(map(compact, header.names))
    times = sorted(header.times, key=lambda at: header.times[at].rank)[:_MOST_TIMES]
    kept = _Cells([], {at: [] for at in (*times, *header.readings)})
    whose = [keys.index(key) for key in ("person", "track") if {"person", "track", "recordings"} <= set(keys)]
    first, width = None, cells.width(header.names)
    for line, row in rows:
        if line <= header.line:
            continue
        if width == len(header.names) < len(row) and row[width].isdigit():
            raise InputError(
                f"line {line} has more cells than the header: is a decimal comma splitting a number?"
            )
        row += [""] * (len(keys) - len(row))
        first = first or [row[at] for at in whose]
        if whose and row[whose[1]] != first[1]:
            if row[whose[0]] != first[0]:
                raise InputError("it holds the readings of several people: keep the rows of one")
            notes += [_FIRST_TRACK] * (_FIRST_TRACK not in notes)
            continue
        kept.lines.append(line)
        for at, column in kept.columns.items():
            column.append(row[at][:_CELL_CHARS])
        if len(kept.lines) * len(kept.columns) > _MOST_KEPT_CELLS:
            raise LimitError(f"it has more than {_MOST_KEPT_CELLS} values: export a shorter time")
    return kept


def _times(header: HeaderRow, kept: _Cells, *, is_cart: bool) -> RowTimes:
    """The first column of elapsed time gives the zero, and any clock beside it says when that was."""
    columns = {at: column for at, column in kept.columns.items() if at in header.times}
    days = [at for at in columns if DATE.fullmatch(compact(header.names[at])) and _are_dates(columns[at])]
    found = []
    for at in (at for at in columns if at not in days):
        times = read_times(columns[at], header.times[at], is_cart=is_cart)
        if days and times and _is_of_day(times, columns[at][0]):
            joined = [
                f"{day[:10] if 'T' in day else day} {time}"
                for day, time in zip(columns[days[0]], columns[at], strict=True)
            ]
            times = read_times(joined, header.times[at], is_cart=is_cart)
        if times and (len(kept.lines) == 1 or np.nanmax(times.t_s) > np.nanmin(times.t_s)):
            found.append(times)
    if not found:
        raise InputError("its time column holds no times that advance: use seconds, mm:ss or a date and time")
    elapsed = next((times for times in found if times.start is None), None)
    clock = max(found, key=lambda times: (times.start is not None, bool(times.start and times.start.dated)))
    if elapsed is None or clock.start is None:
        return clock if clock.start else clock._replace(start=header.start)
    if np.isnan(apart_s := elapsed.t_s - clock.t_s).all():
        return clock
    lead_s = float(apart_s[~np.isnan(apart_s)][0])
    if not 0 <= lead_s <= 3600:  # it counts from something long before the file
        return clock
    agree = np.nanmax(np.abs(apart_s - lead_s)) <= _MOST_BACK_S  # a stopwatch stands still in a pause
    return RowTimes(elapsed.t_s if agree else clock.t_s + lead_s, clock.start.later(-lead_s))


def _is_of_day(times: RowTimes, first: str) -> bool:
    """Beside a date, so is a time just after midnight, unless it starts from zero as a stopwatch does."""
    return not times.start.dated if times.start else first.count(":") == 2 and bool(times.t_s[0] >= 60)


def _are_dates(written: list[str]) -> bool:
    return all(re.fullmatch(r"\D*\d+[-/. ]\w+[-/. ]\d+(T00:00:00.000)?|\d{8}", cell) for cell in written[:1])


def _in_order(t_s: Floats, lines: list[int]) -> list[int]:
    """The rows that have a time, oldest first."""
    rows = np.flatnonzero(~np.isnan(t_s))
    if (np.diff(t_s[rows]) <= 0).all():
        rows = rows[::-1]
    rows = (
        rows[: np.flatnonzero(t_s[rows]).max(initial=0) + 1] if t_s[rows].max() > 0 else rows
    )  # COSMED pads
    if (back := np.flatnonzero(np.diff(t_s[rows]) < -_MOST_BACK_S)).size:
        raise InputError(
            f"time runs backwards at line {lines[rows[back[0] + 1]]}: sort or split the file there"
        )
    return [int(row) for row in rows]


def _has(values: dict[str, Floats], quantity: str) -> bool:
    return bool(np.nan_to_num(values.get(quantity, 0.0)).any())


def _beats(
    t_s: Floats, written: list[str], heading: ColumnHeading, notes: list[str]
) -> dict[str, TimeSeries]:
    rows, listed = intervals(written)
    if (rr_ms := in_unit(heading, listed, notes)) is None:
        return {}
    stamps_s = np.where(np.diff(rows, append=-1) != 0, t_s[rows], np.nan)  # a row's last interval ends at it
    if not are_every_beat(stamps_s, rr_ms):
        notes.append("its RR column is left out, since it does not list every beat")
        return {}
    return {RR: timed_beats(stamps_s, rr_ms)}


def _fill_in(values: dict[str, Floats], notes: list[str]) -> None:
    pace, rer = values.pop(PACE, None), values.pop(RER, None)
    if pace is not None and not _has(values, SPEED):
        values[SPEED] = pace
    if rer is not None and VO2 in values and not _has(values, VCO2):
        values[VCO2] = rer * values[VO2]
        notes.append("its VCO₂ is worked out from VO₂ and RER")


def _drop_empty(file: ReadingFile) -> None:
    """A column of zeros was never measured, except the grade of a level treadmill."""
    empty = {column for column, series in file.series.items() if not series.values.any()}
    for column in empty - ({GRADE} if SPEED in file.series.keys() - empty else set()):
        del file.series[column]


def _set_holding(file: ReadingFile) -> None:
    """A list of changes holds from row to row. A log repeats its values, so in that a gap is a gap."""
    if listed := [file.series[column] for column in (SPEED, GRADE) if column in file.series]:
        steps_s = np.diff(np.unique(np.concatenate([series.t_s for series in listed])))
        is_long = steps_s > _LOGGED_S
        repeats = min(np.count_nonzero(np.diff(series.values) == 0) for series in listed)
        on_change = steps_s[is_long].sum() > steps_s.sum() / 2 and repeats < _LEAST_LOGGED / 2
        file.holds = bool(len(steps_s) < _LEAST_LOGGED or is_long.mean() > 0.5 or on_change)


def _bare_intervals(header: HeaderRow | None, rows: sheets.Rows) -> ReadingFile:
    """A list of RR intervals, as HRV apps export it, is its own clock."""
    named = [(at, one) for at, one in header.readings.items() if one.quantity == RR] if header else []
    if header and (not named or cells.width(header.names) > 2):
        raise InputError("it has no time column: add one, headed time_s or Time")
    at, heading = named[0] if named else (0, ColumnHeading(RR, None))

    def written() -> Iterator[str]:
        for line, row in rows:
            if not header and (cells.width(row) > 1 or cells.number(row[0]) is None):
                raise InputError(_NO_HEADER)
            if line > (header.line if header else 0) and at < len(row):
                yield row[at][:_CELL_CHARS]

    notes = ["it has no times, so each beat follows the last"]
    if (rr_ms := in_unit(heading, list(written()), notes)) is None:
        raise InputError(_NO_HEADER)
    rr_ms = rr_ms[rr_ms > 0]
    return ReadingFile("RR list", {RR: TimeSeries.of(np.cumsum(rr_ms) / 1000, rr_ms)}, None, notes)
