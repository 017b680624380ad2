"""A recording's tables as CSV or Parquet files, written a batch at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.channels import MOTION
from ingest.errors import InputError
from recordings.export.cells import lines
from recordings.export.replacing import replacing
from recordings.export.tables import FORMATS, TABLES
from recordings.storage.format import READINGS
from recordings.storage.reader import Recording, Track
from stream_core.processor import EPSILON_S
from stream_core.quality import late_non_wear
from stream_core.results import TABLE_FIELDS

_WHOSE = {"sensor": str, "person": str, "site": str, "simulated": bool, "track": str, "recording_s": float}
_ARROW_TYPES = {str: "string", list: "string", bool: "bool", int: "int64", float: "double"}
_BATCH_ROWS, _GROUP_BYTES = 500, 8 << 20

Batch = dict[str, Sequence[Any]]  # by column


def write(recording: Recording, table: str, format: str, path: Path) -> None:
    """One table of all the sensors. An earlier file at `path` stays unless all goes well."""
    for what, given, choices in (("table", table, tables_of(recording)), ("format", format, FORMATS)):
        if given not in choices:
            raise InputError(f"unknown {what} {given[:40]!r}: use one of {', '.join(choices)}")
    columns = _columns(recording, table)
    batches = (batch for track in recording.tracks for batch in _batches(track, table, columns))
    with replacing(path) as partial:
        (_csv if format == "csv" else _parquet)(partial, _WHOSE | columns, batches)


def tables_of(recording: Recording) -> tuple[str, ...]:
    """Each channel that has its own times is a table too."""
    return (*TABLES, *recording.channels)


def _columns(recording: Recording, table: str) -> dict[str, type]:
    if table in TABLE_FIELDS:
        return {key: field.type for key, field in TABLE_FIELDS[table].items()}
    if table == "raw":
        return dict.fromkeys(("t_s", *(column for channel in MOTION for column in channel.columns)), float)
    firsts = (next(track.rows(READINGS + table), {}) for track in recording.tracks)
    return {key: float for first in firsts for key in first}


def _batches(track: Track, table: str, columns: Iterable[str]) -> Iterator[Batch]:
    same = {"sensor": track.sensor, "simulated": track.info.simulated, "track": track.name}
    changing = {key: _changes(track, key) for key in ("person", "site")}
    for batch in _samples(track) if table == "raw" else _rows(track, table, columns):
        t_s = np.array(batch["t_s"], float)
        batch |= {name: [value] * len(t_s) for name, value in same.items()}
        for key, (from_s, values) in changing.items():
            batch[key] = values[np.searchsorted(from_s, t_s + EPSILON_S)].tolist()
        yield batch | {"recording_s": np.round(t_s + track.offset_s, 6).tolist()}


def _changes(track: Track, key: str) -> tuple[list[float], NDArray[np.object_]]:
    """When a setting changed, and its values. The first one given also holds before it was entered."""
    history = ((t_s, methods["settings"].get(key)) for t_s, methods in track.methods)
    given = list(dropwhile(lambda change: change[1] is None, history)) or [(0.0, None)]
    return [t_s for t_s, _ in given[1:]], np.array([value for _, value in given], object)


def _samples(track: Track) -> Iterator[Batch]:
    for block in track.blocks():
        batch: Batch = {"t_s": np.round(block.t + np.arange(len(block)) / block.fs_hz, 6).tolist()}
        for channel in MOTION:
            columns = np.full((len(channel.columns), len(block)), None)
            if (values := block.channels.get(channel.name)) is not None:
                np.copyto(columns, values.T, where=np.isfinite(values.T))
            batch |= dict(zip(channel.columns, columns.tolist(), strict=True))
        yield batch


def _rows(track: Track, table: str, columns: Iterable[str]) -> Iterator[Batch]:
    """A field that came after the recording was made is unknown."""
    source = track.rows(table.removesuffix("s") if table in TABLES else READINGS + table)
    source = late_non_wear.corrected(source) if table == "epochs" else source
    while rows := list(islice(source, _BATCH_ROWS)):
        yield {name: [_flat(row.get(name)) for row in rows] for name in columns}


def _flat(value: Any) -> Any:
    return " ".join(value) if isinstance(value, list) else value


def _csv(path: Path, names: Mapping[str, type], batches: Iterable[Batch]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(lines([name] for name in names))
        file.writelines(lines(batch[name] for name in names) for batch in batches)


def _parquet(path: Path, names: Mapping[str, type], batches: Iterable[Batch]) -> None:
    import pyarrow as pa  # a CSV export need not wait for it to load
    import pyarrow.parquet as pq

    schema = pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in names.items()])
    with pq.ParquetWriter(path, schema, compression="zstd") as writer:
        group, size = [], 0
        for batch in batches:
            group.append(pa.RecordBatch.from_pydict(batch, schema))
            size += group[-1].nbytes + 500 * len(names)  # a column of a few rows is mostly overhead
            if size >= _GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group, size = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group))
