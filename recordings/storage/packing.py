"""Writes a finished recording. Each chunk holds one topic, which makes seeking fast."""

import os
import secrets
import struct
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from pathlib import Path
from typing import IO

import msgspec
from mcap import records
from mcap.opcode import Opcode

from ingest.errors import InputError
from ingest.shared_files import replace_file
from recordings.storage import chunks, container
from recordings.storage import format as fmt
from recordings.storage.container import as_bytes
from recordings.storage.format import About, Message, TrackInfo
from recordings.storage.schemas import schema

_CHUNK_BYTES, _CHUNK_MESSAGES = 256 << 10, 128  # a look-up parses a whole chunk
_MESSAGE_INDEX = struct.Struct("<BQHI")  # opcode, length, channel, and the length of the entries
_FOOTER_HEAD = struct.Struct("<BQQQ")  # opcode, length, and where the summary and its offsets start
_FOOTER_BYTES = 20


@dataclass(slots=True)
class _Topic:
    channel: int
    schema: bytes
    count: int = 0  # of its messages in chunks
    times_ns: list[int] = field(default_factory=list)  # of those that wait for one
    records: list[bytes] = field(default_factory=list)
    size: int = 0


def pack(messages: Iterable[Message], tracks: Sequence[TrackInfo], path: Path, about: About) -> None:
    """Write a finished recording of these tracks, numbered afresh. `path` changes only if all goes well."""
    names = {track.name for track in tracks}
    try:
        with tempfile.TemporaryFile(prefix=".partial-", dir=path.parent) as spool:
            packer = Packer(spool)
            packer.add(message for message in messages if message.track in names)
            packer.finish(tracks, path, about)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None


