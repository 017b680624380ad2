"""Makes recordings without a server: from samples, from another recording, or from a torn one."""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.topics import FLUSH
from recordings.storage import format as fmt
from recordings.storage.container import Container, pack, read_about, read_through
from recordings.storage.format import About
from recordings.storage.reader import Recording, Unfinished
from recordings.storage.rerun import corrected
from recordings.storage.track_writer import TrackWriter
from stream_core.segment import Segment

Item = Block | Mapping[str, Any] | tuple[str, bytes]
"""Samples, changes of settings, or the kind and payload of any other message."""

_FLUSH_BYTES = 4 << 20
_CUT_SHORT = "The file was cut short. Its results were worked out again from the samples that were left."


def build(path: Path, about: About, streams: Mapping[str, Iterable[Item]]) -> None:
    """A recording of each sensor's items, which all start at `about.started_at`, or else now."""
    started_at = about.started_at or time.time()
    write(path, about, (as_entries(sensor, items, started_at) for sensor, items in streams.items()))


def write(
    path: Path, about: About, streams: Iterable[Iterable[Entry]], finished: Callable[[], About] | None = None
) -> None:
    """Each stream is one sensor's entries, and makes a track for each start from zero.

    `finished` gives what replaces `about` once the streams have been read.
    """
    writers: list[TrackWriter] = []
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            container = Container(draft := Path(folder, "draft"), about)
            try:
                for message in (message for entries in streams for message in _written(entries, writers)):
                    container.add(message)
                    if container.unflushed_bytes > _FLUSH_BYTES:
                        container.flush()
                container.flush()
            finally:
                container.abandon()
            if not (tracks := [info for writer in writers if (info := writer.info)]):
                raise InputError("it holds no samples")
            pack(read_through(draft), tracks, path, finished() if finished else about)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None


def _written(entries: Iterable[Entry], writers: list[TrackWriter]) -> Iterator[fmt.Message]:
    writer = None
    for position, entry in enumerate(entries, 1):
        if segment := Segment(entry.sensor, 0) if writer is None else writer.successor:
            writer = TrackWriter(fmt.track_name(segment.sensor, len(writers) + 1))  # `pack` renumbers
            writers.append(writer)
            yield from writer.open(segment)
        assert writer is not None
        yield from writer.write(entry._replace(position=position))
    if writer is not None:
        yield from writer.close()


def as_entries(sensor: str, items: Iterable[Item], started_at: float) -> Iterator[Entry]:
    """As a sensor would have sent them, in numbered packets that end on whole seconds.

    Format 1 stores each packet as JSON, for a later re-analysis. The pipeline takes its block as it is.
    """
    first_t: float | None = None
    at, seq = started_at, 0
    for item in items:
        if not isinstance(item, Block):
            kind, payload = item if isinstance(item, tuple) else ("config", msgspec.json.encode(item))
            yield Entry(0, round(at, 6), sensor, kind, payload)
            continue
        if item.own_channel is not None:  # it is timed from the first sample, and comes after that
            payload = packets.encode_readings(item, first_t or 0.0)
            yield Entry(0, round(at, 6), sensor, item.own_channel.name, payload)
            continue
        first_t = item.t if first_t is None else first_t
        for start in range(0, len(item), size := max(round(item.fs_hz), 1)):
            part = item.cut(start, start + size)
            at, seq = started_at + part.end - first_t, seq + 1
            packet = Block(part.t, part.fs_hz, part.channels, seq)
            yield Entry(0, round(at, 6), sensor, "raw", packets.encode_json(packet), block=packet)
    yield Entry(0, round(at, 6), sensor, FLUSH, b"")


@contextmanager
def opened(path: Path) -> Iterator[Recording]:
    """A recording, repaired in a temporary copy if it was cut short."""
    with tempfile.TemporaryDirectory(prefix="kinelive-") as folder:
        try:
            recording = Recording(path)
        except Unfinished:
            repair(path, whole := Path(folder, path.name))
            recording = Recording(whole)
        with recording:
            yield recording


def repair(torn: Path, path: Path) -> None:
    """Work out the results again from the inputs that are left, so that the two agree."""

    def inputs() -> Iterator[fmt.Message]:
        return (message for message in read_through(torn) if message.kind == fmt.INPUT)

    def entries(track: str) -> Iterator[Entry]:
        return corrected((fmt.to_entry(message) for message in inputs() if message.track == track), {})

    try:
        about, tracks = read_about(torn), dict.fromkeys(message.track for message in inputs())
        in_order = sorted(tracks, key=lambda track: (len(track), track))  # a, a#2, … a#10
        write(path, about.changed(warnings=[*about.warnings, _CUT_SHORT]), map(entries, in_order))
    except InputError as error:
        raise InputError(f"{torn.name} was cut short and cannot be repaired, as {error}") from None
