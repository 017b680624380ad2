"""Writes messages to an MCAP file, and reads back whatever is whole of one."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from ingest.errors import InputError
from recordings.storage import format as fmt
from recordings.storage.format import About, Message, TrackInfo
from recordings.storage.schemas import schema

MAX_RECORD_BYTES = 256 << 20
_NEVER = 1 << 62  # chunks end only at `flush`, so that a crash cannot part an input from its results


class Container:
    def __init__(self, path: Path, about: About, tracks: list[TrackInfo] | None = None) -> None:
        self._file = path.open("wb")
        self._writer = Writer(self._file, chunk_size=_NEVER)
        self._channels: dict[tuple[str, str], int] = {}
        self.unflushed_bytes = 0
        self._writer.start(library="kinelive")
        self._writer.add_metadata(fmt.METADATA, fmt.describe(about, tracks))

    def add(self, message: Message) -> None:
        track, kind, at_ns, data = message
        if (track, kind) not in self._channels:
            described = self._writer.register_schema(f"kinelive.{kind}", "jsonschema", schema(kind, data))
            self._channels[track, kind] = self._writer.register_channel(
                fmt.topic(track, kind), "json", described
            )
        self._writer.add_message(self._channels[track, kind], at_ns, data, at_ns)
        self.unflushed_bytes += len(data)

    def flush(self) -> None:
        """End the chunk, and hand it to the system."""
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._file.flush()
        self.unflushed_bytes = 0

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def finish(self) -> None:
        with self._file:
            self._writer.finish()  # type: ignore[no-untyped-call]
            self._file.flush()
            self.sync()

    def abandon(self) -> None:
        with suppress(OSError):  # the full disk that is the reason for giving up
            self._file.close()


def read_about(path: Path) -> About:
    """The description at the start of a file, which a torn one has too."""
    for record in _records(path):
        if isinstance(record, records.Metadata) and record.name == fmt.METADATA:
            return fmt.understand(record.metadata)[0]
    raise InputError("it is not a recording of Kinelive's")


def read_through(path: Path) -> Iterator[Message]:
    """The messages in the order written, up to the file's end or its first damage."""
    topics: dict[int, tuple[str, str]] = {}
    for record in _records(path):
        if isinstance(record, records.Channel):
            topics[record.id] = fmt.split(record.topic)
        elif isinstance(record, records.Message):
            yield Message(*topics[record.channel_id], record.log_time, record.data)


def _records(path: Path) -> Iterator[records.McapRecord]:
    with path.open("rb") as file:
        try:
            yield from StreamReader(file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES).records
        except OSError:
            raise
        except Exception:  # a torn end raises whatever the library or the decompressor trips over
            return
