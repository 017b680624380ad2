"""A recording's tables as CSV or Parquet files, written a batch at a time."""

import csv
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError
from recordings.export.cells import cell
from recordings.export.tables import FORMATS, TABLES
from recordings.storage.reader import Recording, Track
from recordings.storage.schemas import TEXT_FIELDS
from stream_core.gait.processor import STEP_FIELDS
from stream_core.processor import EPSILON_S
from stream_core.processors import EPOCH_FIELDS
from stream_core.protocol.table import STAGE_FIELDS

_CHANNELS = {"acc": "{}_g", "gyr": "gyr_{}_rad_s", "mag": "mag_{}"}
_COLUMNS = {
    "raw": ("t_s", *(name.format(axis) for name in _CHANNELS.values() for axis in "xyz")),
    "epochs": EPOCH_FIELDS,
    "steps": STEP_FIELDS,
    "stages": STAGE_FIELDS,
}

_WHOSE = ("sensor", "person", "site", "simulated", "track", "recording_s")
_TYPES = {  # all others are doubles
    **dict.fromkeys((*TEXT_FIELDS, "sensor", "track", "flags", "assumed"), "string"),
    **{"simulated": "bool", "superseded": "bool", "index": "int64", "steps": "int64"},
}
_BATCH_ROWS, _GROUP_BYTES = 500, 8 << 20

Batch = dict[str, Sequence[Any]]  # by column


def write(recording: Recording, table: str, format: str, path: Path) -> None:
    """One table of all the sensors. An earlier file at `path` stays unless all goes well."""
    for what, given, choices in (("table", table, TABLES), ("format", format, FORMATS)):
        if given not in choices:
            raise InputError(f"unknown {what} {given[:40]!r}: use one of {', '.join(choices)}")
    batches = (batch for track in recording.tracks for batch in _batches(track, table))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            partial = Path(folder, "table")
            (_csv if format == "csv" else _parquet)(partial, (*_WHOSE, *_COLUMNS[table]), batches)
            partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror or error}): choose another --out") from None


def _batches(track: Track, table: str) -> Iterator[Batch]:
    same = {"sensor": track.sensor, "simulated": track.info.simulated, "track": track.name}
    changing = {key: _changes(track, key) for key in ("person", "site")}
    for batch in _samples(track) if table == "raw" else _results(track, table):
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
        for channel, name in _CHANNELS.items():
            columns = np.full((3, len(block)), None)
            if (values := getattr(block, channel)) is not None:
                np.copyto(columns, values.T, where=np.isfinite(values.T))
            batch |= {name.format(axis): column for axis, column in zip("xyz", columns.tolist(), strict=True)}
        yield batch


def _results(track: Track, table: str) -> Iterator[Batch]:
    """A field that came after the recording was made is unknown."""
    source = track.rows(table.removesuffix("s"))
    while rows := list(islice(source, _BATCH_ROWS)):
        yield {name: [_flat(row.get(name)) for row in rows] for name in _COLUMNS[table]}


def _flat(value: Any) -> Any:
    return " ".join(value) if isinstance(value, list) else value


def _csv(path: Path, names: Sequence[str], batches: Iterable[Batch]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for batch in batches:
            writer.writerows(zip(*(_cells(batch[name]) for name in names), strict=True))


def _cells(column: Sequence[Any]) -> Iterable[object]:
    texts = {value: cell(value) for value in set(column) if isinstance(value, str)}  # each text once
    return map(texts.get, column, column) if texts else column


def _parquet(path: Path, names: Sequence[str], batches: Iterable[Batch]) -> None:
    import pyarrow as pa  # a CSV export need not wait for it to load
    import pyarrow.parquet as pq

    schema = pa.schema([(name, _TYPES.get(name, "double")) for name in names])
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
