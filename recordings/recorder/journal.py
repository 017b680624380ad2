"""The folder of a recording under way: its manifest, MCAP parts and checkpoint, which outlast a restart."""

import inspect
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from ingest.entry import Entry
from ingest.errors import InputError
from ingest.shared_files import replace_file
from ingest.transport.inventory import read_note, write_note
from recordings.recorder.protocol_runner import ProtocolRunner
from recordings.storage import format as fmt
from recordings.storage import track_writer
from recordings.storage.container import Container, read_through
from recordings.storage.format import About, Message, TrackInfo
from recordings.storage.packing import pack
from recordings.storage.track_writer import TrackWriter
from stream_core.segment import Segment
from stream_core.worker import checkpoint, taps

MANIFEST = "order.json"
_CHECKPOINT, _SIZES, _SALVAGE = "checkpoint", "parts.note", "salvage"
_FLUSH_BYTES = 4 << 20
_JUST_NOW_S = 3.0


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
    chosen: tuple[str, ...] = ()  # the sensors that were asked for, whoever wears them
    left_out: tuple[tuple[str, int], ...] = ()  # segments between kept ones, by `sensor` and `after`

    def kept(self, writers: Iterable[TrackWriter]) -> list[TrackInfo]:
        """The tracks that were asked for. A sensor is copied throughout, also while another person has it."""
        tracks = [(each, info) for each in writers if (info := each.info)]
        ids = {each.person_id for each, info in tracks if info.person in self.people or "#" not in info.name}

        def is_wanted(writer: TrackWriter, info: TrackInfo) -> bool:
            if (info.sensor, writer.first_position) in self.left_out:
                return False
            anybody = self.everyone or not self.people or info.sensor in self.chosen
            return anybody or not writer.handed_over or writer.person_id in ids - {None}

        return [info for each, info in tracks if is_wanted(each, info)]

    def admits(self, segment: Segment) -> bool:
        """Whether a sensor that is not yet part of it joins with this segment."""
        wanted = self.everyone or segment.person in self.people
        heard_at, now = segment.heard_at or 0.0, time.time()
        is_set_back = now < self.about.started_at
        heard = abs(now - heard_at) < _JUST_NOW_S if is_set_back else heard_at > self.about.started_at
        return wanted and heard and self.until is None and segment.sensor not in self.sensors

    def save(self, folder: Path) -> None:
        partial = folder / f"{MANIFEST}.partial"
        with partial.open("wb") as file:
            file.write(msgspec.json.encode(self))
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, folder / MANIFEST)

    @classmethod
    def load(cls, folder: Path) -> Self:
        return msgspec.json.decode((folder / MANIFEST).read_bytes(), type=cls)


class DamagedPart(Exception):
    """A part that no longer holds all that was written to it. Its argument is the path."""


class _PartSize(NamedTuple):
    messages: int
    bytes: int


def readable(part: Path) -> Iterator[Message]:
    """Its messages up to any damage, which can also look like a chunk that is too large."""
    with suppress(InputError):
        yield from read_through(part, trusted=True)


def parts_in(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"part-*{fmt.SUFFIX}"))


def rewind(part: Path) -> None:
    """Make a damaged part the last, so that all from its damage on is copied again."""
    folder = part.parent
    (folder / _CHECKPOINT).unlink(missing_ok=True)
    for later in reversed(parts_in(folder)):
        if later > part:
            salvage(later, folder)
    part.touch()
    write_note(folder / _SIZES, {name: size for name, size in _sizes(folder).items() if name < part.name})


def salvage(path: Path, folder: Path) -> None:
    """Move a file to where its inputs stand in for any that the log lacks too."""
    places = (folder / f"{_SALVAGE}-{number:06}-{path.name}" for number in count(1))
    path.rename(next(place for place in places if not place.exists()))


def salvaged(folder: Path, sensor: str) -> Iterator[Entry]:
    for path in sorted(folder.glob(f"{_SALVAGE}-*")):
        for message in readable(path):
            if message.kind == fmt.INPUT and fmt.sensor_of(message.track) == sensor:
                yield fmt.to_entry(message)


def _sizes(folder: Path) -> dict[str, _PartSize]:
    """Of each part that has been closed, by name."""
    return read_note(folder / _SIZES, dict[str, _PartSize]) or {}


