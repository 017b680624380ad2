"""Reads a finished recording. It gives what was stored, and computes nothing."""

import heapq
import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import dropwhile, pairwise
from pathlib import Path
from typing import Any, Literal, Self, cast, overload

import msgspec
import numpy as np
from mcap import records

from ingest.block import Block, check_rate
from ingest.channels import MOTION
from ingest.entry import Entry
from ingest.errors import InputError, naming
from ingest.shared_files import open_shared
from recordings.storage import chunks
from recordings.storage import format as fmt
from recordings.storage.container import packed_records
from recordings.storage.format import Message, TrackInfo
from stream_core.processor import Row
from stream_core.results import (
    Alert,
    Epoch,
    Marker,
    SpanRow,
    StageRow,
    StepRow,
    Summary,
    Window,
    kept_markers,
)

_CHECKED_AT_ONCE = 1000  # chunks, so that a long recording opens quickly. All are checked as they are read
_MOST_HELD_BYTES, _MESSAGE_BYTES = 32 << 20, 200  # while putting messages in order, and what each adds
# Callers keep all the rows of a kind. Parsed, real ones take under 30 times the size of their file.
_ALWAYS_PARSED_BYTES, _MOST_PARSED_RATIO, _VALUE_BYTES = 100 << 20, 100, 50
_SAME_S = 1e-5  # times are stored in microseconds
_FOOTER = struct.Struct("<QQI8s")  # where the summary and its offsets start, its CRC, and the magic


class Unfinished(InputError):
    """The file was cut short. `recordings.storage.build.opened` repairs it."""


def is_recording(path: Path) -> bool:
    try:
        if not path.is_file():  # a look into a pipe would take its first bytes
            return False
        with open_shared(path) as file:
            return file.read(len(fmt.MAGIC)) == fmt.MAGIC
    except OSError:
        return False


