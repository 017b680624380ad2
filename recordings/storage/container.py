"""Writes messages to an MCAP file, and reads back whatever is whole of one."""

import os
import secrets
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import msgspec
from mcap import records
from mcap.stream_reader import StreamReader
from mcap.writer import Writer

from ingest.errors import InputError
from ingest.shared_files import open_shared, replace_file
from recordings.storage import chunks
from recordings.storage import format as fmt
from recordings.storage.format import About, Message, TrackInfo
from recordings.storage.schemas import schema

_INDEX_BYTES = 16  # that follow a chunk for each of its messages, and are not compressed
_CHUNK_BYTES, _CHUNK_MESSAGES = 256 << 10, 128  # a look-up parses a whole chunk
_NEVER = 1 << 62  # chunks end only at `flush`, so that a crash cannot part an input from its results


class Container:
    """An MCAP file that is being written."""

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
    with _until_damage(path) as file:
        for record in packed_records(file):
            if isinstance(record, records.Metadata) and record.name == fmt.METADATA:
                return fmt.understand(record.metadata)[0]
    raise InputError("it is not a recording of Kinelive's")


def read_through(path: Path) -> Iterator[Message]:
    """The messages in the order written, up to the file's end or its first damage."""
    topics: dict[int, tuple[str, str]] = {}
    count = 0
    with _until_damage(path) as file:
        for outer in packed_records(file):
            most = chunks.MAX_CHUNK_RECORDS + file.tell() // _INDEX_BYTES
            for record in chunks.contents(outer) if isinstance(outer, records.Chunk) else [outer]:
                if isinstance(record, records.Channel):
                    topics[record.id] = fmt.split(record.topic)
                elif isinstance(record, records.Message):
                    if (count := count + 1) > most:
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


def pack(messages: Iterable[Message], tracks: Sequence[TrackInfo], path: Path, about: About) -> None:
    """Write a finished recording of these tracks, numbered afresh. `path` changes only if all goes well.

    Each chunk holds one topic, which makes seeking fast.
    """
    numbers: Counter[str] = Counter()
    renamed: dict[str, TrackInfo] = {}
    for track in tracks:
        numbers[track.sensor] += 1
        name = fmt.track_name(track.sensor, numbers[track.sensor])
        renamed[track.name] = msgspec.structs.replace(track, name=name)
    about = about.changed(started_at=min((track.started_at for track in tracks), default=about.started_at))
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        container = Container(partial, about, list(renamed.values()))
        try:
            kept = (m._replace(track=renamed[m.track].name) for m in messages if m.track in renamed)
            _by_topic(kept, container)
            container.finish()
        finally:
            container.abandon()
        replace_file(partial, path)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None
    finally:
        partial.unlink(missing_ok=True)


def _by_topic(messages: Iterable[Message], container: Container) -> None:
    waiting: defaultdict[tuple[str, str], list[Message]] = defaultdict(list)
    sizes: Counter[tuple[str, str]] = Counter()

    def write(topic: tuple[str, str]) -> None:
        for message in waiting.pop(topic):
            container.add(message)
        container.flush()
        del sizes[topic]

    for message in messages:
        topic = message.track, message.kind
        waiting[topic].append(message)
        sizes[topic] += len(message.data)
        if sizes[topic] > _CHUNK_BYTES or len(waiting[topic]) >= _CHUNK_MESSAGES:
            write(topic)
    for topic in list(waiting):
        write(topic)
