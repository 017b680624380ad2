"""Hands the recorder what a worker has worked out, so that no recorded sensor's pipeline runs twice.

Nothing here is stored or sent again. What does not arrive, the recorder works out from the log.
"""

import asyncio
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import topics
from ingest.entry import Entry
from ingest.transport.pull import OUTAGES
from stream_core.sensor import Sensor
from stream_core.transcript import Encoded, Line, Transcript
from stream_core.worker import buckets, checkpoint

SEND_EVERY_S = 1.0
_WANTED_SUBJECT, _EXCERPTS_SUBJECT = "_kinelive.tap.wanted", "_kinelive.tap.excerpts"
_WANTED_FOR_S = 10.0  # after the recorder last asked
_STATE_AFTER_S, _STATE_AFTER_BYTES = 120.0, 2 << 20  # the most that the recorder holds, and may have to redo
_ENTRY_BYTES = 300  # that each takes in memory, beside its payload
_EXCERPT_BYTES, _MOST_EXCERPTS = 128 << 10, 16  # of entries; of one sensor, waiting to be sent
_TURNS = ("reset", "wearer", topics.FLUSH)  # a track can end with these

_Input = tuple[int, float, str, bytes, bytes | None]


class Excerpt(msgspec.Struct):
    """Consecutive entries of one sensor, and all that they gave."""

    after: int  # the position of the entry before them
    started_at: float | None  # of the segment, as it was known then
    started_at_end: float | None = None  # as it was known after them
    inputs: list[_Input] = []
    lines: list[Line] = []
    state: tuple[bytes, dict[str, bytes]] | None = None  # the sensor after them, from `checkpoint.dump`
    turn: _Input | None = None  # the next entry, which the recorder is to apply to that state itself

    @property
    def last(self) -> int:
        """The position that the next excerpt is `after`."""
        return (self.turn or self.inputs[-1])[0]


def as_entry(sensor: str, sent: _Input) -> Entry:
    position, logged_at, kind, payload, answer = sent
    return Entry(position, logged_at, sensor, kind, payload, answer=answer)


def subject(sensor: str) -> str:
    """Where a sensor's excerpts are published, as MessagePack."""
    return f"{_EXCERPTS_SUBJECT}.{buckets.key_for(sensor)}"


async def ask_for(client: Client, sensors: Iterable[str]) -> None:
    """Have some sensors' excerpts sent for the next few seconds."""
    await client.publish(_WANTED_SUBJECT, msgspec.json.encode(list(sensors)))


class Tap:
    """Collects one sensor's excerpts. It is told `before` and `after` each entry is applied."""

    def __init__(self, secret: str) -> None:
        self.wanted_until = 0.0
        self._secret, self._transcript = secret, Transcript()
        self._open = Excerpt(-1, None)
        self._ready: list[Excerpt] = []
        self._is_turn = False  # the entry in hand
        self._changed = self._bytes = self._bytes_since_state = 0
        self._state_s = 0.0  # the sensor's time at the last state
        self._started_at: float | None = None  # of its segment, after the last entry
        self._position = -1  # of that entry

    def before(self, sensor: Sensor, entry: Entry, previous: int) -> None:
        """`previous` is the position of the last entry that the sensor has had."""
        if previous != self._position or self._is_turn:  # it is new, reloaded, or past a turn
            self._position, self._started_at = previous, sensor.segments[-1].started_at
            self._open, self._transcript = Excerpt(previous, self._started_at), Transcript()
            self._state_s = sensor.pipeline.now_s
        self._changed = sensor.display.changed
        self._is_turn = entry.kind in _TURNS or (entry.kind != "raw" and sensor.persistent.is_void(entry))
        if self._is_turn and len(entry.payload) <= _EXCERPT_BYTES:
            self._open.turn = _sent(entry)
            self._close_with_state(sensor)

    def after(self, sensor: Sensor, entry: Entry, results: list[Encoded]) -> Iterator[None]:
        """It pauses as `Sensor.applying` does."""
        if self._is_turn or len(entry.payload) > _EXCERPT_BYTES:  # a huge one is left to the recorder
            return
        segment = sensor.segments[-1]
        self._position, self._started_at = entry.position, segment.started_at
        self._open.inputs.append(_sent(entry))
        self._transcript.add_entry(sensor, entry, segment, results)
        self._bytes += len(entry.payload) + _ENTRY_BYTES
        if sensor.display.changed != self._changed and segment.started_at is not None:
            yield
            self._transcript.add_status(sensor)
            yield
            self._transcript.add_details(sensor, segment.duration_s)
        if (
            segment.duration_s > self._state_s + _STATE_AFTER_S
            or self._bytes_since_state > _STATE_AFTER_BYTES
        ):
            self._close_with_state(sensor)
        elif self._bytes > _EXCERPT_BYTES:
            self._close()

    def pop_excerpts(self) -> list[Excerpt]:
        if self._open.inputs:
            self._close()
        ready, self._ready = self._ready, []
        return ready

    def _close_with_state(self, sensor: Sensor) -> None:
        self._open.state = checkpoint.dump(sensor, self._secret)
        self._close()
        self._state_s, self._bytes_since_state = sensor.pipeline.now_s, 0

    def _close(self) -> None:
        self._open.lines, self._open.started_at_end = self._transcript.pop_lines(), self._started_at
        self._ready = [*self._ready[1 - _MOST_EXCERPTS :], self._open]
        self._bytes_since_state += self._bytes
        self._open, self._bytes = Excerpt(self._position, self._started_at), 0


def _sent(entry: Entry) -> _Input:
    return entry.position, entry.logged_at, entry.kind, entry.payload, entry.answer


class Taps:
    """A worker's taps, by the names of the sensors that are being recorded."""

    def __init__(self, client: Client, secret: str) -> None:
        self._client, self._secret = client, secret
        self._taps: dict[str, Tap] = {}

    def get(self, sensor: str) -> Tap | None:
        return self._taps.get(sensor)

    async def run(self) -> None:
        await self._client.subscribe(_WANTED_SUBJECT, cb=self._note_wanted)
        while True:
            await asyncio.sleep(SEND_EVERY_S)
            for sensor, tap in list(self._taps.items()):
                for excerpt in tap.pop_excerpts():
                    with suppress(*OUTAGES):  # which include one that is too large
                        if self._client.is_connected:
                            await self._client.publish(subject(sensor), msgspec.msgpack.encode(excerpt))
                if time.monotonic() > tap.wanted_until:
                    del self._taps[sensor]

    async def _note_wanted(self, message: Msg) -> None:
        for sensor in msgspec.json.decode(message.data, type=list[str]):
            if sensor not in self._taps:
                self._taps[sensor] = Tap(self._secret)
            self._taps[sensor].wanted_until = time.monotonic() + _WANTED_FOR_S
