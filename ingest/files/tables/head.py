"""Works out from a table's first lines how it is written, and where its samples begin."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ingest.block import MAX_VALUE, Floats
from ingest.errors import InputError
from ingest.files.samples import NO_ROWS
from ingest.files.tables import cells, headings
from ingest.files.units import EPOCH_COUNTS

_HEAD_LINES, _HEAD_CHARS = 500, 2_000_000
_NUMERIC_TITLES = 3  # a line or two above the header can look like samples
_COMMENT = re.compile(r"^\s*(?:#|%|//) ?(?=[A-Za-z\"])")


@dataclass(frozen=True)
class Head:
    """A table's first lines, split into cells."""

    file: str
    delimiter: str
    above: list[list[str]]  # every line before the samples
    names: list[str]  # empty without a header
    units: list[str]  # from any rows between the header and the samples
    rows: list[list[str]]  # the first samples

    @property
    def title(self) -> str:
        return "\n".join(" ".join(row).strip() for row in self.above)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def numbers(self, columns: Iterable[int]) -> Floats:
        values = np.array([[cells.number(cell) for cell in self.column(at)] for at in columns], np.float64).T
        return np.where(np.abs(values) <= MAX_VALUE, values, np.nan)


def detect(file: str, chunks: Iterable[tuple[str, float]]) -> Head:
    text = ""
    for chunk, _ in chunks:
        if (text := text + chunk).count("\n") >= _HEAD_LINES or len(text) > _HEAD_CHARS:
            break
    lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    if any(re.search(r"Epoch Period.{0,40}\d:\d\d:\d\d(?<!0:00:00)", line) for line in lines):
        raise InputError(EPOCH_COUNTS)
    found = [(sum(_is_data(cells.split(line, mark)) for line in lines), mark) for mark in cells.DELIMITERS]
    if "recording epoch time" in lines[0]:
        raise InputError("it is Sensor Logger's list of settings, with no samples: give the whole zip")
    if not (most := max(count for count, _ in found)):
        raise InputError(NO_ROWS)
    delimiter = next(mark for count, mark in found if count >= 0.5 * most)
    rows = [cells.split(_COMMENT.sub("", line), delimiter) for line in lines]
    data = [index for index, line in enumerate(lines) if _is_data(cells.split(line, delimiter))]
    if len(data) > 1 and _numbers_the_columns(rows[data[0]]):
        del data[0]
    wordy = [i for i in reversed(range(data[:_NUMERIC_TITLES][-1])) if i not in data and any(rows[i])]
    header = next((i for i in wordy if {"x", "y", "z"} <= set(map(headings.axis, rows[i]))), None)
    if header is None:
        filled = cells.width(rows[data[0]])
        header = next((i for i in wordy if i < data[0] and _names_all(rows[i], filled)), None)
    if header is None:
        return Head(file, delimiter, rows[: data[0]], [], [], [rows[i] for i in data])
    data, names = [i for i in data if i > header], rows[header]
    # Rows between the header and the first whole sample are samples too, unless they are words.
    start = next((i for i in range(header + 1, data[0]) if _is_partial(rows[i], names)), data[0])
    units = [" ".join(row[i] for row in rows[header + 1 : start] if i < len(row)) for i in range(len(names))]
    return Head(file, delimiter, rows[:start], names, units, [rows[i] for i in data])


def _is_data(row: list[str]) -> bool:
    numbers = (cell for cell in row if cell and cells.number(cell) is not None)
    return len(row) > 2 and len(list(islice(numbers, 3))) == 3


def _numbers_the_columns(row: list[str]) -> bool:
    """Whether it is 0, 1, 2…, the header that pandas writes for a table without names."""
    filled = list(filter(None, row))
    return filled == [str(index) for index in range(len(filled))]


def _is_partial(row: list[str], names: list[str]) -> bool:
    return any(headings.axis(n) and cells.number(c) is not None for n, c in zip(names, row, strict=False))


def _names_all(row: list[str], width: int) -> bool:
    return cells.width(row) >= width and all(cell and cells.number(cell) is None for cell in row[1:width])
