"""Picks a table's time column, and turns its cells into continuous seconds."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from ingest.block import MAX_FS_HZ, MIN_FS_HZ, Floats
from ingest.errors import InputError
from ingest.files import sample_rate
from ingest.files.names import normalised
from ingest.files.overrides import TICKS_S, Overrides
from ingest.files.tables import cells, dates, decimals, headings
from ingest.files.tables.cells import Texts
from ingest.files.tables.columns import Columns
from ingest.files.tables.dialects import Dialect
from ingest.files.tables.head import Head

_YEARS_2005_TO_2040_S = (1.1e9, 2.2e9)
_LOW_HZ, _HIGH_HZ = 0.8 * MIN_FS_HZ, 1.2 * MAX_FS_HZ
_COUNTER_SIZES = (2.0**16, 2.0**32)
_MAX_TICKS, _MOST_TRIED, _MOST_SHIFTS = 1e20, 12, 50


@dataclass(frozen=True)
class TimeColumn:
    """Where a table's times are, and how they are written."""

    places: tuple[int, ...]  # the column, after that of its date if that stands apart
    is_clock: bool
    date_order: str = ""
    thousands: str = ""
    tick_s: float = 1.0
    padded: bool = False  # milliseconds have four digits


class TimeReader:
    """Reads one time column as seconds, in order."""

    def __init__(self, column: TimeColumn) -> None:
        self._column, self._clock = column, dates.DateTimeParser(column.date_order, column.padded)
        self._last, self._added = np.nan, 0.0
        self.summer_times = 0
        self.shifts: dict[float, float] = {}  # by seconds since the first row: how far the clock was put on
        self._first: tuple[float, float] | None = None  # its time, and its offset

    def read(self, texts: list[Texts]) -> Floats:
        """NaN for a cell that is no time."""
        written = texts[0] if len(texts) == 1 else np.strings.add(np.strings.add(texts[0], b" "), texts[1])
        ticks = self._clock.read(written) if self._column.is_clock else self._numbers(written)
        if (known := np.abs(ticks) < _MAX_TICKS).any():
            now = ticks[known]
            added = self._added + self._jumps(np.append(self._last, now[:-1]), now).cumsum()
            self._last, self._added, ticks[known] = now[-1], added[-1], now + added
            if self._column.is_clock and not self._clock.wrap_s:
                self._note_shifts(ticks[known], self._clock.ahead_s[known] - added)
        return np.where(known, ticks, np.nan) * self._column.tick_s

    def _note_shifts(self, t_s: Floats, ahead_s: Floats) -> None:
        first_s, first_ahead_s = self._first = self._first or (float(t_s[0]), float(ahead_s[0]))
        shifts_s = ahead_s - first_ahead_s
        for row in np.flatnonzero(np.diff(shifts_s, prepend=next(reversed(self.shifts.values()), 0.0))):
            if abs(shifts_s[row]) <= 7200 and len(self.shifts) < _MOST_SHIFTS:
                self.shifts[round(float(t_s[row]) - first_s, 3)] = float(shifts_s[row])

    def _numbers(self, written: Texts) -> Floats:
        if not self._column.thousands:
            if (plain := decimals.of_cells(written)) is not None:
                return plain
            with suppress(ValueError):
                joined = b"\n".join(written.tolist()).replace(b",", b".")
                return np.array(list(map(float, joined.split(b"\n"))))
        numbers = [cells.number(cell.decode(errors="replace"), self._column.thousands) for cell in written]
        return np.array(numbers, np.float64)

    def _jumps(self, before: Floats, now: Floats) -> Floats:
        """What undoes a counter's overflow, midnight, and a change to or from summer time."""
        steps, jumps = now - before, np.zeros(len(now))
        if not self._column.is_clock:
            for size in _COUNTER_SIZES:
                jumps[(-size <= steps) & (steps < -0.99 * size) & (before < size)] = size
        elif wrap_s := self._clock.wrap_s:
            jumps[steps < -wrap_s / 2] = wrap_s
        elif not self._clock.zoned and (rows := np.flatnonzero(np.abs(np.abs(steps) - 3600) < 0.1)).size:
            day, time_s = np.divmod(now[rows], dates.DAY_S)
            # An hour's leap can be a real gap, unless it comes on the hour in a Sunday's small hours.
            changed = (time_s % 3600 < 0.1) & (time_s < 4.5 * 3600) & ((steps[rows] < 0) | (day % 7 == 3))
            jumps[rows[changed]] = -3600 * np.sign(steps[rows[changed]])
            self.summer_times += int(changed.sum())
        return jumps


