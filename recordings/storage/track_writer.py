"""Turns a sensor's log entries into a recording's messages: each input, and all that was shown for it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from ingest import commands, topics
from ingest.block import Block
from ingest.entry import Entry
from ingest.errors import InputError
from recordings.storage import format as fmt
from recordings.storage.format import Message, TrackInfo
from stream_core import wearer
from stream_core.live_view.display import EPOCH_S
from stream_core.pipeline import SensorPipeline
from stream_core.processor import Row
from stream_core.results import Results
from stream_core.segment import Segment
from stream_core.sensor import Sensor

_UNSEEN = object()


class TrackWriter:
    """Writes one track. It runs the worker's own `Sensor` on the same entries, so the numbers agree."""

    def __init__(self, track: str) -> None:
        self._track, self._sensor = track, Sensor(fmt.sensor_of(track), 0)
        self._segment = self._sensor.segments[-1]
        self._shown: Row = {}
        self.position, self.logged_at = 0, 0.0  # of the last entry
        self.successor: Segment | None = None  # the segment that follows, once a reset has ended this one
        self.first_position: int | None = None  # of its first input
        self.handed_over = False  # its wearer got the sensor by a hand-over

    @property
    def info(self) -> TrackInfo | None:
        """`None` until there are samples."""
        known = {key: getattr(self._segment, key) for key in TrackInfo.__struct_fields__ if key != "name"}
        return None if self._segment.started_at is None else TrackInfo(name=self._track, **known)

    @property
    def person_id(self) -> str | None:
        return self._segment.person_id

    def open(self, segment: Segment) -> list[Message]:
        """Begin with the settings and lessons that the sensor had at a segment's start."""
        at, self.position = round(segment.started_at or segment.heard_at or 0.0, 6), segment.after
        entries = (
            Entry(segment.after, at, segment.sensor, kind, payload) for kind, payload in segment.opening
        )
        return [message for entry in entries for message in self.write(entry)]

    def write(self, entry: Entry) -> list[Message]:
        if self._sensor.persistent.is_void(entry):  # and it may be about another wearer
            self.position, self.logged_at = entry.position, entry.logged_at
            return []
        self._note(entry)
        # A reset releases the samples that were held back, and then forgets what they showed.
        ends = resets(entry)
        released = self._apply(entry._replace(kind=topics.FLUSH, payload=b"")) if ends else []
        # To this track a hand-over is a reset. It must hold nothing of the next wearer.
        stored = (
            entry._replace(kind="reset", payload=b"{}", answer=None)
            if entry.kind == "wearer" and ends
            else entry
        )
        return [fmt.from_entry(self._track, stored), *released, *self._apply(entry)]

    def recall(self, entry: Entry) -> None:
        """Go through an input that is written already, to take up where a crash left off."""
        self._sensor.apply(entry)
        self._note(entry)
        if self._sensor.segments[-1] is not self._segment:
            self.successor = self._sensor.segments[-1]

    def close(self) -> list[Message]:
        """The summary. If a crash makes it come twice, the last one counts."""
        if self.successor is not None:
            return []
        return [*self._state(self._segment), *self._summary(self._segment, self._sensor.pipeline)]

    def _note(self, entry: Entry) -> None:
        self.position, self.logged_at = entry.position, entry.logged_at
        self.first_position = entry.position if self.first_position is None else self.first_position
        if entry.kind == topics.PERSON:
            with suppress(InputError):
                self.handed_over |= wearer.KnownPerson.parse(entry.payload).handed_over

    def _apply(self, entry: Entry) -> list[Message]:
        sensor, segment = self._sensor, self._segment
        pipeline, changed = sensor.pipeline, sensor.display.changed
        messages = list(self._results(segment, entry, sensor.apply(entry)))
        if sensor.pipeline is not pipeline:
            self.successor = msgspec.structs.replace(sensor.segments[-1], heard_at=entry.logged_at)
            messages += self._summary(segment, pipeline)
        elif sensor.display.changed != changed or not self._shown:
            messages += self._state(segment)
        return messages

    def _message(self, kind: str, started_at: float, t_s: float, content: Any) -> Message:
        return Message(
            self._track, kind, fmt.to_ns(started_at) + fmt.to_ns(t_s), msgspec.json.encode(content)
        )

    def _results(self, segment: Segment, entry: Entry, results: Results) -> Iterator[Message]:
        started_at = entry.logged_at if segment.started_at is None else segment.started_at
        for block in (each for each in self._sensor.applied if isinstance(each, Block)):
            for kind, piece in _pieces(block):
                yield self._message(kind, started_at, piece["t_s"], piece)
        for kind, row in results.by_kind():
            t_s = row["t_s"] + EPOCH_S if kind == "epoch" else row.get("end_s", row["t_s"])
            yield self._message(kind, started_at, t_s, row)

    def _state(self, segment: Segment) -> Iterator[Message]:
        if segment.started_at is None:
            return
        sensor, now_s = self._sensor, segment.duration_s
        yield self._message(fmt.STATUS, segment.started_at, now_s, sensor.status(segment.heard_at or 0.0))
        for key, value in sensor.shown().items():
            if (before := self._shown.get(key, _UNSEEN)) is not value and before != value:
                yield self._message(fmt.SHOWN + key, segment.started_at, now_s, {"value": value})
            self._shown[key] = value

    def _summary(self, segment: Segment, pipeline: SensorPipeline) -> Iterator[Message]:
        if segment.started_at is not None:
            yield self._message(fmt.SUMMARY, segment.started_at, segment.duration_s, pipeline.summary())


def resets(entry: Entry) -> bool:
    """Whether it is a reset or a hand-over that a `Sensor` accepts."""
    try:
        if entry.kind == "wearer":
            return bool(wearer.hand_over(entry))
        return entry.kind == "reset" and bool(commands.decode("reset", entry.payload, commands.ResetCommand))
    except InputError:
        return False


def _pieces(block: Block) -> Iterator[tuple[str, Row]]:
    """Uncalibrated motion in pieces of at most a second, or another channel's samples one at a time."""
    if (channel := block.own_channel) is None:
        for first in range(0, len(block), size := int(block.fs_hz)):
            samples = {name: values[first : first + size].tolist() for name, values in block.channels.items()}
            yield fmt.SAMPLES, {"t_s": float(block.t_s[first]), "fs_hz": block.fs_hz} | samples
    else:
        for t_s, row in zip(block.t_s.tolist(), block.channels[channel.name].tolist(), strict=True):
            yield (
                fmt.READINGS + channel.name,
                {"t_s": t_s, **dict(zip(channel.columns, row, strict=True))},
            )
