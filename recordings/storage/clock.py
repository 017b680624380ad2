"""Tells a track's pipeline when its first sample was, as one of its inputs."""

from collections.abc import Iterable, Iterator, Mapping
from zoneinfo import ZoneInfo

import msgspec

from ingest.commands import ClockCommand, decode
from ingest.entry import Entry
from ingest.files.wall_time import WallTime
from ingest.topics import CLOCK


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
