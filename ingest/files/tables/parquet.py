"""Parquet files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import csv, parquet

from ingest.errors import InputError
from ingest.files.blob import Blob
from ingest.files.overrides import Overrides
from ingest.files.samples import PLAIN, Samples
from ingest.files.tables import table

_CHUNK_CELLS = 100_000


def read(blob: Blob, given: Overrides) -> Samples:
    samples = table.of_text(blob.name, partial(_text, blob), given)
    return replace(samples, format="Parquet") if samples.format == PLAIN else samples


def _text(blob: Blob) -> Iterator[tuple[str, float]]:
    with blob.open() as file:
        try:
            source, done = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False), 0
            about = source.metadata
            unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
            blob.check_size(max(unpacked, about.num_rows * about.num_columns))
            for batch in source.iter_batches(
                _CHUNK_CELLS // max(about.num_columns, 1) + 1, use_threads=False
            ):
                sink, options = (
                    pa.BufferOutputStream(),
                    csv.WriteOptions(include_header=not done, delimiter="\t"),
                )
                csv.write_csv(_writable(batch), sink, options)
                done += len(batch)
                yield (
                    sink.getvalue().to_pybytes().decode(errors="replace"),
                    done / max(about.num_rows, done, 1),
                )
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"the Parquet file is damaged ({str(error)[:60]!r}): export it again") from None


def _writable(batch: Any) -> Any:
    """Floats are widened first, so that their text gives back the very same values."""
    flat, columns = pa.Table.from_batches([batch]).flatten(), {}
    for index, column in enumerate(flat.columns):
        if pa.types.is_floating(column.type):
            columns[index] = column.cast(pa.float64())
        elif pa.types.is_timestamp(column.type) and column.type.tz:  # a named zone needs a database
            columns[index] = column.cast(pa.timestamp(column.type.unit, "UTC"))
        elif not (pa.types.is_nested(column.type) or "binary" in str(column.type)):
            columns[index] = column
    return pa.Table.from_arrays(list(columns.values()), [flat.column_names[index] for index in columns])
