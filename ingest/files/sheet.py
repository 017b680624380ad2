"""Reads a small table that someone made by hand, such as a list of people, as rows of text."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from ingest.errors import InputError
from ingest.files import formats
from ingest.files.byte_source import ByteSource
from ingest.files.names import listed, normalised
from ingest.files.tables import cells
from ingest.files.text import whole_lines

__all__ = ["Row", "normalised", "read_any", "read_rows"]

MAX_BYTES, MAX_ROWS, MAX_CELLS = 5 * 10**6, 250_000, 2_000_000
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
                _check_size(len(lines), len(lines) * len(names), 0)  # short rows are padded
                while _SUMMARY.fullmatch(next(filter(None, lines[-1][1]))) and len(lines) > at + 1:
                    lines.pop()
                return [_row(names, row, path, line) for line, row in lines[at + 1 :] if row != lines[at][1]]
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    wanted = f" with the columns {', '.join(required)}" if required else ""
    raise InputError(f"{path.name} has no header row{wanted}: name the columns in its first row")


def read_any(path: Path, spellings: Sequence[str]) -> list[Row]:
    """The rows under the first header that has one of these headings. There is at least one."""
    faults = []
    for heading in spellings:
        try:
            if rows := read_rows(path, [heading]):
                return rows
            raise InputError(f"{path.name} has no rows under its header: fill them in")
        except InputError as error:
            if "header row" not in str(error):
                raise
            faults.append(error)
    raise faults[0]


def _candidate_tables(source: ByteSource) -> Iterator[Lines]:
    """Each sheet, or the text split at each delimiter with the likeliest first."""
    if source.size > MAX_BYTES:
        raise InputError(f"it is larger than {MAX_BYTES // 10**6} MB: is it the right file?")
    if (kind := formats.detect(source)) in ("xlsx", "xls"):
        from ingest.files.tables.workbook import Workbook
        from ingest.files.tables.xls import OldWorkbook

        for name in (book := Workbook(source) if kind == "xlsx" else OldWorkbook(source)).sheets:
            yield _filled(enumerate((row for row, _ in book.rows(name)), 1))
        return
    text = "".join(chunk for chunk, _ in whole_lines(source))
    split_rows = {mark: sum(len(row) > 1 for _, row in _split(text, mark)) for mark in cells.DELIMITERS[:-1]}
    for delimiter in sorted(split_rows, key=lambda mark: -split_rows[mark]):
        yield _split(text, delimiter)


def _split(text: str, delimiter: str) -> Lines:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _filled((reader.line_num, [cell.strip() for cell in row]) for row in reader if row)
    except csv.Error:
        raise InputError(f"line {reader.line_num} has a cell that never ends: close its quotes") from None


def _filled(lines: Iterable[tuple[int, list[str]]]) -> Lines:
    kept, count, chars = [], 0, 0
    for line, row in lines:
        if _is_filled(row):
            kept.append((line, row))
            _check_size(len(kept), count := count + len(row), chars := chars + sum(map(len, row)))
    return kept


def _check_size(rows: int, count: int, chars: int) -> None:
    limits = {"rows": (rows, MAX_ROWS), "cells": (count, MAX_CELLS), "characters": (chars, 4 * MAX_BYTES)}
    for what, (size, most) in limits.items():
        if size > most:
            raise InputError(f"it has more than {most} {what}: is it the right file?")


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
