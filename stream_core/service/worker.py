"""Feeds each sensor's pipeline from the log, publishes the results, and answers queries."""

import asyncio
import time
from pathlib import Path

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import log, topics
from stream_core import people
from stream_core.pipeline import Results
from stream_core.service import checkpoint, queries
from stream_core.service.session import Session

MAX_SENSORS = 1000
_CHECKPOINT_EVERY_S = 10.0
_BUSY_S = 0.02  # the longest that a backlog keeps a query waiting


class Worker:
    def __init__(self, client: Client, checkpoint_path: Path) -> None:
        self._client, self._path = client, checkpoint_path
        self._state = checkpoint.State()
        self._published = self._backlog_end = self._behind = 0

    async def run(self) -> None:
        await self._restore()
        await self._client.subscribe(queries.STATUS_SUBJECT, cb=self._answer_status)
        await self._client.subscribe(queries.VIEW_SUBJECT, cb=self._answer_view)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._follow())
                tasks.create_task(self._keep_checkpoints())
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
            state.sessions[sensor] = Session(sensor, entry.position)
        return state.sessions[sensor].apply(entry)

    async def _publish(self, sensor: str, results: Results) -> None:
        for kind, rows in vars(results).items():
            for row in rows:
                subject = topics.to_subject(f"kinelive/out/{sensor}/{kind.removesuffix('s')}")
                await self._client.publish(subject, msgspec.json.encode(row))

    async def _keep_checkpoints(self) -> None:
        saved = self._published
        while True:
            await asyncio.sleep(_CHECKPOINT_EVERY_S)
            if self._state.position > saved:
                saved = self._state.position
                await asyncio.to_thread(checkpoint.write, self._path, checkpoint.dump(self._state))

    async def _answer_status(self, request: Msg) -> None:
        state = self._state
        sensors = [state.sessions[sensor].status() for sensor in sorted(state.sessions)]
        people.mark_leads(sensors)
        progress = {"ready": state.position >= self._backlog_end, "behind": self._behind}
        await request.respond(
            msgspec.json.encode({"sensors": sensors, "turned_away": state.turned_away} | progress)
        )

    async def _answer_view(self, request: Msg) -> None:
        seen = msgspec.json.decode(request.data, type=queries.Cursor)
        session = self._state.sessions.get(seen.sensor)
        await request.respond(msgspec.json.encode(session and session.view(seen)))
