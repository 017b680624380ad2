"""Reads a chunk of whole rows with Arrow, which knows quotes, empty cells and every spelling of a number."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from ingest.block import Floats
from ingest.files.tables.cells import MOST_TEXT_BYTES, RowLayout, Texts, line_count


def rows(chunk: str, layout: RowLayout) -> tuple[Floats, list[Texts]] | None:
    """None unless every line is a whole row."""
    names = [f"{at}" for at in range(layout.width)]
    types = dict.fromkeys(names[layout.filled :], pa.null())
    types |= {names[at]: pa.binary() for at in layout.texts}
    types |= {names[at]: pa.float64() for at in layout.numbers}
    with suppress(pa.ArrowInvalid):
        table = csv.read_csv(
            pa.py_buffer(data := chunk.encode(errors="replace")),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=["", " "],
                decimal_point=layout.point,
            ),
        )
        columns = {int(name): table[name].combine_chunks() for name in types}
        nulls = any(columns[at].null_count for at in layout.numbers)
        if len(table) == line_count(chunk) and not (nulls and re.search(r"(?m)^[^\w\n]+$", chunk)):
            numbers = [_floats(columns[at]) for at in layout.numbers]
            return np.column_stack(numbers), [_texts(columns[at]) for at in layout.texts]
    return None


def _buffer(column: Any, index: int, kind: type) -> NDArray[Any]:
    """One of a column's buffers. `to_numpy` imports pandas, which is slower than reading an hour's rows."""
    data = column.buffers()[index] or b""
    return np.frombuffer(data, kind, len(data) // np.dtype(kind).itemsize)


def _floats(column: Any) -> Floats:
    values = _buffer(column, 1, np.float64)[: len(column)]
    if not column.null_count:
        return values
    valid = np.unpackbits(_buffer(column, 0, np.uint8), count=len(column), bitorder="little")
    return np.where(valid, values, np.nan)


def _texts(column: Any) -> Texts:
    ends, data = _buffer(column, 1, np.int32)[: len(column) + 1], _buffer(column, 2, np.uint8)
    lengths = np.diff(ends)
    size = int(np.clip(lengths.max(), 1, MOST_TEXT_BYTES))
    windows = np.lib.stride_tricks.sliding_window_view(np.append(data, np.zeros(size, np.uint8)), size)
    letters = windows[ends[:-1]]
    if lengths.min() < size:
        letters *= np.arange(size) < lengths[:, None]
    return np.strings.strip(letters.view(f"S{size}").ravel())
