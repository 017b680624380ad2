"""Runs a lane for each sensor in the partitions that it holds, and answers queries about them."""

import asyncio
import logging
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import log
from ingest.pull import OUTAGES, patiently
from stream_core.display import Cursor
from stream_core.offer import Offer
from stream_core.service import buckets, queries
from stream_core.service.lane import Lane, Shared
from stream_core.service.leases import Leases
from stream_core.service.lessons import Lessons
from stream_core.service.progress import Progress
from stream_core.service.tender import Tender
from stream_core.service.turns import Turns, cancel
from stream_core.takes import Take

MAX_SENSORS = 1000
_RENEW_S, _LOOK_S, _TEND_S = 1.0, 0.05, 0.1
_LIST_S, _LIST_WAITING_S, _START_S, _SAVE_S = 5.0, 0.2, 0.005, 1.0
_STARTING_AT_ONCE, _ASKED_AT_ONCE = 4, 200
_FULL = "Over %d sensors are in the log, so some are stored but not shown. A restart shows the last heard."

logger = logging.getLogger(__name__)


async def work(client: Client, name: str, secret: str, offer: Offer) -> None:
    """`secret` signs checkpoints, and is the same for all workers of one log."""
    leases = Leases(client, await patiently(buckets.open_bucket, client, buckets.LEASES), name)
    tender = Tender(client, Lessons(await patiently(buckets.open_bucket, client, buckets.LESSONS)), offer)
    progress = await patiently(Progress.open, client, secret)
    await _Worker(Shared(client, leases, progress, tender, Turns())).run()


