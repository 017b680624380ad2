"""Finds the header of a table of readings, among whatever stands above and beside it."""

import re
from dataclasses import dataclass
from itertools import islice

from ingest.files.readings import carts
from ingest.files.readings.columns import RER, ColumnHeading, compact, heading
from ingest.files.readings.sheets import Rows
from ingest.files.readings.times import TimeHeading, is_time, moment, time_heading
from ingest.files.tables import cells, headings
from ingest.files.wall_time import WallTime

_HEAD_ROWS, _HEAD_COLUMNS, _CELL_CHARS, _LEAD_ROWS = 500, 400, 80, 6
_START = re.compile("(test)?start(time|zeit|tid|tijd)|test(time|zeit)|heurededebut|horadeinicio")
_START_DATE = re.compile("(test|start)?(date|datum|dato|fecha)")


@dataclass(frozen=True)
class HeaderRow:
    """A table's header, and what the rows above it say."""

    line: int  # the last before the readings
    names: list[str]
    readings: dict[int, ColumnHeading]  # by column
    times: dict[int, TimeHeading]
    start: WallTime | None


class TableHead:
    """The first rows of a table."""

    def __init__(self, rows: Rows) -> None:
        self.rows = [
            (line, [cell[:_CELL_CHARS] for cell in row[:_HEAD_COLUMNS]])
            for line, row in islice(rows, _HEAD_ROWS)
        ]
        worded = (cell for _, row in self.rows for cell in row if re.search("[A-Za-z]", cell))
        self.words = f"|{'|'.join(map(compact, worded))}|"

    @property
    def is_zan(self) -> bool:
        return "|parameter|" in self.words and "|p340" in self.words

    @property
    def is_of_cart(self) -> bool:
        return carts.looks_like_cart(self.words)

    @property
    def is_rr_list(self) -> bool:
        """Whether it is one column of numbers that could be milliseconds between beats."""
        numbers = [cells.number(row[0]) if cells.width(row) == 1 else None for _, row in self.rows]
        return sum(250 <= (number or 0) <= 2400 for number in numbers) > 0.9 * len(numbers)

    @property
    def has_axes(self) -> bool:
        worded = (row for _, row in self.rows if re.search("[xyzXYZ]", "".join(row)))
        return any({"x", "y", "z"} <= set(map(headings.axis, row)) for row in worded)

    @property
    def looks_personal(self) -> bool:
        return carts.looks_personal(self.words)

    def header(self) -> HeaderRow | None:
        """The row that names the most readings and has numbers below it. One with a time comes first."""
        worded = (at for at, (_, row) in enumerate(self.rows) if re.search("[A-Za-z]", "".join(row)))
        found = filter(None, map(self._header_at, worded))
        return max(found, key=lambda one: (bool(one.times), len(one.readings)), default=None)

    def _header_at(self, at: int) -> HeaderRow | None:
        line, names = self.rows[at]
        if not any(heading(name) or compact(name) == "v" for name in names if not name[:1].isdigit()):
            return None
        below = [row + [""] * len(names) for _, row in self.rows[at + 1 : at + _LEAD_ROWS]]
        named = [index for index, name in enumerate(names) if heading(name) or time_heading(name)]
        has_units = bool(below) and not any(is_time(below[0][index]) for index in named)
        columns = list(enumerate(zip(names, below[0] if has_units else [""] * len(names), strict=False)))
        readings = {index: one for index, texts in columns if (one := heading(*texts))}
        times = {
            index: time
            for index, texts in columns
            if index not in readings and (time := time_heading(*texts))
            if any(is_time(row[index]) or re.search(r"\d[-/.]\d", row[index]) for row in below)
        }
        numbered = times or any(is_time(row[index]) for row in below for index in readings)
        if not numbered or all(one.quantity == RER for one in readings.values()):
            return None
        start = self._start(at, min(times, default=0))
        return HeaderRow(self.rows[at + 1][0] if has_units else line, names, readings, times, start)

    def _start(self, header_at: int, first_column: int) -> WallTime | None:
        """From labels above the table, as Cortex and Polar have them, or to its left, as COSMED has."""
        rows = [row if at < header_at else row[:first_column] for at, (_, row) in enumerate(self.rows)]

        def value(label: re.Pattern[str]) -> str:
            for row, under in zip(rows, [*rows[1:], []], strict=True):
                for at in (at for at, cell in enumerate(row) if label.fullmatch(compact(cell))):
                    beside = next(filter(None, row[at + 1 :]), "")
                    beneath = under[at] if at < len(under) else ""
                    return next((cell for cell in (beside, beneath) if cell[:1].isdigit()), "")
            return ""

        time, day = value(_START), value(_START_DATE).partition("T")[0]
        if time and not re.search(r"\d[-/.]\d+[-/.]\d", time):
            if not re.search(r"\d[-/. ]\w+[-/. ]\d", day):
                return None  # COSMED's "test time" can be a duration
            time = f"{day} {time}"
        return (
            moment(time, "dmy" if "|samplerate|" in self.words else "") if time else None
        )  # Polar Flow's order
