"""Makes recordings without a server: from samples, from another recording, or from a torn one."""

import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from ingest import packets
from ingest.block import Block
from ingest.commands import LaidStage, decode
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.topics import FLUSH, LAID_STAGE
from recordings.storage import format as fmt
from recordings.storage.compact import PACKET_S
from recordings.storage.container import read_about, read_through
from recordings.storage.format import About
from recordings.storage.packing import Packer
from recordings.storage.reader import Recording, Unfinished
from recordings.storage.rerun import corrected
from recordings.storage.track_writer import TrackWriter
from stream_core.live_view.display import EPOCH_S
from stream_core.processor import EPSILON_S
from stream_core.segment import Segment

Item = Block | Mapping[str, Any] | tuple[str, bytes]
"""Samples, changes of settings, or the kind and payload of any other message."""

_LEAST_GAP_S = 1e-3
_CUT_SHORT = "The file was cut short. Its results were worked out again from the samples that were left."


@dataclass(frozen=True)
class CompactStream:
    """Entries whose tracks are stored in format 2: their samples once, and no windows."""

    entries: Iterable[Entry]

    def __iter__(self) -> Iterator[Entry]:
        """A packet ends within a second of each laid stage's start, so that a replay shows it in time."""
        stages_s = list[int]()
        cutter = _PacketCutter()
        for entry in self.entries:
            if entry.kind == LAID_STAGE:
                with suppress(InputError):  # the sensor refuses it too
                    stages_s.append(math.ceil(decode(LAID_STAGE, entry.payload, LaidStage).at_s))
            yield from cutter.cut(entry, lambda *_: stages_s)


def build(path: Path, about: About, streams: Mapping[str, Iterable[Item]]) -> None:
    """A recording of each sensor's items, which all start at `about.started_at`, or else now."""
    started_at = about.started_at or time.time()
    write(path, about, (as_entries(sensor, items, started_at) for sensor, items in streams.items()))


def write(
    path: Path, about: About, streams: Iterable[Iterable[Entry]], finished: Callable[[], About] | None = None
) -> None:
    """Each stream is one sensor's entries, and makes a track for each start from zero.

    `finished` gives what replaces `about` once the streams have been read.
    """
    writers: list[TrackWriter] = []
    try:
        with tempfile.TemporaryFile(prefix=".partial-", dir=path.parent) as spool:
            packer = Packer(spool)
            for stream in streams:
                for messages in _written(stream, writers):
                    packer.add(messages)
            if not (tracks := [info for writer in writers if (info := writer.info)]):
                raise InputError("it holds no samples")
            packer.finish(tracks, path, finished() if finished else about)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None


def _written(stream: Iterable[Entry], writers: list[TrackWriter]) -> Iterator[list[fmt.Message]]:
    writer, is_compact = None, isinstance(stream, CompactStream)
    for position, entry in enumerate(stream, 1):
        if segment := Segment(entry.sensor, 0) if writer is None else writer.successor:
            name = fmt.track_name(segment.sensor, len(writers) + 1)  # the packer renumbers
            writers.append(writer := TrackWriter(name, compact=is_compact))
            yield writer.open(segment)
        assert writer is not None
        yield writer.write(entry._replace(position=position))
    if writer is not None:
        yield writer.close()


def as_entries(sensor: str, items: Iterable[Item], started_at: float) -> Iterator[Entry]:
    """As a sensor would have sent them, in numbered JSON packets of a second."""
    return in_messages(_bare_entries(sensor, items, started_at))


