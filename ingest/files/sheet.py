"""Reads a small table that someone made by hand, such as a list of people, as rows of text."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from ingest.errors import InputError
from ingest.files import formats
from ingest.files.byte_source import ByteSource
from ingest.files.names import listed, normalised
from ingest.files.tables import cells
from ingest.files.text import whole_lines

__all__ = ["Row", "normalised", "read_rows"]

MAX_BYTES, MAX_ROWS = 5 * 10**6, 100_000
_SUMMARY = re.compile(r"(total|sum|mean|average)\W*", re.IGNORECASE)  # a last row that is no case
Lines = list[tuple[int, list[str]]]


class Row(dict[str, str]):
    """Trimmed cells by `normalised` heading. `where` names the file and line, for messages."""

    def __init__(self, cells: dict[str, str], where: str) -> None:
        super().__init__(cells)
        self.where = where

    def number(self, heading: str) -> float | None:
        """A cell as a number, which may have a decimal comma. `None` if it is empty or absent."""
        if (cell := self.get(heading, "")).lower() in (*cells.MISSING, "-"):
            return None
        if (value := cells.number(cell)) is None or not math.isfinite(value):
            raise InputError(f"{self.where}: {heading} is {cell[:40]!r}, which is not a number")
        return value


def read_rows(path: Path, required: Collection[str] = ()) -> list[Row]:
    """The rows under the header: the first row that has the `required` headings, and is no title."""
    source = ByteSource.of(path)
    try:
        for lines in _candidate_tables(source):
            if (at := _header(lines, required)) is not None:
                names = _names(lines[at][1])
                while _SUMMARY.fullmatch(next(filter(None, lines[-1][1]))) and len(lines) > at + 1:
                    lines.pop()
                return [_row(names, row, path, line) for line, row in lines[at + 1 :] if row != lines[at][1]]
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    wanted = f" with the columns {', '.join(required)}" if required else ""
    raise InputError(f"{path.name} has no header row{wanted}: name the columns in its first row")


def _candidate_tables(source: ByteSource) -> Iterator[Lines]:
    """Each sheet, or the text split at each delimiter with the likeliest first."""
    if source.size > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES // 10**6} MB: is it the right file?")
    if formats.detect(source) == "xlsx":
        from ingest.files.tables import xlsx

        for name in xlsx.sheet_names(source):
            rows = enumerate(islice(xlsx.sheet_rows(source, name), MAX_ROWS), 1)
            yield [(line, row) for line, (row, _) in rows if _is_filled(row)]
        return
    text = "".join(chunk for chunk, _ in whole_lines(source))
    tables = [_split(text, delimiter) for delimiter in cells.DELIMITERS[:-1]]
    yield from sorted(tables, key=lambda lines: -sum(len(row) > 1 for _, row in lines))


def _split(text: str, delimiter: str) -> Lines:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        raise InputError(f"line {reader.line_num} has a cell that never ends: close its quotes") from None
    return [(line, row) for line, row in lines if _is_filled(row)]


def _is_filled(row: list[str]) -> bool:
    return any(row) and not row[0].startswith(("# ", "sep=", "\x1a"))


def _header(lines: Lines, required: Collection[str]) -> int | None:
    """A title has fewer cells than most rows do."""
    filled = [sum(map(bool, row)) for _, row in lines]
    usual = sorted(filled)[len(filled) // 2] if filled and not required else 0
    for at, (_, row) in enumerate(lines):
        if filled[at] >= usual and set(required) <= set(map(normalised, row)):
            return at
    return None


def _names(header: list[str]) -> list[str]:
    names = [normalised(cell) for cell in header]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"two columns are called {listed(twice)}: rename or remove one")
    return names


def _row(names: list[str], row: list[str], path: Path, line: int) -> Row:
    if any(row[len(names) :]):
        raise InputError(
            f"line {line} has more cells than the header: is a decimal comma splitting a number?"
        )
    padded = zip(names, row + [""] * len(names), strict=False)
    return Row({name: cell for name, cell in padded if name}, f"{path.name}, line {line}")
