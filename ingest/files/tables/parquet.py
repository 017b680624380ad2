"""Reads Parquet files, by turning them into a text table."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import csv, parquet

from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables import table

_CHUNK_CELLS = 100_000


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    return table.of_text(source.name, partial(_text, source), overrides, "Parquet")


def _text(source: ByteSource) -> Iterator[tuple[str, float]]:
    with source.open() as file:
        try:
            reader, done = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False), 0
            about = reader.metadata
            unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
            source.check_size(max(unpacked, about.num_rows * about.num_columns))
            batch_rows = _CHUNK_CELLS // max(about.num_columns, 1) + 1
            for batch in reader.iter_batches(batch_rows, use_threads=False):
                options = csv.WriteOptions(include_header=not done, delimiter="\t")
                csv.write_csv(_writable(batch), sink := io.BytesIO(), options)
                done += len(batch)
                yield sink.getvalue().decode(errors="replace"), done / max(about.num_rows, done, 1)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"the Parquet file is damaged ({str(error)[:60]!r}): export it again") from None


def _writable(batch: Any) -> Any:
    """The columns that CSV can hold. Floats are widened, so that their text gives back the same values."""
    flat, columns = pa.Table.from_batches([batch]).flatten(), {}
    for index, column in enumerate(flat.columns):
        if pa.types.is_floating(column.type):
            columns[index] = column.cast(pa.float64())
        elif pa.types.is_timestamp(column.type) and column.type.tz:  # a named zone needs a database
            columns[index] = column.cast(pa.timestamp(column.type.unit, "UTC"))
        elif not (pa.types.is_nested(column.type) or "binary" in str(column.type)):
            columns[index] = column
    return pa.Table.from_arrays(list(columns.values()), [flat.column_names[index] for index in columns])
