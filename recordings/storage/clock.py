"""Tells a pipeline when its first sample was, by a message among its inputs."""

from collections.abc import Iterable, Iterator, Mapping
from zoneinfo import ZoneInfo

import msgspec

from ingest.block import Block
from ingest.commands import ClockCommand, decode, encode
from ingest.entry import Entry
from ingest.files.sample_file import SampleFile
from ingest.files.wall_time import WallTime
from ingest.topics import CLOCK


def after_clock(file: SampleFile, blocks: Iterable[Block]) -> Iterator[Block | tuple[str, bytes]]:
    """A file's blocks for a replay, after the messages that give them the file's times, or none."""
    start, told = str(file.start) if file.start and file.start.dated else None, None
    for block in blocks:
        if told != (told := len(file.shifts)):
            yield encode(ClockCommand(start=start, shifts=tuple(file.shifts.items()), zeros=()))
        yield block


def with_clock(
    entries: Iterable[Entry],
    start: WallTime | None,
    zone: ZoneInfo | None,
    shifts: Mapping[float, float] = {},
) -> Iterator[Entry]:
    """With a file's `start`, unless they state one, and in another `zone`. `shifts` may grow meanwhile."""
    text = str(start) if start and start.dated else None
    name = zone.key if zone else None
    told = None if text or zone else 0  # how many of the shifts
    for entry in entries:
        if entry.kind == CLOCK:
            own, told = decode(CLOCK, entry.payload, ClockCommand), 0
            entry = entry._replace(
                payload=msgspec.json.encode(msgspec.structs.replace(own, zone=name or own.zone))
            )
        elif entry.kind == "raw" and told != len(shifts):
            command, told = ClockCommand(start=text, zone=name, shifts=tuple(shifts.items())), len(shifts)
            yield entry._replace(kind=CLOCK, payload=msgspec.json.encode(command), block=None)
        yield entry