class Packer:
    """Chunks wait in the file `spool`, since the description that goes before them is known last."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._topics: dict[tuple[str, str], _Topic] = {}
        self._chunks: list[tuple[int, records.ChunkIndex]] = []  # by channel, with offsets in the spool

    def add(self, messages: Iterable[Message]) -> None:
        for track, kind, at_ns, data in messages:
            if (topic := self._topics.get((track, kind))) is None:
                if len(self._topics) == container.MAX_CHANNELS:
                    raise InputError("it has more tracks than a recording can hold")
                topic = self._topics[track, kind] = _Topic(len(self._topics) + 1, schema(kind, data))
            topic.times_ns.append(at_ns)
            topic.records.append(chunks.message_record(topic.channel, at_ns, data))
            topic.size += len(data)
            if topic.size > _CHUNK_BYTES or len(topic.records) == _CHUNK_MESSAGES:
                self._end_chunk(topic)

    def finish(self, tracks: Sequence[TrackInfo], path: Path, about: About) -> None:
        """As `pack`, but it raises `OSError`."""
        renamed = _numbered(tracks)
        topics = {(renamed[of].name, kind): it for (of, kind), it in self._topics.items() if of in renamed}
        for topic in topics.values():
            self._end_chunk(topic)
        about = about.changed(started_at=min((each.started_at for each in tracks), default=about.started_at))
        version = 2 if any(kind == fmt.PLACED for _, kind in topics) else 1
        partial = path.with_name(f".{secrets.token_hex(4)}.partial")
        try:
            with partial.open("wb") as file:
                self._write(file, fmt.describe(about, list(renamed.values()), version), topics)
                file.flush()
                os.fsync(file.fileno())
            replace_file(partial, path)
        finally:
            partial.unlink(missing_ok=True)

    def _end_chunk(self, topic: _Topic) -> None:
        if not (count := len(topic.records)):
            return
        chunk = chunks.packed(topic.records, min(topic.times_ns), max(topic.times_ns))
        places = zip(topic.times_ns, accumulate(map(len, topic.records), initial=0), strict=False)
        entries = struct.pack(f"<{2 * count}Q", *chain.from_iterable(places))
        listing = _MESSAGE_INDEX.pack(Opcode.MESSAGE_INDEX, 6 + len(entries), topic.channel, len(entries))
        index = records.ChunkIndex(
            chunk_start_offset=self._spool.tell(),
            chunk_length=self._spool.write(as_bytes(chunk)),
            message_index_length=self._spool.write(listing + entries),
            message_index_offsets={},
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            uncompressed_size=chunk.uncompressed_size,
        )
        self._chunks.append((topic.channel, index))
        topic.count, topic.times_ns, topic.records, topic.size = topic.count + count, [], [], 0

    def _write(
        self, file: IO[bytes], about: dict[str, str], topics: Mapping[tuple[str, str], _Topic]
    ) -> None:
        schemas, channels = _declared(topics)
        file.write(container.HEAD)
        at, length = file.tell(), file.write(as_bytes(records.Metadata(fmt.METADATA, about)))
        file.write(as_bytes(*schemas, *channels))
        counts = {topic.channel: topic.count for topic in topics.values()}
        indexes = [self._copy(channel, index, file) for channel, index in self._chunks if channel in counts]
        file.write(as_bytes(records.DataEnd(0)))
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(channels),
            channel_message_counts=counts,
            chunk_count=len(indexes),
            message_count=sum(counts.values()),
            message_start_time=min((index.message_start_time for index in indexes), default=0),
            message_end_time=max((index.message_end_time for index in indexes), default=0),
            metadata_count=1,
            schema_count=len(schemas),
        )
        groups = {
            Opcode.SCHEMA: as_bytes(*schemas),
            Opcode.CHANNEL: as_bytes(*channels),
            Opcode.STATISTICS: as_bytes(statistics),
            Opcode.CHUNK_INDEX: as_bytes(*indexes),
            Opcode.METADATA_INDEX: as_bytes(records.MetadataIndex(at, length, fmt.METADATA)),
        }
        file.write(_summary(groups, file.tell()))

    def _copy(self, channel: int, index: records.ChunkIndex, file: IO[bytes]) -> records.ChunkIndex:
        self._spool.seek(index.chunk_start_offset)
        at = file.tell()
        file.write(self._spool.read(index.chunk_length + index.message_index_length))
        return replace(index, chunk_start_offset=at, message_index_offsets={channel: at + index.chunk_length})


def _numbered(tracks: Sequence[TrackInfo]) -> dict[str, TrackInfo]:
    """By their present names."""
    numbers: Counter[str] = Counter()
    renamed = {}
    for track in tracks:
        numbers[track.sensor] += 1
        name = fmt.track_name(track.sensor, numbers[track.sensor])
        renamed[track.name] = msgspec.structs.replace(track, name=name)
    return renamed


def _declared(topics: Mapping[tuple[str, str], _Topic]) -> tuple[list[records.Schema], list[records.Channel]]:
    """Channels share a schema where they can."""
    numbers: dict[tuple[str, bytes], int] = {}
    channels = []
    for (track, kind), topic in topics.items():
        number = numbers.setdefault((kind, topic.schema), len(numbers) + 1)
        channels.append(records.Channel(topic.channel, fmt.topic(track, kind), "json", {}, number))
    schemas = [
        records.Schema(n, data, "jsonschema", f"kinelive.{kind}") for (kind, data), n in numbers.items()
    ]
    return schemas, channels


def _summary(groups: Mapping[Opcode, bytes], start: int) -> bytes:
    """All that follows the data, which ends at `start`."""
    *starts, end = accumulate(map(len, groups.values()), initial=start)
    offsets = (
        records.SummaryOffset(opcode, at, len(group))
        for (opcode, group), at in zip(groups.items(), starts, strict=True)
    )
    footer = _FOOTER_HEAD.pack(Opcode.FOOTER, _FOOTER_BYTES, start, end)
    checked = b"".join([*groups.values(), as_bytes(*offsets), footer])
    return checked + zlib.crc32(checked).to_bytes(4, "little") + fmt.MAGIC
