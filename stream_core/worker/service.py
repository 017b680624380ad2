"""The worker: runs a consumer for each sensor in the partitions that it holds, and answers queries."""

import asyncio
import ctypes
import gc
import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.transport import log
from ingest.transport.pull import OUTAGES, retry_forever
from stream_core.lab_defaults import LabDefaults
from stream_core.live_view.display import Cursor
from stream_core.segment import Segment
from stream_core.worker import buckets, queries
from stream_core.worker.checkpoint import CheckpointStore
from stream_core.worker.devices import Devices, WorkerDevices
from stream_core.worker.leases import Leases
from stream_core.worker.log_clock import LogClock
from stream_core.worker.roster import Roster
from stream_core.worker.scheduling import cancel
from stream_core.worker.sensor_consumer import SensorConsumer, WorkerContext
from stream_core.worker.server_messages import ServerMessages
from stream_core.worker.taps import Taps
from stream_core.worker.wearers import Wearers

MAX_SENSORS = 1000
SENSORS_PER_WORKER = 120  # live ones. More call for another, well before a core is full
_RENEW_S, _POLL_S, _SYNC_S, _JOIN_S, _ROSTER_S = 1.0, 0.05, 0.1, 0.2, 0.25
_LIST_S, _LIST_WAITING_S, _START_S, _SAVE_S = 5.0, 0.2, 0.005, 1.0
_STARTING_AT_ONCE, _ASKED_AT_ONCE = 4, 4  # each answer holds a whole message, however large
_RELEASE_AFTER = 20  # unloaded sensors
_FEW_SENSORS, _MOST_SLOWER = 20, 5  # with more, each round over them costs more, and so comes less often
_GATHER_S = 0.01  # for which a packet then waits for those of other sensors
_GC_AFTER = 20_000  # new objects. Python's own 700 are reached with every few packets
_FULL = "Over %d sensors are in the log, so some are stored but not shown. A restart shows the last heard."

logger = logging.getLogger(__name__)


async def work(
    client: Client,
    name: str,
    secret: str,
    lab_defaults: LabDefaults,
    want_workers: Callable[[int], None] = lambda _: None,
) -> None:
    """Run a worker for ever. `secret` signs checkpoints, and is the same for all workers of one log.

    `want_workers` is told how many there should be, whenever that is more than before.
    """
    gc.set_threshold(_GC_AFTER)
    leases = Leases(client, await retry_forever(buckets.open_bucket, client, buckets.LEASES), name)
    lessons = await retry_forever(buckets.open_bucket, client, buckets.LESSONS)
    wearers = Wearers(client, Roster(client), clock := LogClock())
    await retry_forever(wearers.refresh)
    messages = ServerMessages(client, lessons, lab_defaults, clock, wearers)
    checkpoints = await retry_forever(CheckpointStore.open, client, secret)
    tails, taps = log.tails(client), Taps(client, secret)
    context = WorkerContext(client, leases, checkpoints, messages, clock, wearers, tails, taps)
    await _Worker(context, want_workers).run()


