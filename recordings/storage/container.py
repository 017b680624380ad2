"""Writes messages to an MCAP file as they come, and reads back whatever is whole of one."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.stream_reader import StreamReader

from ingest.errors import InputError
from ingest.shared_files import open_shared
from recordings.storage import chunks
from recordings.storage import format as fmt
from recordings.storage.format import About, Message

MAX_CHANNELS = 65_535
_LEVEL = -20  # of Zstandard: quick rather than small, since all is packed again at the end
_INDEX_BYTES = 16  # that follow a finished file's chunk for each of its messages, and are not compressed


def as_bytes(*written: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in written:
        record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]


HEAD = fmt.MAGIC + as_bytes(records.Header(profile="", library="kinelive"))


class Container:
    """An MCAP file that only grows, and so has no index."""

    def __init__(self, path: Path, about: About) -> None:
        self._file = path.open("wb")
        self._channels: dict[tuple[str, str], int] = {}
        self._records: list[bytes] = []
        self._times_ns: list[int] = []
        self.unflushed_bytes = 0
        self._file.write(HEAD + as_bytes(records.Metadata(fmt.METADATA, fmt.describe(about, None))))

    def add(self, messages: Iterable[Message]) -> None:
        for track, kind, at_ns, data in messages:
            if (channel := self._channels.get((track, kind))) is None:
                channel = self._channels[track, kind] = len(self._channels) + 1
                self._records.append(
                    as_bytes(records.Channel(channel, fmt.topic(track, kind), "json", {}, 0))
                )
            self._records.append(chunks.message_record(channel, at_ns, data))
            self._times_ns.append(at_ns)
            self.unflushed_bytes += len(data)

    def flush(self) -> None:
        """Hand the system a chunk. Only this ends one, so no crash parts an input from its results."""
        if self._records:
            self._file.write(
                as_bytes(chunks.packed(self._records, min(self._times_ns), max(self._times_ns), _LEVEL))
            )
        self._records, self._times_ns, self.unflushed_bytes = [], [], 0
        self._file.flush()

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """What was not flushed is lost."""
        with suppress(OSError):  # the full disk that is the reason for giving up
            self._file.close()


def read_about(path: Path) -> About:
    """The description at the start of a file, which a torn one has too."""
    with _until_damage(path) as file:
        for record in packed_records(file):
            if isinstance(record, records.Metadata) and record.name == fmt.METADATA:
                return fmt.understand(record.metadata)[0]
    raise InputError("it is not a recording of Kinelive's")


def read_through(path: Path, *, trusted: bool = False) -> Iterator[Message]:
    """The messages in the order written, up to the file's end or its first damage.

    Only a `trusted` file may hold more of them than a finished one of its size could.
    """
    topics: dict[int, tuple[str, str]] = {}
    count = 0
    with _until_damage(path) as file:
        for outer in packed_records(file):
            most = chunks.MAX_CHUNK_RECORDS + file.tell() // _INDEX_BYTES
            for record in chunks.contents(outer) if isinstance(outer, records.Chunk) else [outer]:
                if isinstance(record, records.Channel):
                    topics[record.id] = fmt.split(record.topic)
                elif isinstance(record, records.Message):
                    if (count := count + 1) > most and not trusted:
                        raise chunks.Oversized("it holds more messages than it has room to list")
                    yield chunks.message(topics[record.channel_id], record)


def packed_records(file: IO[bytes]) -> Iterator[records.McapRecord]:
    """The records from a file's present position on, with its chunks left packed."""
    return StreamReader(
        file,
        skip_magic=file.tell() > 0,
        emit_chunks=True,
        validate_crcs=True,
        record_size_limit=chunks.MAX_CHUNK_BYTES,
    ).records


@contextmanager
def _until_damage(path: Path) -> Iterator[IO[bytes]]:
    with open_shared(path) as file:
        try:
            yield file
        except (OSError, InputError):
            raise
        except Exception:  # a torn end raises whatever the library or the decompressor trips over
            return
