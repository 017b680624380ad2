"""Turns a sensor's log entries into a recording's messages: each input, and all that was shown for it."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec

from ingest import commands, topics
from ingest.entry import Entry
from ingest.errors import InputError
from recordings.storage import format as fmt
from recordings.storage.compact_transcript import CompactTranscript
from recordings.storage.format import Message, TrackInfo
from stream_core import wearer
from stream_core.pipeline import SensorPipeline
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.transcript import Line, Transcript, encoded


class TrackWriter:
    """Writes one track. It runs the worker's own `Sensor` on the same entries, so the numbers agree.

    Where it is given the worker's lines instead, its sensor falls behind, and catches up only if needed.
    """

    def __init__(self, track: str, *, compact: bool = False) -> None:
        self._track, self._sensor = track, Sensor(fmt.sensor_of(track), 0, windows=not compact)
        self._segment = self._sensor.segments[-1]
        self._transcript = CompactTranscript() if compact else Transcript()
        self._shown: dict[str, bytes] = {}  # as last written, by kind
        self._skipped: deque[Entry] = deque()  # written, but not applied
        self.position, self.logged_at = 0, 0.0  # of the last entry
        self.successor: Segment | None = None  # the segment that follows, once a reset has ended this one
        self.first_position: int | None = None  # of its first input
        self.handed_over = False  # its wearer got the sensor by a hand-over

    @property
    def info(self) -> TrackInfo | None:
        """As of the last entry that was applied. `None` until there are samples."""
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
        deque(self.catching_up(), maxlen=0)
        if self._sensor.persistent.is_void(entry):  # and it may be about another wearer
            self.position, self.logged_at = entry.position, entry.logged_at
            return []
        self._note(entry)
        # A reset releases the samples that were held back, and then forgets what they showed.
        if ends := resets(entry):
            self._apply(entry._replace(kind=topics.FLUSH, payload=b""))
        self._apply(entry)
        # To this track a hand-over is a reset. It must hold nothing of the next wearer.
        if entry.kind == "wearer" and ends:
            entry = entry._replace(kind="reset", payload=b"{}", answer=None)
        return [fmt.from_entry(self._track, entry), *self._messages(self._transcript.pop_lines())]

    def copy(self, entries: Iterable[Entry], lines: Iterable[Line]) -> list[Message]:
        """Write entries that end no track, with the lines that the worker has made of them."""
        inputs = []
        for entry in entries:
            self.recall(entry)
            inputs.append(fmt.from_entry(self._track, entry))
        self._transcript = Transcript()  # it no longer knows what is shown
        return inputs + self._messages(lines)

    def recall(self, entry: Entry) -> None:
        """Note an input that is written already, as to take up where a crash left off."""
        self._skipped.append(entry)
        self._note(entry)

    def adopt(self, sensor: Sensor) -> None:
        """Go on with the worker's sensor, as it stood after the last entry. Earlier wearers are left out."""
        self._sensor, self._segment = sensor, sensor.segments[-1]
        self._skipped.clear()
        sensor.segments.clear()
        sensor.segments.append(self._segment)
        sensor.persistent.learnt, sensor.last_wearer = {}, None

    def catching_up(self) -> Iterator[None]:
        """Apply the entries that were skipped, with a pause after each."""
        while self._skipped:
            self._sensor.apply(self._skipped.popleft())
            if self._sensor.segments[-1] is not self._segment:
                self.successor = self._sensor.segments[-1]
            yield

    def close(self) -> list[Message]:
        """The summary. If a crash makes it come twice, the last one counts."""
        deque(self.catching_up(), maxlen=0)
        if self.successor is None:
            self._transcript.add_state(self._sensor)
            self._add_summary(self._sensor.pipeline)
        return self._messages(self._transcript.pop_lines())

    def _note(self, entry: Entry) -> None:
        self.position, self.logged_at = entry.position, entry.logged_at
        self.first_position = entry.position if self.first_position is None else self.first_position
        if entry.kind == topics.PERSON:
            with suppress(InputError):
                self.handed_over |= wearer.KnownPerson.parse(entry.payload).handed_over

    def _apply(self, entry: Entry) -> None:
        sensor, segment = self._sensor, self._segment
        pipeline, changed = sensor.pipeline, sensor.display.changed
        results = sensor.apply(entry)
        self._transcript.add_entry(sensor, entry, segment, encoded(results))
        if sensor.pipeline is not pipeline:
            self.successor = msgspec.structs.replace(sensor.segments[-1], heard_at=entry.logged_at)
            self._add_summary(pipeline)
        elif sensor.display.changed != changed or results.epochs or not self._shown:
            self._transcript.add_state(sensor)

    def _add_summary(self, pipeline: SensorPipeline) -> None:
        if self._segment.started_at is not None:
            self._transcript.add(fmt.SUMMARY, self._segment.duration_s, pipeline.summary())

    def _messages(self, lines: Iterable[Line]) -> list[Message]:
        messages, zero_at, zero_ns = [], 0.0, 0
        for kind, started_at, t_s, data in lines:
            if kind.startswith(fmt.SHOWN):
                if self._shown.get(kind) == data:
                    continue
                self._shown[kind] = data
            if started_at != zero_at:
                zero_at, zero_ns = started_at, fmt.to_ns(started_at)
            messages.append(Message(self._track, kind, zero_ns + fmt.to_ns(t_s), data))
        return messages


def resets(entry: Entry) -> bool:
    """Whether it is a reset or a hand-over that a `Sensor` accepts."""
    try:
        if entry.kind == "wearer":
            return bool(wearer.hand_over(entry))
        return entry.kind == "reset" and bool(commands.decode("reset", entry.payload, commands.ResetCommand))
    except InputError:
        return False
