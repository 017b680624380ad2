"""A recording that is being written: a folder of MCAP parts, one for each time that it was taken up."""

from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

from ingest.entry import Entry
from recordings import bookmark
from recordings import format as fmt
from recordings.container import Container, read_through
from recordings.format import About, Message, TrackInfo
from recordings.pack import pack
from recordings.scribe import Scribe
from stream_core.takes import Take

_FLUSH_BYTES = 4 << 20


class Journal:
    """Nothing written is ever changed, so a crash can cost only what was not flushed."""

    def __init__(self, folder: Path, about: About, secret: str = "") -> None:
        """Take up whatever the folder holds, from its last bookmark on. `secret` signs those."""
        self._folder, self._about, self._secret = folder, about, secret
        self._parts = sorted(folder.glob(f"part-*{fmt.SUFFIX}"))
        done, self._scribes = bookmark.read(folder, secret)  # by track
        # By sensor: the one that takes its next entry.
        self.writing = {fmt.sensor_of(track): scribe for track, scribe in self._scribes.items()}
        for message in self._messages(done):
            if message.kind == fmt.INPUT:
                (self._scribes.get(message.track) or self._begin(message.track)).recall(fmt.to_entry(message))
        self._container = self._next_part()

    @property
    def tracks(self) -> list[TrackInfo]:
        return [info for scribe in self._scribes.values() if (info := scribe.info)]

    def join(self, take: Take) -> None:
        """Begin a track, which takes that sensor's entries from now on."""
        names = (fmt.track_name(take.sensor, number) for number in count(1))
        self._add(self._begin(next(name for name in names if name not in self._scribes)).open(take))

    def write(self, entry: Entry) -> None:
        scribe = self.writing[entry.sensor]
        self._add(scribe.write(entry))
        if scribe.successor is not None:
            self.join(scribe.successor)
        if self._container.unflushed_bytes > _FLUSH_BYTES:
            self.flush()

    def flush(self) -> None:
        self._container.flush()

    def sync(self) -> None:
        self._container.sync()

    def bookmark(self) -> None:
        """Begin a new part, so that a restart need not go through those before it."""
        self.flush()
        self.sync()
        self.close()
        bookmark.write(self._folder, bookmark.Bookmark(len(self._parts), self._scribes), self._secret)
        self._container = self._next_part()

    def close(self) -> None:
        self._container.abandon()

    def finish(self, path: Path, about: About) -> None:
        """Write the finished recording."""
        for scribe in self._scribes.values():
            self._add(scribe.close())
        self.flush()
        pack(self._messages(), self.tracks, path, about)

    def _begin(self, track: str) -> Scribe:
        self._scribes[track] = self.writing[fmt.sensor_of(track)] = Scribe(track)
        return self._scribes[track]

    def _next_part(self) -> Container:
        self._parts.append(self._folder / f"part-{len(self._parts) + 1:06}{fmt.SUFFIX}")
        return Container(self._parts[-1], self._about)

    def _messages(self, first_part: int = 0) -> Iterator[Message]:
        return chain.from_iterable(map(read_through, self._parts[first_part:]))

    def _add(self, messages: list[Message]) -> None:
        for message in messages:
            self._container.add(message)