class Journal:
    """The MCAP parts written so far. None is ever changed, so a crash costs only what was not flushed."""

    def __init__(self, folder: Path, about: About, secret: str = "") -> None:
        """Take up whatever the folder holds, from its last checkpoint on. `secret` signs those.

        This and `finish` raise `DamagedPart`.
        """
        self.folder, self._about = folder, about
        self._workers_secret = secret
        self._secret = secret + inspect.getsource(track_writer)  # other code must not load its state
        self._parts, self._sizes = parts_in(folder), _sizes(folder)
        for name, size in self._sizes.items():
            if (part := folder / name) not in self._parts or part.stat().st_size < size.bytes:
                raise DamagedPart(part)
        done, self._writers = self._load_checkpoint()
        # By sensor: the one that takes its next entry.
        self.writing = {fmt.sensor_of(track): writer for track, writer in self._writers.items()}
        for message in self._messages(done):
            if message.kind == fmt.INPUT:
                writer = self._writers.get(message.track) or self._begin(message.track)
                writer.recall(fmt.to_entry(message))
                deque(writer.catching_up(), maxlen=0)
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
        self._flush_if_full()

    def copy(self, sensor: str, excerpt: taps.Excerpt) -> None:
        """Write what a worker has made of a sensor's next entries."""
        writer = self.writing[sensor]
        self._add(writer.copy((taps.as_entry(sensor, sent) for sent in excerpt.inputs), excerpt.lines))
        if excerpt.state is not None:
            (signed, parts), state = excerpt.state, None
            with suppress(AttributeError, ImportError):  # the code was upgraded under a running process
                state = checkpoint.load(signed, self._workers_secret, parts)
            if state is not None:
                writer.adopt(state)
            else:  # the worker runs other code
                deque(writer.catching_up(), maxlen=0)
        if excerpt.turn is not None:
            self.write(taps.as_entry(sensor, excerpt.turn))
        self._flush_if_full()

    def flush(self) -> None:
        self._container.flush()

    def sync(self) -> None:
        self._container.sync()

    def checkpoint(self) -> None:
        """Save the writers and begin a new part, so that a restart need not go through those before it."""
        self.flush()
        self.sync()
        self.close()
        self._note_last_part()
        signed, large = checkpoint.dump((len(self._parts), self._writers), self._secret)
        for name, content in large.items():
            if not (path := self.folder / f"{_CHECKPOINT}-{name}").exists():
                path.write_bytes(content)
        (partial := self.folder / f"{_CHECKPOINT}.partial").write_bytes(signed)
        replace_file(partial, self.folder / _CHECKPOINT)
        self._container = self._next_part()

    def close(self) -> None:
        self._container.close()

    def finish(
        self, path: Path, about: About, kept: Callable[[Iterable[TrackWriter]], list[TrackInfo]] | None = None
    ) -> None:
        """Write the finished recording, of all tracks or of those that are `kept`."""
        for writer in self._writers.values():
            self._add(writer.close())
        self.flush()
        self._note_last_part()
        pack(self._messages(), (kept or Manifest(about=about).kept)(self._writers.values()), path, about)

    def _load_checkpoint(self) -> tuple[int, dict[str, TrackWriter]]:
        """How many parts the writers have been through, and the writers by track."""
        saved = None
        with suppress(OSError):
            files = self.folder.glob(f"{_CHECKPOINT}-*")
            large = {path.name.partition("-")[2]: path.read_bytes() for path in files}
            saved = checkpoint.load((self.folder / _CHECKPOINT).read_bytes(), self._secret, large)
        return saved or (0, {})

    def _begin(self, track: str) -> TrackWriter:
        self._writers[track] = self.writing[fmt.sensor_of(track)] = TrackWriter(track)
        return self._writers[track]

    def _note_last_part(self) -> None:
        (part := self._parts[-1]).touch()  # it may have been deleted under us
        self._sizes[part.name] = _PartSize(self._written, part.stat().st_size)
        write_note(self.folder / _SIZES, self._sizes)

    def _next_part(self) -> Container:
        write_note(self.folder / _SIZES, self._sizes)
        self._written = 0
        self._parts.append(self.folder / f"part-{len(self._parts) + 1:06}{fmt.SUFFIX}")
        return Container(self._parts[-1], self._about)

    def _messages(self, first_part: int = 0) -> Iterator[Message]:
        for part in self._parts[first_part:]:
            found = 0
            for message in readable(part):
                found += 1
                yield message
            # The part that a crash has left open counts as far as it can be read.
            if found < self._sizes.setdefault(part.name, _PartSize(found, part.stat().st_size)).messages:
                raise DamagedPart(part)

    def _add(self, messages: list[Message]) -> None:
        self._container.add(messages)
        self._written += len(messages)

    def _flush_if_full(self) -> None:
        if self._container.unflushed_bytes > _FLUSH_BYTES:
            self.flush()
