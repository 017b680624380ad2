"""Does the orders of `recordings.people.rerunning`, from standard input to standard output."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import Any, cast

import msgspec

from ingest import topics
from ingest.entry import Entry
from ingest.errors import InputError
from recordings.people.rerunning import RerunOrder
from recordings.storage import rerun
from recordings.storage.reader import Recording
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.worker.epoch_queue import EpochBatch

_NICENESS = 10  # live results come first
_ENTRY = msgspec.json.Decoder(tuple[int, float, str, bytes, bytes | None])


def batches(sensor_name: str, after: int, entries: Iterable[Entry]) -> Iterator[EpochBatch]:
    """What a worker would have queued for one segment's entries, but for its end."""
    sensor = Sensor(sensor_name, after, windows=False)
    for entry in entries:
        settings, results = sensor.pipeline.settings, sensor.apply(entry)
        changed = sensor.pipeline.settings is not settings
        if (zero_at := sensor.zero_at) and (changed or results.epochs or results.alerts or results.stages):
            yield EpochBatch(
                sensor=sensor_name,
                after=after,
                position=entry.position,
                logged_at=entry.logged_at,
                zero_at=zero_at,
                zero_stamp=sensor.zero_stamp,
                person_id=None,
                settings=sensor.pipeline.settings.given(),
                epochs=cast(list[dict[str, Any]], results.epochs),
                alerts=cast(list[dict[str, Any]], results.alerts),
                stages=cast(list[dict[str, Any]], results.stages),
            )


def _piped(segment: Segment) -> Iterator[Entry]:
    while (line := sys.stdin.buffer.readline()) != b"\n":
        if not line.endswith(b"\n"):  # the recorder has gone
            sys.exit(1)
        position, logged_at, kind, payload, answer = _ENTRY.decode(line)
        yield Entry(position, logged_at, segment.sensor, kind, payload, answer=answer)


def _do(order: RerunOrder) -> None:
    with ExitStack() as files:
        entries: Iterator[Entry]
        if (segment := order.segment) is not None:
            opening = (Entry(segment.after, 0.0, segment.sensor, *message) for message in segment.opening)
            entries = chain(opening, _piped(segment))
        else:
            tracks = files.enter_context(Recording(Path(order.path))).tracks
            if (track := next((each for each in tracks if each.name == order.track), None)) is None:
                raise InputError("the recording no longer has that track")
            segment, entries = Segment(track.sensor, 0), track.entries()
        kept = (entry for entry in entries if not (order.other_person and entry.kind == topics.LESSON))
        for batch in batches(
            segment.sensor, segment.after, rerun.corrected(kept, rerun.checked(order.changes))
        ):
            sys.stdout.buffer.write(msgspec.json.encode(batch) + b"\n")
        for _ in entries:  # any that follow the segment's end
            pass
    sys.stdout.buffer.write(b"\n")
    sys.stdout.buffer.flush()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl+C reaches the whole group, and is no fault
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(InputError, OSError):  # ending without the empty line tells of it
        while (line := sys.stdin.buffer.readline()).endswith(b"\n"):
            _do(msgspec.json.decode(line, type=RerunOrder))
    os._exit(0)  # nobody may be left to flush to


if __name__ == "__main__":
    main()