class Recording:
    """An open MCAP file, for one thread at a time. It may be renamed or deleted before `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = open_shared(path)
        except OSError as error:
            raise InputError(f"cannot read {path} ({error.strerror})") from None
        try:
            self.about, tracks = self._describe()
        except BaseException:
            self.close()
            raise
        self.tracks = [Track(self, info) for info in tracks]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    @property
    def duration_s(self) -> float:
        return max((track.offset_s + track.info.duration_s for track in self.tracks), default=0.0)

    @property
    def listing(self) -> str:
        """The tracks' names, for a message."""
        return ", ".join(track.name for track in self.tracks)

    @property
    def channels(self) -> list[str]:
        """The names of those that it holds beside motion."""
        kinds = {kind for _, kind in self._topics.values() if kind.startswith(fmt.READINGS)}
        return sorted(kind.removeprefix(fmt.READINGS) for kind in kinds)

    def kinds(self, track: str) -> list[str]:
        return [kind for name, kind in self._topics.values() if name == track]

    def messages(self, only: tuple[str, str] | None = None, from_ns: int = 0) -> Iterator[Message]:
        """All, or one track's of one kind, as they were written, from the first chunk that reaches a time."""
        wanted = {channel for channel, topic in self._topics.items() if only in (None, topic)}
        with self._reading():
            for index in dropwhile(lambda index: index.message_end_time < from_ns, self._chunks):
                yield from self._in_chunk(index, wanted)

    def by_time(
        self, topics: Iterable[str], starting_at: int = 0, ending_at: float = math.inf, reverse: bool = False
    ) -> Iterator[Message]:
        """The messages between two times in ns, both included. A chunk is unpacked when its time comes."""
        named, sign, held = set(map(fmt.split, topics)), -1 if reverse else 1, 0
        wanted = {channel for channel, topic in self._topics.items() if topic in named}
        queue: list[tuple[int, int, float, records.ChunkIndex | Message]] = [
            (-index.message_end_time if reverse else index.message_start_time, sign * at, -math.inf, index)
            for at, index in enumerate(self._chunks)
            if index.message_end_time >= starting_at
            and index.message_start_time <= ending_at
            and not wanted.isdisjoint(index.message_index_offsets)
        ]
        heapq.heapify(queue)
        with self._reading():
            while queue:
                _, place, _, item = heapq.heappop(queue)
                if isinstance(item, Message):
                    held -= len(item.data) + _MESSAGE_BYTES
                    yield item
                    continue
                for number, message in enumerate(self._in_chunk(item, wanted)):
                    if starting_at <= message.at_ns <= ending_at:
                        heapq.heappush(queue, (sign * message.at_ns, place, sign * number, message))
                        if (held := held + len(message.data) + _MESSAGE_BYTES) > _MOST_HELD_BYTES:
                            raise chunks.Oversized(f"it holds over {held >> 20} MiB for one moment")

    def parsed(self, messages: Iterable[Message]) -> Iterator[tuple[Message, Row]]:
        """Each message with its content. Only samples and the status are too many to be kept."""
        room = _ALWAYS_PARSED_BYTES + _MOST_PARSED_RATIO * self._size
        for message in messages:
            data = message.data
            try:
                if message.kind not in (fmt.INPUT, fmt.SAMPLES, fmt.PLACED, fmt.STATUS):
                    values = len(data) - len(data.translate(None, b",[{"))
                    if (room := room - _MESSAGE_BYTES - len(data) - _VALUE_BYTES * values) < 0:
                        raise chunks.Oversized(
                            f"its results unpack to over {_MOST_PARSED_RATIO} times its size"
                        )
                row = msgspec.json.decode(data, type=Row)
            except (ValueError, msgspec.DecodeError, RecursionError):
                with self._reading():
                    raise
            yield message, row

    def _in_chunk(self, index: records.ChunkIndex, wanted: set[int]) -> Iterator[Message]:
        if not wanted.isdisjoint(index.message_index_offsets):
            for record in chunks.contents(chunks.read_at(self._file, index.chunk_start_offset)):
                if isinstance(record, records.Message) and record.channel_id in wanted:
                    yield chunks.message(self._topics[record.channel_id], record)

    def _describe(self) -> tuple[fmt.About, list[TrackInfo]]:
        if self._file.read(len(fmt.MAGIC)) != fmt.MAGIC:
            raise InputError(f"{self.path.name} is not a recording: make one on the Recordings page")
        self._file.seek(-len(fmt.MAGIC), 2)
        if self._file.tell() == 0 or self._file.read() != fmt.MAGIC:
            raise Unfinished(f"{self.path.name} was cut short: upload it on the Recordings page to repair it")
        with self._reading():
            self._size = self._file.tell()
            index = self._read_index()
            self._topics = {one.id: fmt.split(one.topic) for one in index if isinstance(one, records.Channel)}
            self._chunks = [one for one in index if isinstance(one, records.ChunkIndex)]
            ours = [
                one for one in index if isinstance(one, records.MetadataIndex) and one.name == fmt.METADATA
            ]
            about, tracks = fmt.understand(self._metadata(ours[-1])) if ours else (None, None)
            if about is None or tracks is None:
                raise InputError("it is an MCAP file, but not a recording of Kinelive's")
            self._check_chunks()
            return about, tracks

    def _read_index(self) -> list[records.McapRecord]:
        """The library checks no CRC here, and a damaged index would hide results without a word."""
        end = self._file.seek(-_FOOTER.size, 2)
        start, _, crc, _ = _FOOTER.unpack(self._file.read())
        self._file.seek(start)
        if crc and zlib.crc32(self._file.read(max(end + 16 - start, 0))) != crc:  # up to the CRC itself
            raise InputError("its index is damaged: use another copy")
        return list(packed_records(self._file)) if self._file.seek(start) else []

    def _metadata(self, index: records.MetadataIndex) -> dict[str, str]:
        self._file.seek(index.offset)
        if not isinstance(record := next(packed_records(self._file)), records.Metadata):
            raise InputError("its index is damaged: use another copy")
        return record.metadata

    def _check_chunks(self) -> None:
        offsets = sorted(index.chunk_start_offset for index in self._chunks)
        if any(one == other for one, other in pairwise(offsets)):
            raise chunks.Oversized("its index lists a chunk twice")
        chunks.check_size(max((index.uncompressed_size for index in self._chunks), default=0))
        for offset in offsets[:_CHECKED_AT_ONCE]:
            chunks.check_header(self._file, offset)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with naming(self.path.name):
                yield
        except InputError:
            raise
        except Exception as error:  # damage raises whatever the library or the decompressor trips over
            raise InputError(
                f"{self.path.name} is damaged ({type(error).__name__}): use another copy"
            ) from None