def candidates(head: Head, columns: Columns, dialect: Dialect, overrides: Overrides) -> list[TimeColumn]:
    keys, found = [normalised(name) for name in columns.names], []
    counter = [keys.index(dialect.counter)] if dialect.counter and overrides.time_column is None else []
    days = [at for at, key in enumerate(keys) if key in ("date", "datum") and ":" not in head.column(at)[0]]
    for at in sorted(columns.times, key=lambda at: at not in columns.own_times)[:_MOST_TRIED] + counter:
        first = head.column(at)[:20]
        numbers = sum(cells.number(cell) is not None and not dates.is_clock(cell) for cell in first)
        if sum(map(dates.is_clock, first)) > numbers:
            apart = days[:1] if re.match(r"\d+:", first[0]) else []
            padded = dates.has_padded_milliseconds(head.column(at))
            found.append(TimeColumn((*apart, at), True, dialect.date_order, padded=padded))
        elif any(cells.number(cell) is not None for cell in first):
            found.append(TimeColumn((at,), False, thousands=cells.thousands_mark(head.column(at))))
    return found


def best(
    found: dict[TimeColumn, Floats], acc: Floats, columns: Columns, dialect: Dialect, overrides: Overrides
) -> TimeColumn | None:
    """The column whose first ticks show a rate most surely, with its unit. Other channels' do not count."""
    ranked, rates = [], {}
    for column, ticks in found.items():
        name, expected_hz = columns.name(column.places[-1]), overrides.fs_hz or dialect.fs_hz
        tick_s = 1.0 if column.is_clock else _tick_s(name, ticks, acc, dialect, overrides)
        if tick_s and (rate := sample_rate.measure(ticks * tick_s, acc, expected_hz)):
            allowed = _LOW_HZ <= rate.fs_hz <= _HIGH_HZ
            rank = (not allowed, normalised(name) != dialect.time, round(rate.error, 3))
            ranked.append((rank, column := replace(column, tick_s=tick_s)))
            rates[column] = rate
    ranked.sort(key=lambda pair: (pair[0], pair[1].places[-1] not in columns.own_times))
    own = [rates[column] for _, column in ranked if column.places[-1] in columns.own_times]
    if (
        own
        and own[0].error < 0.1
        and not any(normalised(columns.name(c.places[-1])) == dialect.time for c in rates)
    ):
        ranked = [pair for pair in ranked if _same_rate(rates[pair[1]], own[0])]
        if any(not _same_rate(rate, own[0]) and rate.fs_hz >= _LOW_HZ and rate.error < 0.1 for rate in own):
            columns.notes.append("its time columns show different rates: check the choice (--time-column)")
    if not ranked and any((np.diff(ticks) < 0).sum() > max(0.9 * len(ticks), 20) for ticks in found.values()):
        raise InputError("the times run backwards: sort the rows oldest first, or give --time-column none")
    return ranked[0][1] if ranked else None


def _same_rate(one: sample_rate.Rate, other: sample_rate.Rate) -> bool:
    return abs(one.fs_hz / other.fs_hz - 1) <= 0.002 + one.error + other.error


def _tick_s(name: str, ticks: Floats, acc: Floats, dialect: Dialect, overrides: Overrides) -> float | None:
    if overrides.time_unit:
        return TICKS_S[overrides.time_unit]
    if normalised(name) == dialect.counter:
        return 1 / fs_hz if (fs_hz := dialect.fs_hz or overrides.fs_hz) else None
    if stated := headings.time_unit(name):
        return TICKS_S[stated]
    if (period := sample_rate.rough_period(sample_rate.row_steps(ticks, acc)[0])) <= 0:
        return None
    own = dialect.ticks_s if normalised(name) == dialect.time else ()
    if not own and _is_recent(float(np.nanmin(ticks))) and period <= 60:
        return 1.0  # epochs of some seconds must not pass for samples timed in milliseconds
    # The allowed rates span less than a factor of 1000, so one unit at most can fit.
    user_hz = overrides.fs_hz
    low, high = (user_hz / 10, user_hz * 10) if user_hz else (_LOW_HZ, _HIGH_HZ)
    units = own or TICKS_S.values()
    return next((unit for unit in units if low * period * unit <= 1 <= high * period * unit), None)


def start(head: Head, found: list[TimeColumn]) -> datetime | None:
    """When the first row was taken, if any time column says so."""
    for column in found:
        timed = (row for row in head.missing if cells.is_filled(row, column.places[-1]))
        row = next(timed, head.rows[0])
        cell = " ".join(row[at] for at in column.places if at < len(row))
        cell = cell[:-4] + cell[-3:] if column.padded else cell
        if column.is_clock and (moment := dates.to_datetime(cell, column.date_order)):
            return moment
        if (ticks := cells.number(cell)) and "e+" not in cell.lower():  # Excel rounds what it writes so
            written = head.column(column.places[0])
            span = (cells.number(written[-1]) or ticks) - (cells.number(written[0]) or ticks)
            for tick_s in (1, 1e-3, 1e-6, 1e-9):
                # A clock that counts from power-on can pass for a date, but then not for a sample rate.
                if _is_recent(ticks * tick_s) and 0 <= span * tick_s < len(head.rows):
                    return datetime.fromtimestamp(ticks * tick_s, UTC)
    return None


def _is_recent(seconds: float) -> bool:
    return _YEARS_2005_TO_2040_S[0] < seconds < _YEARS_2005_TO_2040_S[1]
