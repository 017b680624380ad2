"""Reads the times of a stage table: seconds, a stopwatch's, times of day, or dates and times."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from ingest.errors import InputError
from ingest.files.readings.times import moment
from ingest.files.sheet import Row
from ingest.files.tables.cells import thousands_mark
from ingest.files.wall_time import DAY_S, LEAST_OF_DAY_S, WallTime, seconds_after

_STOPWATCH = re.compile(r"(?:(\d{1,3}):)?(\d{1,3}):([0-5]\d(?:[.,]\d+)?)")
_NEAR_S = 3 * 3600  # a time in the small hours is one of the day only if the samples start this near it
_UNIX_S = 9e8


class StageTimes:
    """The time cells of one table, each given by its row and its heading."""

    def __init__(self, cells: Sequence[tuple[Row, str]], name: str) -> None:
        self._cells, self._name = cells, name

    def seconds(self, start: WallTime | None, zone: tzinfo | None, notes: list[str]) -> list[float | None]:
        """Each cell in seconds after the first sample, which was at `start`. `None` for an empty one."""
        clocks = [(row, row[heading]) for row, heading in self._cells if ":" in row.get(heading, "")]
        placed = iter(self._placed(clocks, start, zone, notes) if clocks else ())
        plain = [cell for row, heading in self._cells if ":" not in (cell := row.get(heading, ""))]
        thousands = thousands_mark(cell.rstrip(" s") for cell in plain if cell)
        return [
            next(placed) if ":" in row.get(heading, "") else _plain(row, heading, start, thousands)
            for row, heading in self._cells
        ]

    def _placed(
        self, clocks: list[tuple[Row, str]], start: WallTime | None, zone: tzinfo | None, notes: list[str]
    ) -> list[float]:
        parts = [found.groups() for _, cell in clocks if (found := _STOPWATCH.fullmatch(cell))]
        if len(parts) == len(clocks) and _is_stopwatch([cell for _, cell in clocks], start):
            form = "h:mm:ss" if parts[0][0] else "m:ss"
            notes.append(f"{self._name}: its times are taken as {form} after the first sample")
            return [3600 * int(h or 0) + 60 * int(m) + float(s.replace(",", ".")) for h, m, s in parts]
        if start is None:
            raise InputError(
                f"{self._name} has times of day, but the samples have no clock: "
                "give seconds after the first sample"
            )
        moments = _moments(clocks, start)
        seconds: list[float] = []
        for one in moments:
            # A time without a date is the one nearest to the time before it, so midnight can pass.
            near_s = seconds[-1] if seconds else 0.0
            after_s, assumed = seconds_after(
                start.later(near_s).in_zone(zone), one.in_zone(zone), DAY_S / 2 if seconds else _NEAR_S
            )
            seconds.append(round(near_s + after_s, 3))
        how = "".join(f": {part}" for part in (assumed or "").split("; ") if "zone" in part and not zone)
        notes.append(f"{self._name}: placed by the clock, on which the first sample is at {start.shown}{how}")
        return seconds


def _plain(row: Row, heading: str, start: WallTime | None, thousands: str) -> float | None:
    written = row.get(heading, "").removesuffix("s") if heading.endswith("_s") else row.get(heading, "")
    if (number := Row({heading: written.replace(thousands, "")}, row.where).number(heading)) is None:
        return None
    if number > _UNIX_S and start is not None and start.dated:
        return round(number - start.at.timestamp(), 3)
    return number * 60 if heading.endswith("_min") else number


def _is_stopwatch(cells: list[str], start: WallTime | None) -> bool:
    """`0:05:00` is one, unless the samples start around then. So is `2:00`, if they have no clock."""
    hours = [int(cell.partition(":")[0]) for cell in cells]
    small = min(hours) * 3600 < LEAST_OF_DAY_S and (hours[0] == 0 or max(hours) < 12)
    if max(hours) > 24 or start is None:
        return small or max(hours) > 24 or (cells[0].count(":") == 1 and hours[0] < 5)
    first = moment(cells[0])
    return first is None or (small and seconds_after(start, first, _NEAR_S / 6)[0] > _NEAR_S)


def _moments(clocks: list[tuple[Row, str]], start: WallTime) -> list[WallTime]:
    """Where day and month can be either way round, in the order that brings them nearest to the samples."""
    readings = []
    for order in ("dmy", "mdy"):
        found = [moment(cell, order) for _, cell in clocks]
        for (row, cell), one in zip(clocks, found, strict=True):
            if one is None or _impossible(cell):
                raise InputError(f"{row.where}: {cell[:40]!r} is not a time: write it like 14:05:00")
        readings.append([one for one in found if one])
    return min(readings, key=lambda found: max(abs(seconds_after(start, one, 0)[0]) for one in found))


def _impossible(cell: str) -> bool:
    found = re.search(r"(\d+):(\d+)(?::(\d+))?", cell)
    return not found or int(found[1]) > 24 or int(found[2]) > 59 or int(found[3] or 0) > 59
