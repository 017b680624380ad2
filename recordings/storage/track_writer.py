"""Turns a sensor's log entries into a recording's messages: each input, and all that was shown for it."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from ingest import commands
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.timing.timeline import Placed
from recordings.storage import format as fmt
from recordings.storage.format import Message, TrackInfo
from stream_core import persistent_state
from stream_core.live_view.display import EPOCH_S
from stream_core.pipeline import Results, SensorPipeline
from stream_core.processor import Row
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
        self.successor: Segment | None = None  # the take that follows, once a reset has ended this one

    @property
    def info(self) -> TrackInfo | None:
        """`None` until there are samples."""
        known = {key: getattr(self._segment, key) for key in TrackInfo.__struct_fields__ if key != "name"}
        return None if self._segment.started_at is None else TrackInfo(name=self._track, **known)

    def open(self, segment: Segment) -> list[Message]:
        """Begin with what the sensor carried into a take."""
        at, self.position = round(segment.started_at or segment.heard_at or 0.0, 6), segment.after
        entries = (
            Entry(segment.after, at, segment.sensor, kind, payload) for kind, payload in segment.opening
        )
        return [message for entry in entries for message in self.write(entry)]

    def write(self, entry: Entry) -> list[Message]:
        self.position, self.logged_at = entry.position, entry.logged_at
        # A reset releases the samples that were held back, and then forgets what they showed.
        released = (
            self._apply(entry._replace(kind=persistent_state.FLUSH, payload=b"")) if resets(entry) else []
        )
        return [fmt.from_entry(self._track, entry), *released, *self._apply(entry)]

    def recall(self, entry: Entry) -> None:
        """Go through an input that is written already, to take up where a crash left off."""
        self._sensor.apply(entry)
        self.position, self.logged_at = entry.position, entry.logged_at
        if self._sensor.segments[-1] is not self._segment:
            self.successor = self._sensor.segments[-1]

    def close(self) -> list[Message]:
        """The summary. If a crash makes it come twice, the last one counts."""
        if self.successor is not None:
            return []
        return [*self._state(self._segment), *self._summary(self._segment, self._sensor.pipeline)]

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
        for piece in _pieces(self._sensor.placed):
            yield self._message(fmt.SAMPLES, started_at, piece["t_s"], piece)
        for kind, rows in vars(results).items():
            for row in rows:
                t_s = row["t_s"] + EPOCH_S if kind == "epochs" else row.get("end_s", row["t_s"])
                yield self._message(kind.removesuffix("s"), started_at, t_s, row)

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
    """Whether it is a reset that a session accepts."""
    try:
        return entry.kind == "reset" and bool(commands.decode("reset", entry.payload, commands.ResetCommand))
    except InputError:
        return False


def _pieces(placed: Iterable[Placed]) -> Iterator[Row]:
    """The samples in g, as the sensor sent them, in pieces of at most a second."""
    for part in placed:
        fs_hz, size = part.grid.fs_hz, int(part.grid.fs_hz)
        channels = {name: v for name in ("acc", "gyr", "mag") if (v := getattr(part.block, name)) is not None}
        for first in range(0, len(part.block), size):
            when = {"t_s": part.grid.origin_s + (part.index + first) / fs_hz, "fs_hz": fs_hz}
            yield when | {name: values[first : first + size].tolist() for name, values in channels.items()}
