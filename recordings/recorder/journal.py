"""A recording that is being written: a folder of MCAP parts, one for each time that it was taken up."""

from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

from ingest.entry import Entry
from recordings.recorder import journal_checkpoint
from recordings.storage import format as fmt
from recordings.storage.container import Container, pack, read_through
from recordings.storage.format import About, Message, TrackInfo
from recordings.storage.track_writer import TrackWriter
from stream_core.segment import Segment

_FLUSH_BYTES = 4 << 20


class Journal:
    """Nothing written is ever changed, so a crash can cost only what was not flushed."""

    def __init__(self, folder: Path, about: About, secret: str = "") -> None:
        """Take up whatever the folder holds, from its last bookmark on. `secret` signs those."""
        self._folder, self._about, self._secret = folder, about, secret
        self._parts = sorted(folder.glob(f"part-*{fmt.SUFFIX}"))
        done, self._writers = journal_checkpoint.read(folder, secret)  # by track
        # By sensor: the one that takes its next entry.
        self.writing = {fmt.sensor_of(track): writer for track, writer in self._writers.items()}
        for message in self._messages(done):
            if message.kind == fmt.INPUT:
                (self._writers.get(message.track) or self._begin(message.track)).recall(fmt.to_entry(message))
        self._container = self._next_part()

    @property
    def tracks(self) -> list[TrackInfo]:
        return [info for writer in self._writers.values() if (info := writer.info)]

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
        """Begin a new part, so that a restart need not go through those before it."""
        self.flush()
        self.sync()
        self.close()
        journal_checkpoint.write(
            self._folder, journal_checkpoint.JournalCheckpoint(len(self._parts), self._writers), self._secret
        )
        self._container = self._next_part()

    def close(self) -> None:
        self._container.abandon()

    def finish(self, path: Path, about: About) -> None:
        """Write the finished recording."""
        for writer in self._writers.values():
            self._add(writer.close())
        self.flush()
        pack(self._messages(), self.tracks, path, about)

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
