"""Reads one sensor's entries from the log, applies them and publishes the results."""

import asyncio
import math
import random
import time
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

from nats.aio.client import Client

from ingest import topics
from ingest.entry import Entry
from ingest.joining import Joined
from ingest.settings import PERSONAL
from ingest.transport import log
from ingest.transport.pull import OUTAGES, retry_forever
from ingest.transport.tail import Tail
from stream_core.live_view.display import STALE_S, Cursor, View
from stream_core.results import Results, Status
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.transcript import Encoded, encoded
from stream_core.worker import epoch_queue
from stream_core.worker.batching import Batcher
from stream_core.worker.checkpoint import CheckpointStore, LogPosition
from stream_core.worker.devices import Devices, Member
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.leases import Leases
from stream_core.worker.log_clock import LogClock
from stream_core.worker.scheduling import Lockstep, TimeSlicer, run_until
from stream_core.worker.server_messages import LessonInUse, ServerMessages
from stream_core.worker.taps import Taps
from stream_core.worker.wearers import WearerInUse, Wearers

UNLOAD_AFTER_S = 30.0  # without a message or a viewer
_SAVE_EVERY_S, _SAVE_AFTER_WORK_S = 45.0, 0.5  # whichever comes first: a restart has no more to redo
_SAVE_AFTER_SILENCE_S = 6.0
_LARGE_BYTES = 4096  # such a packet can hold enough samples to keep the others waiting
_HUGE_BYTES = 64 << 10  # not to be kept in memory while waiting for the next
_CAUGHT_UP, _NEARLY_LIVE = 50, 3  # entries behind
_LOAD_WAIT_S = 0.4  # of a view, which then asks again


@dataclass(frozen=True)
class WorkerContext:
    """What all the consumers of one worker share."""

    client: Client
    leases: Leases
    checkpoints: CheckpointStore
    messages: ServerMessages
    clock: LogClock
    wearers: Wearers
    tails: Sequence[Tail]
    taps: Taps
    slicer: TimeSlicer = field(default_factory=TimeSlicer)
    lockstep: Lockstep = field(default_factory=Lockstep)


class _Stamp:
    """One of the log's stamps, which ages by the monotonic clock from when it is first seen."""

    def __init__(self, clock: LogClock) -> None:
        self._clock, self._logged_at, self._moment = clock, 0.0, -math.inf

    def set(self, logged_at: float, like: "_Stamp | None" = None) -> None:
        """`like` is another, which may well be the same."""
        if like is not None and logged_at == like._logged_at and logged_at:
            self._logged_at, self._moment = logged_at, like._moment
        elif logged_at != self._logged_at:
            self._logged_at, self._moment = logged_at, self._clock.moment(logged_at)

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._moment


