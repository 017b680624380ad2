"""The folder of a recording under way: its manifest, MCAP parts and checkpoint, which outlast a restart."""

import inspect
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Self

import msgspec

from ingest.entry import Entry
from recordings.recorder.protocol_runner import ProtocolRunner
from recordings.storage import format as fmt
from recordings.storage import track_writer
from recordings.storage.container import Container, pack, read_through
from recordings.storage.format import About, Message
from recordings.storage.track_writer import TrackWriter
from stream_core.segment import Segment
from stream_core.worker import checkpoint

_MANIFEST = "order.json"
_CHECKPOINT = "checkpoint"
_FLUSH_BYTES = 4 << 20


class Manifest(msgspec.Struct, kw_only=True):
    """What a recording under way is to hold, and how far its protocol has come."""

    format: int = 1
    about: About
    sensors: dict[str, int] = {}  # each one's position, after which its entries belong
    people: tuple[str, ...] = ()
    everyone: bool = False
    until: dict[str, int] | None = None  # each sensor's last position, once it is stopped
    runner: ProtocolRunner | None = msgspec.field(default=None, name="conductor")  # its stored key
    sent: int = 0  # messages to the sensors, which are numbered so that none is logged twice

    def admits(self, segment: Segment) -> bool:
        """Whether a sensor that is not yet part of it joins with this segment."""
        wanted = self.everyone or segment.person in self.people
        heard = segment.heard_at is not None and segment.heard_at > self.about.started_at
        return wanted and heard and self.until is None and segment.sensor not in self.sensors

    def save(self, folder: Path) -> None:
        partial = folder / f"{_MANIFEST}.partial"
        with partial.open("wb") as file:
            file.write(msgspec.json.encode(self))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / _MANIFEST)

    @classmethod
    def load(cls, folder: Path) -> Self:
        return msgspec.json.decode((folder / _MANIFEST).read_bytes(), type=cls)


class Journal:
    """The MCAP parts written so far. None is ever changed, so a crash costs only what was not flushed."""

    def __init__(self, folder: Path, about: About, secret: str = "") -> None:
        """Take up whatever the folder holds, from its last checkpoint on. `secret` signs those."""
        self._folder, self._about = folder, about
        self._secret = secret + inspect.getsource(track_writer)  # other code must not load its state
        self._parts = sorted(folder.glob(f"part-*{fmt.SUFFIX}"))
        done, self._writers = self._load_checkpoint()
        # By sensor: the one that takes its next entry.
        self.writing = {fmt.sensor_of(track): writer for track, writer in self._writers.items()}
        for message in self._messages(done):
            if message.kind == fmt.INPUT:
                (self._writers.get(message.track) or self._begin(message.track)).recall(fmt.to_entry(message))
        self._container = self._next_part()

    def join(self, segment: Segment) -> None:
        """Begin a track, which takes that sensor's entries from now on."""
        names = (fmt.track_name(segment.sensor, number) for number in count(1))
        self._add(self._begin(next(name for name in names if name not in self._writers)).open(segment))

    def write(self, entry: Entry) -> None:
        writer = self.writing[entry.sensor]
        self._add(writer.write(entry))
        if writer.successor is not None:
            self.join(writer.successor)
        if self._container.unflushed_bytes > _FLUSH_BYTES:
            self.flush()

    def flush(self) -> None:
        self._container.flush()

    def sync(self) -> None:
        self._container.sync()

    def checkpoint(self) -> None:
        """Save the writers and begin a new part, so that a restart need not go through those before it."""
        self.flush()
        self.sync()
        self.close()
        signed, large = checkpoint.dump((len(self._parts), self._writers), self._secret)
        for name, content in large.items():
            if not (path := self._folder / f"{_CHECKPOINT}-{name}").exists():
                path.write_bytes(content)
        (partial := self._folder / f"{_CHECKPOINT}.partial").write_bytes(signed)
        partial.replace(self._folder / _CHECKPOINT)
        self._container = self._next_part()

    def close(self) -> None:
        self._container.abandon()

    def finish(self, path: Path, about: About) -> None:
        """Write the finished recording."""
        for writer in self._writers.values():
            self._add(writer.close())
        self.flush()
        pack(self._messages(), [info for each in self._writers.values() if (info := each.info)], path, about)

    def _load_checkpoint(self) -> tuple[int, dict[str, TrackWriter]]:
        """How many parts the writers have been through, and the writers by track."""
        saved = None
        with suppress(OSError):
            files = self._folder.glob(f"{_CHECKPOINT}-*")
            large = {path.name.partition("-")[2]: path.read_bytes() for path in files}
            saved = checkpoint.load((self._folder / _CHECKPOINT).read_bytes(), self._secret, large)
        return saved or (0, {})

    def _begin(self, track: str) -> TrackWriter:
        self._writers[track] = self.writing[fmt.sensor_of(track)] = TrackWriter(track)
        return self._writers[track]

    def _next_part(self) -> Container:
        self._parts.append(self._folder / f"part-{len(self._parts) + 1:06}{fmt.SUFFIX}")
        return Container(self._parts[-1], self._about)

    def _messages(self, first_part: int = 0) -> Iterator[Message]:
        return chain.from_iterable(map(read_through, self._parts[first_part:]))

    def _add(self, messages: list[Message]) -> None:
        for message in messages:
            self._container.add(message)
