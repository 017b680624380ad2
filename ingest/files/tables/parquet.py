"""Reads Parquet files, by turning them into a text table."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import compute, csv, parquet

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import parquet_pages, table
from ingest.files.tables.sections import Text
from ingest.files.text import MAX_LINE_CHARS

_CHUNK_CELLS, _CHUNK_BYTES = 100_000, 4 << 20
_LONG_TEXT = f"a row has more than {MAX_LINE_CHARS} characters: export it without its long text"


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return table.of_text(source.name, as_text(source), overrides, "Parquet")


def as_text(source: ByteSource) -> Text:
    """Its rows, with tabs between the cells."""
    return partial(_text, source, _CHUNK_BYTES // parquet_pages.checked_row_bytes(source))


def _text(source: ByteSource, most_rows: int) -> Iterator[tuple[str, float]]:
    with parquet_pages.opened(source) as file:
        reader, done = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False), 0
        about = reader.metadata
        batch_rows = min(_CHUNK_CELLS // max(about.num_columns, 1), most_rows) + 1
        # Lists hold no samples, and one row of them can have any length.
        flat = [column.path for column in reader.schema if not column.max_repetition_level]
        wanted = None if len(flat) == about.num_columns else list(dict.fromkeys(flat))
        for batch in reader.iter_batches(batch_rows, columns=wanted, use_threads=False):
            options = csv.WriteOptions(include_header=not done, delimiter="\t")
            csv.write_csv(_writable(batch), sink := io.BytesIO(), options)
            done += len(batch)
            yield sink.getvalue().decode(errors="replace"), done / max(about.num_rows, done, 1)


def _writable(batch: Any) -> Any:
    """The columns that CSV can hold. Floats are widened, so that their text gives back the same values."""
    flat, columns = pa.Table.from_batches([batch]).flatten(), {}
    for index, column in enumerate(flat.columns):
        if pa.types.is_floating(column.type):
            columns[index] = column.cast(pa.float64())
        elif pa.types.is_timestamp(column.type) and column.type.tz:  # a named zone needs a database
            columns[index] = column.cast(pa.timestamp(column.type.unit, "UTC"))
        elif not (pa.types.is_nested(column.type) or "binary" in str(column.type)):
            columns[index] = _checked(column)
    return pa.Table.from_arrays(list(columns.values()), [flat.column_names[index] for index in columns])


def _checked(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        longest = compute.max(compute.binary_length(column)).as_py() or 0
        if longest > MAX_LINE_CHARS:
            raise InputError(_LONG_TEXT)
    if column.nbytes > 4 * _CHUNK_BYTES:
        raise InputError(f"a few rows hold {column.nbytes // 10**6} MB: export it without its long text")
    return column
