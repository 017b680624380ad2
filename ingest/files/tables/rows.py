"""Reads the chosen columns from a table's text. Arrow takes the tidy chunks, and Python the rest."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from ingest.block import MAX_VALUE, Floats
from ingest.errors import InputError
from ingest.files.samples import Ints
from ingest.files.tables import cells
from ingest.files.tables.head import Head

Text = Callable[[], Iterator[tuple[str, float]]]  # chunks of whole lines, each with the share read so far
Texts = NDArray[np.bytes_]
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|//|\x1a")  # a comment, but not a spreadsheet's #DIV/0!
_MOST_TEXT_BYTES = 80


class Rows(NamedTuple):
    lines: Ints
    values: Floats  # NaN where one is missing
    texts: list[Texts]
    share: float


@dataclass(frozen=True)
class Reader:
    text: Text
    head: Head
    width: int
    numbers: list[int]  # the columns to read as numbers, the acceleration first

    def rows(self, texts: list[int]) -> Iterator[Rows]:
        """With the columns `texts` as they are written."""
        sample = [cell for at in self.numbers[:3] for cell in self.head.column(at)]
        thousands, skip, line = cells.thousands_mark(sample), len(self.head.above), 1
        point = "," if any("," in cell for cell in sample) else "."
        for chunk, share in self.text():
            if skip:
                *above, chunk = chunk.split("\n", skip)
                skip, line = skip - len(above), line + len(above)
            if skip or not chunk:
                continue
            lines = np.arange(line, line := line + chunk.count("\n") + (not chunk.endswith("\n")))
            tidy = None if thousands else self._tidy(chunk, len(lines), texts, point)
            lines, values, written = (lines, *tidy) if tidy else self._untidy(chunk, lines, texts, thousands)
            if not (np.abs(values) <= MAX_VALUE).all():
                values[np.isinf(values)] = np.nan
                if (wild := lines[(np.abs(values[:, :3]) > MAX_VALUE).any(axis=1)]).size:
                    raise InputError(f"line {wild[0]} holds a value that no body-worn sensor can measure")
                values[np.abs(values) > MAX_VALUE] = np.nan
            yield Rows(lines, values, written, share)

    def _tidy(
        self, chunk: str, count: int, texts: list[int], point: str
    ) -> tuple[Floats, list[Texts]] | None:
        """`None` unless every line is a whole row, so that both ways of reading give the same."""
        delimiter = self.head.delimiter
        width = len(cells.split(chunk[: chunk.find("\n")], delimiter))
        if width <= max(self.numbers + texts) or _has_remark(chunk):
            return None
        types = {f"{at}": pa.null() for at in range(self.width, width)}
        types |= {f"{at}": pa.binary() for at in texts} | {f"{at}": pa.float64() for at in self.numbers}
        with suppress(pa.ArrowInvalid):
            table = csv.read_csv(
                pa.py_buffer(data := chunk.encode(errors="replace")),
                csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=[f"{at}" for at in range(width)]
                ),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(
                    column_types=types, include_columns=list(types), null_values=[""], decimal_point=point
                ),
            )
            columns = {int(name): table[name].combine_chunks() for name in types}
            if len(table) == count and not any(columns[at].null_count for at in self.numbers):
                values = np.column_stack([_buffer(columns[at], 1, np.float64)[:count] for at in self.numbers])
                return values, [_texts(columns[at]) for at in texts]
        return None

    def _untidy(
        self, chunk: str, lines: Ints, texts: list[int], thousands: str
    ) -> tuple[Ints, Floats, list[Texts]]:
        kept, rows, needed = [], [], max(self.numbers + texts) + 1
        for line, text in zip(lines.tolist(), chunk.split("\n"), strict=False):
            if not text or _REMARK.match(text) or not any(row := cells.split(text, self.head.delimiter)):
                continue
            if row == self.head.names or (len(row) < needed and line == lines[-1] and chunk[-1] != "\n"):
                continue  # a header comes again where files were joined, and a logger can stop in mid-line
            if any(row[self.width :]):
                raise InputError(
                    f"line {line} has more than {self.width} values: is a decimal comma splitting them?"
                )
            kept.append(line)
            rows.append(row + [""] * (needed - len(row)))
        values = [
            [_value(n, row[at], thousands) for at in self.numbers] for n, row in zip(kept, rows, strict=True)
        ]
        written = [np.array([row[at].encode()[:_MOST_TEXT_BYTES] for row in rows], np.bytes_) for at in texts]
        return np.array(kept, np.int64), np.array(values).reshape(-1, len(self.numbers)), written


def _has_remark(chunk: str) -> bool:
    return bool(_REMARK.match(chunk)) or any(mark in chunk and f"\n{mark}" in chunk for mark in "#/\x1a")


def _value(line: int, cell: str, thousands: str) -> float:
    if (value := cells.number(cell, thousands)) is not None:
        return value
    if cell.lower() in cells.MISSING:
        return math.nan
    raise InputError(f"line {line}: {cell[:40]!r} is not a number: correct or remove that line")


def _buffer(column: Any, index: int, kind: type) -> NDArray[Any]:
    """Arrow's own conversion would import pandas, which takes longer than reading an hour of samples."""
    data = column.buffers()[index] or b""
    return np.frombuffer(data, kind, len(data) // np.dtype(kind).itemsize)


def _texts(column: Any) -> Texts:
    ends, data = _buffer(column, 1, np.int32)[: len(column) + 1], _buffer(column, 2, np.uint8)
    lengths = np.diff(ends)
    size = int(np.clip(lengths.max(), 1, _MOST_TEXT_BYTES))
    windows = np.lib.stride_tricks.sliding_window_view(np.append(data, np.zeros(size, np.uint8)), size)
    letters = windows[ends[:-1]]
    if lengths.min() < size:
        letters *= np.arange(size) < lengths[:, None]
    return np.strings.strip(letters.view(f"S{size}").ravel())
