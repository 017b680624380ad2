"""Reads a finished recording. It gives what was stored, and computes nothing."""

import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self, cast, overload

import msgspec
import numpy as np
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.reader import SeekingReader
from mcap.stream_reader import breakup_chunk

from ingest.block import Block
from ingest.channels import MOTION
from ingest.entry import Entry
from ingest.errors import InputError, naming
from recordings.storage import format as fmt
from recordings.storage.container import MAX_RECORD_BYTES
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

_RECORD_HEAD_BYTES = 9
_FOOTER = struct.Struct("<QQI8s")  # where the summary and its offsets start, its CRC, and the magic


class Unfinished(InputError):
    """The file was cut short. `recordings.storage.build.opened` repairs it."""


def is_recording(path: Path) -> bool:
    try:
        if not path.is_file():  # a look into a pipe would take its first bytes
            return False
        with path.open("rb") as file:
            return file.read(len(fmt.MAGIC)) == fmt.MAGIC
    except OSError:
        return False


class Recording:
    """An open MCAP file, for one thread at a time. It may be renamed or deleted before `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("rb")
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

    def messages(self, only: tuple[str, str] | None = None) -> Iterator[Message]:
        """All, or one track's of one kind, as they were written.

        The library's own way to do this reads every chunk into memory before it gives a message.
        """
        wanted = {channel for channel, topic in self._topics.items() if only in (None, topic)}
        with self._reading():
            for index in self._index.chunk_indexes:
                if not wanted.isdisjoint(index.message_index_offsets):
                    self._file.seek(index.chunk_start_offset + _RECORD_HEAD_BYTES)
                    chunk = records.Chunk.read(ReadDataStream(self._file))
                    for record in breakup_chunk(chunk, validate_crc=True):
                        if isinstance(record, records.Message) and record.channel_id in wanted:
                            yield Message(*self._topics[record.channel_id], record.log_time, record.data)

    def by_time(self, topics: Iterable[str], **where: Any) -> Iterator[Message]:
        """`where` takes the options of the MCAP reader."""
        with self._reading():
            for _, channel, message in self._reader.iter_messages(set(topics), **where):
                yield Message(*fmt.split(channel.topic), message.log_time, message.data)

    def _describe(self) -> tuple[fmt.About, list[TrackInfo]]:
        if self._file.read(len(fmt.MAGIC)) != fmt.MAGIC:
            raise InputError(f"{self.path.name} is not a recording: make one on the Recordings page")
        self._file.seek(-len(fmt.MAGIC), 2)
        if self._file.tell() == 0 or self._file.read() != fmt.MAGIC:
            raise Unfinished(f"{self.path.name} was cut short: upload it on the Recordings page to repair it")
        with self._reading():
            self._check_index()
            self._file.seek(0)
            self._reader = SeekingReader(self._file, validate_crcs=True, record_size_limit=MAX_RECORD_BYTES)
            ours = [record.metadata for record in self._reader.iter_metadata() if record.name == fmt.METADATA]
            about, tracks = fmt.understand(ours[-1]) if ours else (None, None)
            if about is None or tracks is None or (index := self._reader.get_summary()) is None:
                raise InputError("it is an MCAP file, but not a recording of Kinelive's")
            self._index = index
            self._topics = {key: fmt.split(channel.topic) for key, channel in index.channels.items()}
            return about, tracks

    def _check_index(self) -> None:
        """The library does not, and a damaged index would hide results without a word."""
        end = self._file.seek(-_FOOTER.size, 2)
        start, _, crc, _ = _FOOTER.unpack(self._file.read())
        self._file.seek(start)
        if crc and zlib.crc32(self._file.read(max(end + 16 - start, 0))) != crc:  # up to the CRC itself
            raise InputError("its index is damaged: use another copy")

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
        self.offset_s = info.started_at - recording.about.started_at

    @cached_property
    def summary(self) -> Summary:
        """As in `summary.json`."""
        *_, last = self.rows(fmt.SUMMARY)
        return cast(Summary, last)

    @cached_property
    def methods(self) -> list[tuple[float, Row]]:
        """Each state of the methods and settings, with the time from which it held."""
        shown = self.since([fmt.SHOWN + "methods"], 0)
        return [(t_s, msgspec.json.decode(data)["value"]) for t_s, _, data in shown]

    @cached_property
    def kinds(self) -> list[str]:
        return self._recording.kinds(self.name)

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
        rows = (msgspec.json.decode(message.data, type=Row) for message in self._messages(kind))
        if kind == "marker":
            return iter(kept_markers(cast(Iterator[Marker], rows)))
        if kind != "stage":
            return rows
        final = {row["index"]: row for row in (*rows, *self.summary["stages"])}.values()
        ended = {"end_s": self.info.duration_s}
        return (row if row["end_s"] is not None else {**row, **ended} for row in final)

    def blocks(self) -> Iterator[Block]:
        """The samples in g, uncalibrated, and timed like the rows."""
        return map(to_block, self.rows(fmt.SAMPLES))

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


def to_block(row: Mapping[str, Any]) -> Block:
    channels = {channel.name: np.array(row[channel.name], float) for channel in MOTION if channel.name in row}
    return Block(row["t_s"], row["fs_hz"], channels)