class SensorConsumer:
    """Each sensor has its own, so that its flood or backlog waits on disk and delays no other.

    A sensor that has left is unloaded to its checkpoint, and loaded again when it is heard or viewed.
    """

    def __init__(self, context: WorkerContext, key: log.SensorKey) -> None:
        self._context, self._key = context, key
        self._sensor: Sensor | None = None
        self._applied = self._published = self._saved = LogPosition()
        self._busy = False  # with an entry, whose results may not be out yet
        self._asking = False  # the roster, about an entry. Until that is done, the two may disagree
        self._term = -1  # of the lease, when `_published` was read
        self._backlog_end: int | None = None
        self._behind = 0
        self._half_done: Status | None = None  # the status to show while a large packet is half done
        self._silent: Status | None = None  # a status in which only `silent_s` changes
        self._entry, self._heard, self._arrived, self._moved = (_Stamp(context.clock) for _ in range(4))
        self._viewed_at = -math.inf
        self._settled = False  # the server has nothing more to send it
        self._unload, self._wanted, self._loaded = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._lesson: LessonInUse | None = None  # of the unloaded sensor
        self._wearing: WearerInUse | None = None  # likewise
        self._handed_from: tuple[str | None, float] | None = None  # whom, and when
        self.segments: Sequence[Segment] = ()
        self.member: Member | None = None
        self._joined: Joined | None = None  # as the log has it, or `None` if it must be asked
        self._work_s = 0.0
        # Sensors that start together should not all be saved together.
        self._save_at = time.monotonic() + _SAVE_EVERY_S * (0.25 + 0.75 * random.random())
        self._out = topics.to_subject(f"kinelive/out/{topics.from_token(key.token)}")

    @property
    def ready(self) -> bool:
        """Whether all that was in the log at its start is done."""
        return self._backlog_end is not None and self._applied.position >= self._backlog_end

    @property
    def is_live(self) -> bool:
        return self._entry.age_s < STALE_S

    @property
    def may_join(self) -> bool:
        """Whether it is loaded and up to date, and has a person or may still have their devices."""
        concerned = self.member is not None or self._joined != Joined()
        return concerned and self._sensor is not None and self.ready

    async def join(self, devices: Devices) -> None:
        """Tell its log of any change in the devices of its person."""
        if (joined := self._joined) is None:
            joined = await log.joined_at(self._context.client, self._key)
        heard = any(segment.heard_at for segment in self.segments)
        wanted = devices.wanted(self.member, joined, self._moved.age_s if heard else 0.0)
        if wanted != joined:
            self._joined = None  # if the answer is lost, the message may be stored all the same
            await self._context.messages.send_joined(self._key.sensor, wanted)
        self._joined = wanted

    def status(self) -> Status | None:
        if self._asking and self._applied == LogPosition():  # it would show as a nameless sensor
            return None
        if self._half_done is not None:
            status = self._half_done
        elif self._silent is not None:
            status = self._silent | {"silent_s": self._silent["silent_s"] and self._heard.age_s}
        elif self._sensor is not None:
            status = self._status(self._sensor)
            self._silent = None if status["live"] or self._busy else status
        else:
            return None
        if self._handed_from is not None:
            person, at = self._handed_from
            status = status | {"handed_from": {"person": person, "age_s": self._context.clock.age_s(at)}}
        behind = max(self._behind, self._half_done is not None or not self.ready)
        return status | {"behind": int(behind), "lag_s": self._entry.age_s if behind else 0.0}

    async def view(self, seen: Cursor) -> View:
        self._viewed_at = time.monotonic()
        if self._unload.is_set():
            self._wanted.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._loaded.wait(), _LOAD_WAIT_S)
        if self._half_done or self._sensor is None:
            return {"cursor": seen, "fresh": False, "trace": []}
        return self._sensor.view(seen)

    async def recheck_backlog(self) -> None:
        """Shorten the backlog if retention has removed its end from the log."""
        if self._backlog_end is not None and not self.ready:
            last = await log.last_position(self._context.client, self._key)
            self._backlog_end = min(self._backlog_end, last)

    async def sync_messages(self) -> None:
        messages, applied = self._context.messages, self._applied
        if self._sensor is None:
            await messages.send_news(self._key.sensor, applied.position, self._wearing)
            if self._lesson is not None:
                await messages.send_saved_lesson(self._key.sensor, applied.position, self._lesson)
        elif self.ready and not (self._half_done or self._asking):
            silent_s = self._arrived.age_s if self._behind < _CAUGHT_UP else 0.0
            settled = await messages.sync(self._sensor, applied.position, silent_s)
            self._settled = settled and applied == self._applied

    async def save_if_due(self) -> None:
        """Save a checkpoint, even in a silence, or each restart would redo every sensor's last seconds."""
        is_time = time.monotonic() > self._save_at or self._entry.age_s > _SAVE_AFTER_SILENCE_S
        if self._work_s > _SAVE_AFTER_WORK_S or (is_time and not self._behind):
            await self.save()

    async def unload_if_idle(self) -> bool:
        """Leave only the status and the segments in memory, once the checkpoint holds all the rest."""
        if self._is_idle() and self._work_s:
            await self.save()
        if self._sensor is None or not self._is_idle() or self._saved != self._applied:
            return False
        self._silent, self._lesson = self._status(self._sensor), LessonInUse.of(self._sensor)
        self._wearing = WearerInUse.of(self._sensor)
        self._sensor = None
        self._loaded.clear()
        self._unload.set()
        return True

    async def run(self) -> None:
        while True:
            await retry_forever(self._load)
            await run_until(self._unload, self._read())
            await run_until(self._wanted, self._wait_for_entry())

    def _is_idle(self) -> bool:
        unused_s = min(self._entry.age_s, time.monotonic() - self._viewed_at)
        at_rest = self.ready and self._settled and not (self._busy or self._behind)
        return self._sensor is not None and at_rest and unused_s > UNLOAD_AFTER_S

    def _status(self, sensor: Sensor) -> Status:
        heard_at = sensor.segments[-1].heard_at
        return sensor.status(0.0 if heard_at is None else heard_at + self._heard.age_s)

    def _note_stamps(self, sensor: Sensor) -> None:
        heard_at = sensor.segments[-1].heard_at
        self._heard.set(heard_at or 0.0, self._entry)
        self._arrived.set(sensor.arrived_at, self._entry)
        self._handed_from = sensor.last_wearer and (sensor.last_wearer.person.name, sensor.last_wearer.at)
        moved_at = heard_at or next(
            (each.heard_at for each in reversed(sensor.segments) if each.heard_at), 0.0
        )
        self._moved.set(moved_at, self._entry)

    async def save(self) -> None:
        if self._busy or self._saved == self._applied:
            return
        self._work_s, self._save_at = 0.0, time.monotonic() + _SAVE_EVERY_S
        async with self._context.slicer.transfers:
            if self._sensor is not None and not self._busy:
                with suppress(*OUTAGES):
                    if await self._context.checkpoints.save(
                        self._key, self._sensor, applied := self._applied
                    ):
                        self._saved = applied

    async def _load(self) -> None:
        context = self._context
        async with context.slicer.transfers:
            await self._read_published()
            found = await context.checkpoints.load(self._key, context.slicer)
            last = await log.last_position(context.client, self._key)
        self._sensor, self._applied, exact = found or (None, LogPosition(), True)
        self._saved, self._work_s = (self._applied, 0.0) if exact else (LogPosition(), math.inf)
        if self._backlog_end is None or not exact or found is None:  # merely waking, it is not behind
            self._backlog_end = last
        self._silent, self._lesson, self._wearing, self.segments = None, None, None, ()
        if self._sensor is not None:
            self.segments = self._sensor.segments
            self._entry.set(self._applied.logged_at)
            self._note_stamps(self._sensor)
            self.member = Member.of(self._sensor)
        self._unload.clear()
        self._wanted.clear()
        self._loaded.set()

    def _entries(self) -> aclosing[AsyncGenerator[Entry]]:
        context = self._context
        return aclosing(log.follow(context.client, int(self._applied.position), self._key, context.tails))

    async def _wait_for_entry(self) -> None:
        async with self._entries() as entries:
            await anext(entries)

    async def _read(self) -> None:
        while not self._unload.is_set():
            await self._read_some()

    async def _read_some(self) -> None:
        """It ends after a huge message, since every reader on the way holds on to its last one."""
        async with self._entries() as entries:
            async for entry in entries:
                if self._unload.is_set():
                    return
                self._busy, self._silent, self._settled = True, None, False
                await self._take(entry)
                self._busy = False
                if self._work_s > _SAVE_AFTER_WORK_S or time.monotonic() > self._save_at:
                    await self.save_if_due()
                if len(entry.payload) > _HUGE_BYTES and not entry.behind:
                    return

    async def _take(self, entry: Entry) -> None:
        self._entry.set(entry.logged_at)
        sensor, wearers, unnamed = self._sensor or await self._new_sensor(entry), self._context.wearers, {}
        if entry.kind in ("config", "wearer"):
            self._asking = True
            entry = await retry_forever(wearers.answered, sensor, entry)
            if entry.kind == "config" and sensor.pipeline.settings.person is None:
                unnamed = sensor.persistent.chosen(sensor.pipeline.settings, PERSONAL)
        batcher, results = Batcher(sensor, entry), Results()
        rows: list[Encoded] = []
        work, self._behind = self._applying(sensor, entry, results, rows), entry.behind
        if entry.kind == "raw" and entry.behind <= _NEARLY_LIVE and len(entry.payload) <= _LARGE_BYTES:
            spent_s = await self._context.lockstep.run(work)
        else:
            spent_s = await self._run_alone(work, sensor, entry)
        self._work_s += spent_s
        if entry.kind == "raw" and sensor.display.changed != entry.position and not rows:
            return  # most packets complete nothing
        if sensor.display.changed == entry.position:
            await retry_forever(wearers.store, sensor, entry, unnamed)
        if entry.kind == topics.ERASE:  # the checkpoint must not hold them either
            self._work_s = math.inf
        if results.epochs:
            await wearers.store_learnt(sensor, entry)
        self._asking, batch = False, batcher.batch(results, wearers)
        if (batch or rows) and not self._published.covers(entry):
            await retry_forever(self._publish, entry, rows, batch)

    async def _read_published(self) -> None:
        """Read how far results are published, if another worker may have had the partition meanwhile."""
        while self._term != (term := self._context.leases.terms[self._key.partition]):
            self._published, self._term = await self._context.checkpoints.published(self._key), term

    async def _new_sensor(self, entry: Entry) -> Sensor:
        initial = await retry_forever(self._context.messages.initial_messages, self._key, entry)
        sensor = self._sensor = Sensor(self._key.sensor, entry.position - 1, initial)
        self.segments = sensor.segments
        return sensor

    def _applying(
        self, sensor: Sensor, entry: Entry, results: Results, rows: list[Encoded]
    ) -> Iterator[None]:
        """All the work on an entry that needs no I/O. It fills `results` and `rows`."""
        if tap := self._context.taps.get(entry.sensor):
            tap.before(sensor, entry, int(self._applied.position))
        yield from sensor.applying(entry, results)
        self._half_done, self._applied = None, LogPosition(entry.position, entry.logged_at)
        self._note_stamps(sensor)
        if entry.kind != "raw" or (self.member and not self.member.moves):
            self.member = Member.of(sensor)
        if any(vars(results).values()):
            yield
            rows += encoded(results)
        if tap:
            yield from tap.after(sensor, entry, rows)

    async def _run_alone(self, work: Iterator[None], sensor: Sensor, entry: Entry) -> float:
        """A backlog or a large packet gives way to the others. It returns the time that it has taken."""
        slicer = self._context.slicer
        if entry.behind and slicer.is_over():
            await slicer.wait()
        self._half_done = self._status(sensor) if len(entry.payload) > _LARGE_BYTES else None
        spent_s, began = 0.0, time.monotonic()
        for _ in work:
            if self._half_done and slicer.is_over():
                spent_s += time.monotonic() - began
                await slicer.wait()
                began = time.monotonic()
        return spent_s + time.monotonic() - began

    async def _publish(self, entry: Entry, rows: list[Encoded], batch: EpochBatch | None) -> None:
        context = self._context
        await self._read_published()
        if self._published.covers(entry):
            return
        if not (context.client.is_connected and context.leases.is_valid(self._key.partition)):
            raise TimeoutError
        if batch is not None:
            await epoch_queue.append(context.client, batch)
        for kind, _, text in rows:
            await context.client.publish(f"{self._out}.{kind}", text)
        await context.checkpoints.note_published(self._key, entry)
