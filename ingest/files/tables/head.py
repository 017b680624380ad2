"""Works out from a table's first lines how it is written, and where its samples begin."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice, pairwise

import numpy as np

from ingest.block import MAX_VALUE, Floats
from ingest.errors import InputError
from ingest.files.samples import NO_ROWS
from ingest.files.tables import cells, dates, headings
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
    missing: list[list[str]]  # the first of any rows before them that hold none

    @property
    def title(self) -> str:
        return "\n".join(" ".join(row).strip() for row in self.above)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def numbers(self, columns: Iterable[int]) -> Floats:
        values = np.array([[cells.number(cell) for cell in self.column(at)] for at in columns], np.float64).T
        return np.where(np.abs(values) <= 10 * MAX_VALUE, values, np.nan)


def detect(file: str, chunks: Iterable[tuple[str, float]]) -> Head:
    text, texts = "", (chunk for chunk, _ in chunks)
    for chunk in texts:
        if (text := text + chunk).count("\n") >= _HEAD_LINES or len(text) > _HEAD_CHARS:
            break
    *lines, rest = text.split("\n", _HEAD_LINES)
    lines += [rest] * (len(lines) < _HEAD_LINES)
    if any(re.search(r"Epoch Period.{0,40}\d:\d\d:\d\d(?<!0:00:00)", line) for line in lines):
        raise InputError(EPOCH_COUNTS)
    if "recording epoch time" in lines[0]:
        raise InputError("it is Sensor Logger's list of settings, with no samples: give the whole zip")
    early = len(lines)
    if early == _HEAD_LINES:
        lines += _later_samples(lines, chain([rest], texts))
    found = [(sum(_is_data(cells.split(line, mark)) for line in lines), mark) for mark in cells.DELIMITERS]
    if not (most := max(count for count, _ in found)):
        raise InputError(NO_ROWS)
    delimiter = next(mark for count, mark in found if count >= 0.5 * most)
    rows = [cells.split(_COMMENT.sub("", line), delimiter) for line in lines]
    data = [index for index, line in enumerate(lines) if _is_data(cells.split(line, delimiter))]
    if len(data) > 1 and _numbers_the_columns(rows[data[0]]):
        del data[0]
    header, start = _header_and_start(rows, data)
    names = [] if header is None else rows[header]
    below = rows[header + 1 : start] if header is not None else []
    units = [" ".join(row[i] for row in below if i < len(row)) for i in range(len(names))]
    data = [i for i in data if i >= start]
    data = [i for i in data if i >= early] or data
    return Head(file, delimiter, rows[:start], names, units, [rows[i] for i in data], rows[start : data[0]])


def _header_and_start(rows: list[list[str]], data: list[int]) -> tuple[int | None, int]:
    """The line of the header, if there is one, and that of the first sample, even if it is missing."""
    filled = [i for i, row in enumerate(rows) if any(row) and i <= data[:2][-1]]
    for first, second in pairwise(filled[-3:]):
        if second < data[-1] and states_start_and_rate(rows[first], rows[second]):
            return None, second + 1
    wordy = [i for i in reversed(range(data[:_NUMERIC_TITLES][-1])) if i not in data and any(rows[i])]
    wordy = [i for i in wordy if not _is_sample(rows[i])]
    header = next((i for i in wordy if _has_axes(rows[i])), None)
    if header is None:
        width = cells.width(rows[data[0]])
        header = next((i for i in wordy if i < data[0] and _names_all(rows[i], width)), None)
    if header is None:
        start = data[0]
        while start and len(rows[start - 1]) >= 3 and _is_sample(rows[start - 1]):
            start -= 1
        return None, start if data[0] - start >= _NUMERIC_TITLES else data[0]
    # Rows between the header and the first whole sample are samples too, unless they are words.
    whole = next(i for i in data if i > header)
    worded = [i for i in range(header, whole) if i == header or not _is_sample(rows[i])]
    partial = (i for i in range(header + 1, whole) if _is_partial(rows[i], rows[header]))
    return header, min(next(partial, whole), worded[-1] + 1)


def _later_samples(lines: list[str], chunks: Iterable[str]) -> list[str]:
    """The first lines with samples, if the head ends in rows that lack them."""
    last = next((line for line in reversed(lines) if line.strip()), "")
    delimiter = next((mark for mark in cells.DELIMITERS if len(cells.split(last, mark)) >= 3), ",")
    header = next((row for line in lines if _has_axes(row := cells.split(line, delimiter))), [])
    axes = [at for at, name in enumerate(header) if headings.axis(name)]
    axes = [at for at in axes if headings.kind(header[at]) == "acc"] or axes

    def has_sample(line: str) -> bool:
        row = cells.split(line, delimiter)
        chosen = [row[at] for at in axes if at < len(row)] if axes else row[len(row) > 3 :]
        return _is_data(row) and any(abs(cells.number(cell) or 0) > 0 for cell in chosen)

    row = cells.split(last, delimiter)
    if len(row) < 3 or not (axes or _is_sample(row)) or any(map(has_sample, lines[-_HEAD_LINES // 2 :])):
        return []
    for chunk in chunks:
        if any(map(has_sample, (more := chunk.splitlines())[::-10])):
            return list(islice(filter(has_sample, more), _HEAD_LINES))
    return []


def states_start_and_rate(first: list[str], second: list[str]) -> bool:
    """Whether two rows are the start and the rate of each axis, as an Empatica E4 writes them."""
    start, rate = ({cells.number(cell) or cell for cell in row if cell} for row in (first, second))
    if len(start) != 1 or len(rate) != 1 or cells.width(second) != 3 or not first[0]:
        return False
    is_start = dates.is_clock(first[0]) or 1e9 < (cells.number(first[0]) or 0) < 3e9
    return is_start and 0 < (cells.number(second[0]) or 0) < 1e4


def _has_axes(row: list[str]) -> bool:
    return not _is_sample(row) and {"x", "y", "z"} <= set(map(headings.axis, row))


def _is_sample(row: list[str]) -> bool:
    """Whether a row holds no words: only numbers, times, and marks for what is missing."""
    return all(
        cell.lower() in cells.MISSING
        or cells.number(cell) is not None
        or (cell[:1].isdigit() and dates.is_clock(cell))
        for cell in row
    )


def _is_data(row: list[str]) -> bool:
    numbers = (cell for cell in row if cell and cells.number(cell) is not None)
    return len(row) > 2 and len(list(islice(numbers, 3))) == 3


def _numbers_the_columns(row: list[str]) -> bool:
    """Whether it is 0, 1, 2…, the header that pandas writes for a table without names."""
    filled = list(filter(None, row))
    return filled == [str(index) for index in range(len(filled))]


def _is_partial(row: list[str], names: list[str]) -> bool:
    numbered = [name for name, cell in zip(names, row, strict=False) if cells.number(cell) is not None]
    return len(numbered) > 1 or any(map(headings.axis, numbered))


def _names_all(row: list[str], width: int) -> bool:
    worded = any(map(str.isalpha, "".join(row)))
    return (
        worded
        and cells.width(row) >= width
        and all(cell and cells.number(cell) is None for cell in row[1:width])
    )