class _Worker:
    def __init__(self, shared: Shared) -> None:
        self._shared, self._client, self._leases = shared, shared.client, shared.leases
        self._lanes: dict[log.Shelf, Lane] = {}
        self._running: dict[log.Shelf, asyncio.Task[None]] = {}
        self._waiting: dict[log.Shelf, int] = {}  # lanes yet to start, and how many entries each had
        self._tasks = asyncio.TaskGroup()
        self._served: set[int] = set()  # the partitions whose sensors all have their lanes
        self._turned_away = 0

    async def run(self) -> None:
        await self._client.subscribe(queries.STATUS_SUBJECT, cb=self._answer_status)
        await self._client.subscribe(queries.VIEW_SUBJECT, cb=self._answer_view)
        await self._client.subscribe(queries.TAKES_SUBJECT, cb=self._answer_takes)
        await patiently(self._renew)  # so that the last heard of all its partitions come first
        async with self._tasks:
            for job in (self._keep_leases, self._find_sensors, self._start_waiting, self._tend, self._save):
                self._tasks.create_task(job())

    async def _keep_leases(self) -> None:
        while True:
            await asyncio.sleep(_RENEW_S)
            await patiently(self._renew)

    async def _renew(self) -> None:
        leases = self._leases
        await asyncio.gather(*map(leases.claim, leases.held))
        share = await leases.share()
        surplus = sorted(leases.held)[share:]
        await self._stop({shelf.partition for shelf in self._lanes} - leases.held | set(surplus))
        await asyncio.gather(*map(leases.release, surplus))
        for partition in set(range(log.PARTITIONS)) - leases.held - set(surplus):
            if len(leases.held) < share:
                await leases.claim(partition)

    async def _stop(self, partitions: set[int]) -> None:
        self._served = (self._served & self._leases.held) - partitions
        shelves = [shelf for shelf in self._lanes if shelf.partition in partitions]
        for shelf in shelves:
            del self._lanes[shelf]
            self._waiting.pop(shelf, None)
        await cancel([self._running.pop(shelf) for shelf in shelves if shelf in self._running])

    async def _find_sensors(self) -> None:
        """The count of subjects is cheap to ask for, and changes with each new sensor."""
        seen, due = None, 0.0
        while True:
            with suppress(*OUTAGES):
                now = (await log.size(self._client)).subjects, self._leases.held
                if now != seen or time.monotonic() > due:
                    await self._admit(await log.shelves(self._client))
                    for lane in list(self._lanes.values()):
                        await lane.look_again()
                    seen, due = now, time.monotonic() + (_LIST_WAITING_S if self._waiting else _LIST_S)
            await asyncio.sleep(_LOOK_S)

    async def _admit(self, shelves: Counter[log.Shelf]) -> None:
        """Sensors in use must not wait for those of earlier days.

        So those that a partition comes with start a few at a time, the last heard first, and any at once
        when it is heard again.
        """
        held = self._leases.held
        new = [
            shelf
            for shelf, _ in shelves.most_common()
            if shelf.partition in held and shelf not in self._lanes
        ]
        asked = new[: 2 * MAX_SENSORS] if len(self._lanes) < MAX_SENSORS else []
        heard = await self._last_positions(asked)
        served_before, self._served = self._served, held & self._leases.held
        was_full, self._turned_away = self._turned_away > 0, 0
        for shelf in sorted(shelves, key=heard.__getitem__, reverse=True):
            if shelf.partition not in self._served or shelf in self._lanes:
                continue
            if len(self._lanes) >= MAX_SENSORS:
                self._turned_away += shelves[shelf]
            else:
                self._lanes[shelf] = Lane(self._shared, shelf)
                self._waiting[shelf] = 0 if shelf.partition in served_before else shelves[shelf]
        for shelf in [shelf for shelf, entries in self._waiting.items() if shelves[shelf] > entries]:
            self._start(shelf)
        if self._turned_away and not was_full:
            logger.warning(_FULL, MAX_SENSORS)

    async def _last_positions(self, shelves: list[log.Shelf]) -> Counter[log.Shelf]:
        positions: list[int] = []
        for start in range(0, len(shelves), _ASKED_AT_ONCE):
            some = shelves[start : start + _ASKED_AT_ONCE]
            positions += await asyncio.gather(*(log.last_position(self._client, shelf) for shelf in some))
        return Counter(dict(zip(shelves, positions, strict=True)))

    async def _start_waiting(self) -> None:
        while True:
            while self._waiting and self._starting() < _STARTING_AT_ONCE:
                self._start(next(iter(self._waiting)))
            await asyncio.sleep(_START_S if self._waiting else _LOOK_S)

    def _starting(self) -> int:
        return sum(not lane.ready for lane in self._lanes.values()) - len(self._waiting)

    def _start(self, shelf: log.Shelf) -> None:
        del self._waiting[shelf]
        self._running[shelf] = self._tasks.create_task(self._lanes[shelf].run())

    async def _save(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_S)
            for lane in list(self._lanes.values()):
                await lane.save_if_due()

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TEND_S)
            with suppress(*OUTAGES):
                for lane in list(self._lanes.values()):
                    await lane.tend()

    async def _answer(self, request: Msg, content: Any) -> None:
        with suppress(*OUTAGES):
            await request.respond(msgspec.json.encode(queries.Answer(self._served, content)))

    async def _answer_status(self, request: Msg) -> None:
        lanes, now = self._lanes.values(), time.time()
        sensors = [status for lane in lanes if (status := lane.status(now))]
        ready = all(lane.ready for lane in lanes)
        await self._answer(request, {"sensors": sensors, "turned_away": self._turned_away, "ready": ready})

    async def _answer_view(self, request: Msg) -> None:
        seen = msgspec.json.decode(request.data, type=Cursor)
        lanes = (lane for lane in self._lanes.values() if lane.session and lane.session.sensor == seen.sensor)
        await self._answer(request, next((lane.view(seen) for lane in lanes), None))

    async def _answer_takes(self, request: Msg) -> None:
        takes = [take for lane in self._lanes.values() if lane.session for take in lane.session.takes]
        if request.data:
            wanted = msgspec.json.decode(request.data, type=Take)
            takes = [take for take in takes if (take.sensor, take.after) == (wanted.sensor, wanted.after)]
        else:
            takes = [msgspec.structs.replace(take, opening=()) for take in takes]
        await self._answer(request, takes)