def compact_entries(sensor: str, items: Iterable[Item], started_at: float) -> Iterator[Entry]:
    """For a `CompactStream`: long numbered packets, which are never made messages.

    The first epoch comes a second at a time, as in format 1, since a track's start goes by those arrivals.
    So does the first second after a gap, since readings that are added later can only follow that.
    """

    cutter, last_s = _PacketCutter(), 0.0

    def ends_s(since_s: float, until_s: float) -> list[float]:
        nonlocal last_s
        after_gap, last_s = [since_s + 1] * (abs(since_s - last_s) > _LEAST_GAP_S), until_s
        usual = range(PACKET_S * int(since_s // PACKET_S), math.ceil(until_s), PACKET_S)
        return [*range(1, EPOCH_S + 1), *after_gap, *usual]

    for entry in _bare_entries(sensor, items, started_at):
        yield from cutter.cut(entry, ends_s)


def in_messages(entries: Iterable[Entry]) -> Iterator[Entry]:
    """With JSON packets of a second in place of bare ones. The pipeline still takes each block as it is."""
    cutter = _PacketCutter()
    for entry in entries:
        if (block := fmt.bare_block(entry)) is None:
            yield entry
            continue
        for packet in cutter.at_samples(entry, block, range(0, len(block), max(round(block.fs_hz), 1))):
            assert packet.block is not None
            yield packet._replace(payload=packets.encode_json(packet.block))


class _PacketCutter:
    """Cuts a stream's bare packets, and numbers them afresh. Each arrives as its last sample ends."""

    def __init__(self) -> None:
        self._seq = 0
        self._first_t: float | None = None

    def cut(self, entry: Entry, ends_s: Callable[[float, float], Iterable[float]]) -> Iterable[Entry]:
        """`ends_s` gives where to cut between a start and an end, in seconds since the first sample."""
        if (block := fmt.bare_block(entry)) is None:
            return [entry]
        self._first_t = block.t if self._first_t is None else self._first_t
        since_s = block.t - self._first_t
        times_s = ends_s(since_s, block.end - self._first_t)
        return self.at_samples(
            entry, block, [math.ceil((t_s - since_s - EPSILON_S) * block.fs_hz) for t_s in times_s]
        )

    def at_samples(self, entry: Entry, block: Block, cuts: Iterable[int]) -> Iterator[Entry]:
        for start, stop in pairwise(sorted({0, *(cut for cut in cuts if 0 < cut < len(block)), len(block)})):
            self._seq += 1
            channels = {name: values[start:stop] for name, values in block.channels.items()}
            packet = Block(block.t + start / block.fs_hz, block.fs_hz, channels, self._seq)
            at = round(entry.logged_at - (len(block) - stop) / block.fs_hz, 6)
            yield Entry(entry.position, at, entry.sensor, "raw", b"", block=packet)


def _bare_entries(sensor: str, items: Iterable[Item], started_at: float) -> Iterator[Entry]:
    """An entry for each item, however long."""
    first_t: float | None = None
    at = started_at
    for item in items:
        if not isinstance(item, Block):
            kind, payload = item if isinstance(item, tuple) else ("config", msgspec.json.encode(item))
            yield Entry(0, round(at, 6), sensor, kind, payload)
        elif item.own_channel is not None:  # it is timed from the first sample, and comes after that
            payload = packets.encode_readings(item, first_t or 0.0)
            yield Entry(0, round(at, 6), sensor, item.own_channel.name, payload)
        elif len(item):
            first_t = item.t if first_t is None else first_t
            yield Entry(0, at := started_at + (item.end - first_t), sensor, "raw", b"", block=item)
    yield Entry(0, round(at, 6), sensor, FLUSH, b"")


@contextmanager
def opened(path: Path) -> Iterator[Recording]:
    """A recording, repaired in a temporary copy if it was cut short."""
    with tempfile.TemporaryDirectory(prefix="kinelive-") as folder:
        try:
            recording = Recording(path)
        except Unfinished:
            repair(path, whole := Path(folder, path.name))
            recording = Recording(whole)
        with recording:
            yield recording


def repair(torn: Path, path: Path) -> None:
    """Work out the results again from the inputs that are left, so that the two agree."""

    def inputs() -> Iterator[fmt.Message]:
        return (message for message in read_through(torn) if message.kind == fmt.INPUT)

    def entries(track: str) -> Iterable[Entry]:
        left = corrected((fmt.to_entry(message) for message in inputs() if message.track == track), {})
        return CompactStream(left) if tracks[track] else left

    try:
        about, tracks = read_about(torn), defaultdict[str, bool](bool)  # whether each is compact
        for message in inputs():
            tracks[message.track] |= fmt.holds_bare_block(message)
        in_order = sorted(tracks, key=lambda track: (len(track), track))  # a, a#2, … a#10
        write(path, about.changed(warnings=[*about.warnings, _CUT_SHORT]), map(entries, in_order))
    except InputError as error:
        raise InputError(f"{torn.name} was cut short and cannot be repaired, as {error}") from None
