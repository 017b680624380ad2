"""Feeds each sensor's pipeline from the log, publishes the results, and answers queries."""

import asyncio
import time
import zlib
from pathlib import Path

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import log, topics
from stream_core import carried, people
from stream_core.display import Cursor
from stream_core.offer import Offer
from stream_core.pipeline import Results
from stream_core.service import checkpoint, queries
from stream_core.service.tender import Tender
from stream_core.session import Session
from stream_core.takes import Take

MAX_SENSORS = 1000
_CHECKPOINT_EVERY_S, _TEND_EVERY_S = 10.0, 0.1
_CAUGHT_UP = 50  # entries behind
_BUSY_S = 0.02  # the longest that a backlog keeps a query waiting


class Worker:
    def __init__(self, client: Client, checkpoint_path: Path, offer: Offer) -> None:
        self._offer, self._tender = offer, Tender(client, offer)
        self._client, self._path = client, checkpoint_path
        self._state = checkpoint.State()
        self._published = self._backlog_end = self._behind = 0

    async def run(self) -> None:
        await self._restore()
        await self._client.subscribe(queries.STATUS_SUBJECT, cb=self._answer_status)
        await self._client.subscribe(queries.VIEW_SUBJECT, cb=self._answer_view)
        await self._client.subscribe(queries.TAKES_SUBJECT, cb=self._answer_takes)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._follow())
                tasks.create_task(self._keep_checkpoints())
                tasks.create_task(self._tend())
        finally:
            if self._state.position >= self._published:
                checkpoint.write(self._path, checkpoint.dump(self._state))

    async def _restore(self) -> None:
        await log.create(self._client)
        self._backlog_end = await log.last_position(self._client)
        saved = checkpoint.read(self._path)
        if saved and saved.position and await log.holds(self._client, saved.position, saved.logged_at):
            self._published, self._state = saved.position, saved.state or self._state

    async def _follow(self) -> None:
        rested_at = time.monotonic()
        async for entry in log.follow(self._client, self._state.position):
            results = self._apply(entry)
            if entry.position > self._published:
                await self._publish(entry.sensor, results)
            if time.monotonic() - rested_at > _BUSY_S:
                await asyncio.sleep(0.001)
                rested_at = time.monotonic()

    def _apply(self, entry: log.Entry) -> Results:
        state, sensor = self._state, entry.sensor[: topics.MAX_SENSOR_CHARS + 1]
        state.position, state.logged_at, self._behind = entry.position, entry.logged_at, entry.behind
        if sensor not in state.sessions:
            if len(state.sessions) >= MAX_SENSORS:
                state.turned_away += 1
                return Results()
            # A new sensor's first samples must not have to wait for the offer to pass through the log.
            offered = entry.position > self._backlog_end and self._offer.payload != Offer().payload
            opening = ((carried.OFFER, self._offer.payload),) if offered else ()
            state.sessions[sensor] = Session(sensor, entry.position - 1, opening)
        if entry.kind == carried.OFFER:
            state.offered[sensor] = zlib.crc32(entry.payload)
        return state.sessions[sensor].apply(entry)

    async def _publish(self, sensor: str, results: Results) -> None:
        for kind, rows in vars(results).items():
            for row in rows:
                subject = topics.to_subject(f"kinelive/out/{sensor}/{kind.removesuffix('s')}")
                await self._client.publish(subject, msgspec.json.encode(row))

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TEND_EVERY_S)
            if self._state.position >= self._backlog_end:
                await self._tender.tend(self._state, caught_up=self._behind < _CAUGHT_UP)

    async def _keep_checkpoints(self) -> None:
        saved = self._published
        while True:
            await asyncio.sleep(_CHECKPOINT_EVERY_S)
            if self._state.position > saved:
                saved = self._state.position
                await asyncio.to_thread(checkpoint.write, self._path, checkpoint.dump(self._state))

    async def _answer_status(self, request: Msg) -> None:
        state = self._state
        sensors = [state.sessions[sensor].status(time.time()) for sensor in sorted(state.sessions)]
        people.mark_leads(sensors)
        progress = {"ready": state.position >= self._backlog_end, "behind": self._behind}
        await request.respond(
            msgspec.json.encode({"sensors": sensors, "turned_away": state.turned_away} | progress)
        )

    async def _answer_view(self, request: Msg) -> None:
        seen = msgspec.json.decode(request.data, type=Cursor)
        session = self._state.sessions.get(seen.sensor)
        await request.respond(msgspec.json.encode(session and session.view(seen)))

    async def _answer_takes(self, request: Msg) -> None:
        takes = [take for session in self._state.sessions.values() for take in session.takes]
        if request.data:
            wanted = msgspec.json.decode(request.data, type=Take)
            takes = [take for take in takes if (take.sensor, take.after) == (wanted.sensor, wanted.after)]
        else:
            takes = [msgspec.structs.replace(take, opening=()) for take in takes]
        await request.respond(msgspec.json.encode(takes))