def _release_memory() -> None:
    """Give freed memory back to the system, which glibc does not do by itself for small blocks."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class _Worker:
    def __init__(self, context: WorkerContext, want_workers: Callable[[int], None]) -> None:
        self._want_workers, self._workers_wanted = want_workers, 1
        self._context, self._client, self._leases = context, context.client, context.leases
        self._consumers: dict[log.SensorKey, SensorConsumer] = {}
        self._running: dict[log.SensorKey, asyncio.Task[None]] = {}
        self._waiting: dict[log.SensorKey, int] = {}  # yet to start, and how many entries each had
        self._tasks = asyncio.TaskGroup()
        self._served: set[int] = set()  # the partitions whose sensors all have their consumers
        self._inherited: set[log.SensorKey] = set()  # came with a partition, and have yet to catch up
        self._turned_away = self._unloaded = 0

    async def run(self) -> None:
        await self._client.subscribe(queries.STATUS_SUBJECT, cb=self._answer_status)
        await self._client.subscribe(queries.VIEW_SUBJECT, cb=self._answer_view)
        await self._client.subscribe(queries.SEGMENTS_SUBJECT, cb=self._answer_segments)
        await self._client.subscribe(queries.DEVICES_SUBJECT, cb=self._answer_devices)
        await retry_forever(self._renew)  # so that the last heard of all its partitions come first
        async with self._tasks:
            self._tasks.create_task(self._keep_leases())
            self._tasks.create_task(self._find_sensors())
            self._tasks.create_task(self._start_waiting())
            self._tasks.create_task(self._context.taps.run())
            self._tasks.create_task(self._every(_SYNC_S, self._sync_messages))
            refresh = partial(retry_forever, self._context.wearers.refresh)
            self._tasks.create_task(self._every(_ROSTER_S, refresh))
            self._tasks.create_task(self._every(_JOIN_S, self._join_devices))
            self._tasks.create_task(self._every(_SAVE_S, self._save))

    async def _every(self, interval_s: float, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            await self._pause(interval_s)
            await job()

    async def _pause(self, interval_s: float) -> None:
        await asyncio.sleep(interval_s * min(max(len(self._running) / _FEW_SENSORS, 1), _MOST_SLOWER))

    async def _keep_leases(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_S)
            await retry_forever(self._renew)
            live = sum(consumer.is_live for consumer in self._consumers.values())
            self._context.lockstep.wait_s = _GATHER_S if live > _FEW_SENSORS else 0.0
            self._ask_for_help(live)

    def _ask_for_help(self, live: int) -> None:
        in_all = live * log.PARTITIONS / max(len(self._served), 1)
        wanted = math.ceil(in_all / SENSORS_PER_WORKER) if live > SENSORS_PER_WORKER else 1
        if wanted > self._workers_wanted:
            self._workers_wanted = wanted
            self._want_workers(wanted)

    async def _renew(self) -> None:
        leases = self._leases
        await asyncio.gather(*map(leases.claim, leases.held))
        share = await leases.share()
        surplus = sorted(leases.held)[share:]
        await self._stop({key.partition for key in self._consumers} - leases.held | set(surplus))
        await asyncio.gather(*map(leases.release, surplus))
        for partition in set(range(log.PARTITIONS)) - leases.held - set(surplus):
            if len(leases.held) < share:
                await leases.claim(partition)

    async def _stop(self, partitions: set[int]) -> None:
        self._served = (self._served & self._leases.held) - partitions
        keys = [key for key in self._consumers if key.partition in partitions]
        handed_on = [self._consumers[key] for key in keys if self._leases.is_valid(key.partition)]
        for key in keys:
            del self._consumers[key]
            self._waiting.pop(key, None)
            self._inherited.discard(key)
        await cancel([self._running.pop(key) for key in keys if key in self._running])
        with suppress(TimeoutError):  # it only spares the next worker some work, and the leases must not wait
            async with asyncio.timeout(_RENEW_S):
                await asyncio.gather(*(consumer.save() for consumer in handed_on))

    async def _find_sensors(self) -> None:
        """Watch the log for new sensors. The count of subjects is cheap to ask for, and changes with each."""
        seen, due = None, 0.0
        while True:
            with suppress(*OUTAGES):
                now = (await log.size(self._client)).subjects, self._leases.held
                if now != seen or time.monotonic() > due:
                    await self._admit(await log.entry_counts(self._client))
                    for consumer in list(self._consumers.values()):
                        await consumer.recheck_backlog()
                    seen, due = now, time.monotonic() + (_LIST_WAITING_S if self._waiting else _LIST_S)
            await self._pause(_POLL_S)

    async def _admit(self, keys: Counter[log.SensorKey]) -> None:
        """Make consumers for new sensors.

        Sensors in use must not wait for those of earlier days. So those that a partition comes with start a
        few at a time, the last heard first, and any at once when it is heard again.
        """
        held = self._leases.held
        new = [key for key, _ in keys.most_common() if key.partition in held and key not in self._consumers]
        asked = new[: 2 * MAX_SENSORS] if len(self._consumers) < MAX_SENSORS else []
        if len(self._consumers) + len(new) <= MAX_SENSORS:  # the order matters only for those that wait
            asked = [key for key in asked if key.partition not in self._served]
        heard = await self._last_positions(asked)
        served_before, self._served = self._served, held & self._leases.held
        was_full, self._turned_away = self._turned_away > 0, 0
        for key in sorted(keys, key=heard.__getitem__, reverse=True):
            if key.partition not in self._served or key in self._consumers:
                continue
            if len(self._consumers) >= MAX_SENSORS:
                self._turned_away += keys[key]
            else:
                self._consumers[key] = SensorConsumer(self._context, key)
                self._waiting[key] = 0 if key.partition in served_before else keys[key]
                if key.partition not in served_before:
                    self._inherited.add(key)
        for key in [key for key, entries in self._waiting.items() if keys[key] > entries]:
            self._start(key)
        if self._turned_away and not was_full:
            logger.warning(_FULL, MAX_SENSORS)

    async def _last_positions(self, keys: list[log.SensorKey]) -> Counter[log.SensorKey]:
        positions: list[int] = []
        for start in range(0, len(keys), _ASKED_AT_ONCE):
            some = keys[start : start + _ASKED_AT_ONCE]
            positions += await asyncio.gather(*(log.last_position(self._client, key) for key in some))
        return Counter(dict(zip(keys, positions, strict=True)))

    async def _start_waiting(self) -> None:
        while True:
            while self._waiting and self._starting() < _STARTING_AT_ONCE:
                self._start(next(iter(self._waiting)))
            await (asyncio.sleep(_START_S) if self._waiting else self._pause(_POLL_S))

    def _starting(self) -> int:
        return sum(not consumer.ready for consumer in self._consumers.values()) - len(self._waiting)

    def _start(self, key: log.SensorKey) -> None:
        del self._waiting[key]
        self._running[key] = self._tasks.create_task(self._consumers[key].run())

    async def _save(self) -> None:
        for consumer in list(self._consumers.values()):
            await consumer.save_if_due()
            self._unloaded += await consumer.unload_if_idle()
        if self._unloaded >= _RELEASE_AFTER:
            self._unloaded = 0
            _release_memory()

    async def _sync_messages(self) -> None:
        with suppress(*OUTAGES):
            for consumer in list(self._consumers.values()):
                await consumer.sync_messages()

    async def _join_devices(self) -> None:
        if consumers := [consumer for consumer in self._consumers.values() if consumer.may_join]:
            with suppress(*OUTAGES, queries.Unavailable):
                answers, whole = await queries.devices(self._client)
                devices = Devices(msgspec.convert(answers, list[WorkerDevices]), whole=whole)
                for consumer in consumers:
                    await consumer.join(devices)

    async def _answer_devices(self, request: Msg) -> None:
        members = [one.member for one in self._consumers.values() if one.member and one.member.gives]
        await self._answer(request, WorkerDevices(members, self._is_ready()))

    def _is_ready(self) -> bool:
        """A later burst delays its own sensor, and the server stays ready."""
        self._inherited = {key for key in self._inherited if not self._consumers[key].ready}
        return not self._inherited

    async def _answer(self, request: Msg, content: Any) -> None:
        with suppress(*OUTAGES):
            await request.respond(msgspec.json.encode(queries.Answer(self._served, content)))

    async def _answer_status(self, request: Msg) -> None:
        sensors = [status for consumer in self._consumers.values() if (status := consumer.status())]
        answer = queries.WorkerStatus(sensors=sensors, turned_away=self._turned_away, ready=self._is_ready())
        await self._answer(request, answer)

    async def _answer_view(self, request: Msg) -> None:
        seen = msgspec.json.decode(request.data, type=Cursor)
        named = (
            one for one in self._consumers.values() if one.segments and one.segments[-1].sensor == seen.sensor
        )
        consumer = next(named, None)
        await self._answer(request, consumer and await consumer.view(seen))

    async def _answer_segments(self, request: Msg) -> None:
        segments = [segment for consumer in self._consumers.values() for segment in consumer.segments]
        if request.data:
            wanted = msgspec.json.decode(request.data, type=Segment)
            segments = [one for one in segments if (one.sensor, one.after) == (wanted.sensor, wanted.after)]
        else:
            segments = [msgspec.structs.replace(segment, opening=()) for segment in segments]
        await self._answer(request, segments)