class Track:
    """One sensor's stream. `offset_s` is how long after the recording's first sample its own came."""

    def __init__(self, recording: Recording, info: TrackInfo) -> None:
        self._recording, self.info, self.name, self.sensor = recording, info, info.name, info.sensor
        self.file_clock = recording.about.file_clock
        self.offset_s = info.started_at - recording.about.started_at

    @cached_property
    def summary(self) -> Summary:
        """As in `summary.json`."""
        if not (summaries := list(self.rows(fmt.SUMMARY))):
            raise InputError(f"{self._recording.path.name} is damaged (no summary): use another copy")
        return cast(Summary, summaries[-1])

    @cached_property
    def methods(self) -> list[tuple[float, Row]]:
        """Each state of the methods and settings, with the time from which it held."""
        zero_ns, topic = self._ns(0), fmt.topic(self.name, fmt.SHOWN + "methods")
        shown = self._recording.parsed(self._recording.by_time([topic], starting_at=zero_ns))
        return [((message.at_ns - zero_ns) / 1e9, row["value"]) for message, row in shown]

    @cached_property
    def kinds(self) -> list[str]:
        return self._recording.kinds(self.name)

    @property
    def is_compact(self) -> bool:
        """Whether it is stored in format 2, as an import is: its samples once, and no windows."""
        return fmt.PLACED in self.kinds

    @overload
    def rows(self, kind: Literal["epoch"]) -> Iterator[Epoch]: ...
    @overload
    def rows(self, kind: Literal["window"]) -> Iterator[Window]: ...
    @overload
    def rows(self, kind: Literal["step"]) -> Iterator[StepRow]: ...
    @overload
    def rows(self, kind: Literal["stage"]) -> Iterator[StageRow]: ...
    @overload
    def rows(self, kind: Literal["span"]) -> Iterator[SpanRow]: ...
    @overload
    def rows(self, kind: Literal["alert"]) -> Iterator[Alert]: ...
    @overload
    def rows(self, kind: Literal["marker"]) -> Iterator[Marker]: ...
    @overload
    def rows(self, kind: str) -> Iterator[Mapping[str, Any]]: ...
    def rows(self, kind: str) -> Iterator[Mapping[str, Any]]:
        """The rows of one kind, as they were given out live. A row lacks the fields that came after it.

        Stages come in their final state. One that was running at the end ends there.
        """
        rows = (row for _, row in self._recording.parsed(self._messages(kind)))
        if kind == "marker":
            return iter(kept_markers(cast(Iterator[Marker], rows)))
        if kind != "stage":
            return rows
        final = {row["index"]: row for row in (*rows, *self.summary["stages"])}.values()
        ended = {"end_s": self.info.duration_s}
        return (row if row["end_s"] is not None else {**row, **ended} for row in final)

    def blocks(self, from_s: float | None = None) -> Iterator[Block]:
        """The samples in g, uncalibrated and timed like the rows, up to a second at a time.

        With `from_s`, they begin with the block that reaches past that time.
        """
        kind = fmt.PLACED if self.is_compact else fmt.SAMPLES
        messages = self._messages(kind)
        if from_s is not None:
            first = self.latest(kind, from_s)
            first_ns = self._ns(first[0] - _SAME_S if first else 0.0)
            messages = self._recording.by_time([fmt.topic(self.name, kind)], first_ns)
        rows = (row for _, row in self._recording.parsed(messages))
        try:
            for block in self._placed(rows) if self.is_compact else map(to_block, rows):
                if from_s is None or block.end > from_s + _SAME_S:
                    yield block
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, ArithmeticError, msgspec.DecodeError):
            name = self._recording.path.name
            raise InputError(f"{name} is damaged (its samples): use another copy") from None

    def _placed(self, rows: Iterable[Row]) -> Iterator[Block]:
        inputs: Iterator[Message] | None = None
        position, packet = None, None
        for row in rows:
            if "position" not in row:
                yield to_block(row)
                continue
            place = msgspec.convert(row, fmt.Placement)
            check_rate(place.fs_hz)
            if place.position != position:
                inputs = inputs or self._packets(place.arrived_s)
                position, packet = place.position, _packet_at(inputs, place.position)
            if packet is None or place.first + place.count > len(packet):
                raise LookupError("no input holds them")
            yield from _seconds(packet, place)

    def _packets(self, from_s: float) -> Iterator[Message]:
        from_ns = fmt.to_ns(self.info.started_at + from_s - _SAME_S)
        return filter(fmt.holds_bare_block, self._recording.messages((self.name, fmt.INPUT), from_ns))

    def entries(self) -> Iterator[Entry]:
        """The inputs, from which a new `Sensor` works out all the rest again."""
        return map(fmt.to_entry, self._messages(fmt.INPUT))

    def since(self, kinds: Iterable[str], t_s: float) -> Iterator[tuple[float, str, bytes]]:
        """The time, kind and JSON of each message from a time on, in order of time."""
        return self._timed(kinds, starting_at=self._ns(t_s))

    def latest(self, kind: str, t_s: float) -> tuple[float, str, bytes] | None:
        return next(self._timed([kind], ending_at=self._ns(t_s), reverse=True), None)

    def _timed(self, kinds: Iterable[str], **where: Any) -> Iterator[tuple[float, str, bytes]]:
        topics, zero_ns = [fmt.topic(self.name, kind) for kind in kinds], self._ns(0)
        for message in self._recording.by_time(topics, **where):
            yield (message.at_ns - zero_ns) / 1e9, message.kind, message.data

    def _messages(self, kind: str) -> Iterator[Message]:
        return self._recording.messages((self.name, kind))

    def _ns(self, t_s: float) -> int:
        return fmt.to_ns(self.info.started_at) + fmt.to_ns(t_s)


def _seconds(packet: Block, place: fmt.Placement) -> Iterator[Block]:
    """The samples that are placed, cut at each whole second."""
    seconds = range(math.floor(place.t_s), math.ceil(place.t_s + place.count / place.fs_hz))
    cuts = (math.ceil((t_s - place.t_s - _SAME_S) * place.fs_hz) for t_s in seconds)
    for start, stop in pairwise([0, *(cut for cut in cuts if 0 < cut < place.count), place.count]):
        channels = {
            name: it[place.first + start : place.first + stop] for name, it in packet.channels.items()
        }
        yield Block(place.t_s + start / place.fs_hz, place.fs_hz, channels)


def _packet_at(inputs: Iterator[Message], position: int) -> Block | None:
    return next((fmt.to_entry(each).block for each in inputs if fmt.position_of(each) == position), None)


def to_block(row: Mapping[str, Any]) -> Block:
    channels = {channel.name: np.array(row[channel.name], float) for channel in MOTION if channel.name in row}
    return Block(row["t_s"], row["fs_hz"], channels)
