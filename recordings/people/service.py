"""The history's part of the recorder process."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.errors import InputError
from ingest.settings import PERSONAL
from ingest.transport import log, losses, pull
from recordings.people import changes, cutting
from recordings.people.corrections import Corrector
from recordings.people.migration import LogMigration
from recordings.people.parts import BREAK_S, SessionPart
from recordings.people.recorded import RecordedSessions
from recordings.people.store import HistoryStore, UnreadablePart
from recordings.people.store_thread import StoreThread
from stream_core.worker import epoch_queue, queries
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.roster import Roster, RosterEntry
from stream_core.worker.scheduling import cancel

_OUTAGES = (*pull.OUTAGES, queries.Unavailable)
_UNWRITABLE = (OSError, sqlite3.Error, UnreadablePart)
_TICK_S, _POLL_S, _DROP_EVERY_S, _RETRY_S, _AFTER_A_FAULT_S = 0.25, 0.5, 5.0, 2.0, 60.0
_MOST_WAITING = 500  # batches in memory. The others wait in the queue
_UNNAMED = "Unknown"
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class HistoryService:
    """Stores the workers' epochs, and in the background corrects sessions and reads recordings."""

    def __init__(self, client: Client, data_folder: Path, recordings: Path) -> None:
        self._client, self._folder = client, data_folder
        self._thread, self._roster = StoreThread(data_folder), Roster(client)
        self._recorded = RecordedSessions(self._thread, self._roster, recordings)
        self._corrector = Corrector(client, self._thread, self._recorded)
        self._migration = LogMigration(client, self._thread, self._roster)
        self._waiting: asyncio.Queue[tuple[int, EpochBatch | None]] = asyncio.Queue(_MOST_WAITING)
        self._taken: list[tuple[int, EpochBatch | None]] = []  # and not yet stored
        self._stored = self._dropped = 0  # numbers in the queue
        self._reader: asyncio.Task[None] | None = None
        self._queue_made = 0.0
        self._drop_due = 0.0
        self._storing = asyncio.Lock()
        self._erased: set[str] = set()
        self._roster_seen = -1, -1  # its revision, and the store's opening
        self._bodies: dict[str, dict[str, Any]] = {}
        self._problem = ""

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._repeat(self._store_batches, _TICK_S))
                for step in (
                    self._follow_roster,
                    self._corrector.step,
                    self._migration.step,
                    self._recorded.step,
                ):
                    tasks.create_task(self._repeat(step, _POLL_S))
        finally:
            await cancel([self._reader] if self._reader else [])
            self._corrector.rerunner.close()
            self._migration.rerunner.close()
            self._thread.close()

    async def move(self, session_id: str, person_id: str) -> str:
        """Give a session to a person, and return its id. The sensors of an open one get that name too."""
        await self._roster.refresh()
        if (person := self._roster.get(person_id)) is None:
            raise InputError("that person is no longer on the roster")
        settings = {"person": person.name} | dict.fromkeys(PERSONAL) | person.body

        def move(store: HistoryStore) -> tuple[str, list[SessionPart]]:
            moved = changes.move(store, session_id, person_id, settings)
            store.sync()
            return changes.session_parts(store, session_id)[0].id, moved

        new_id, moved = await self._change(move)
        for part in moved:
            if part.after is not None and not part.ended and time.time() - part.heard_at < BREAK_S:
                topic = topics.input_topic(part.sensor, "config")
                await log.append(self._client, topic, msgspec.json.encode(settings))
        return new_id

    async def delete(self, session_id: str) -> None:
        """Its samples stay in the log and in any recording."""
        await self._change(lambda store: changes.delete(store, session_id))

    async def moved_to(self, person_id: str) -> set[tuple[str, int]]:
        """The segments, by sensor and `after`, that are all a person's but logged under another name."""

        def find(store: HistoryStore) -> set[tuple[str, int]]:
            moved = [part for part in store.find("owner = ?", person_id) if part.named_id != person_id]
            return {
                (part.sensor, part.after)
                for part in moved
                if part.after is not None
                and all(each.owner == person_id for each in store.find("stream = ?", part.stream))
            }

        return set(await self._change(find))

    async def erase(self, person_id: str) -> None:
        """Leave nothing of a person under `people/`, nor in the part of the queue that has been read.

        Take them off the roster first, or their later batches are stored again after a restart.
        """
        self._erased.add(person_id)
        await self._change(lambda store: changes.erase(store, person_id))
        async with self._storing:
            await self._drop()

    async def _change(self, work: Callable[[HistoryStore], _Result]) -> _Result:
        """A first failure can be damage, which the store mends as it opens again."""
        with suppress(*_UNWRITABLE):
            return await self._thread.do(work)
        try:
            return await self._thread.do(work)
        except _UNWRITABLE as error:
            raise InputError(f"the history cannot be written ({_cause(error)})") from None

    async def _repeat(self, step: Callable[[], Awaitable[bool]], every_s: float) -> None:
        """For ever, and without a pause while it finds work. No fault here may end a recording."""
        while True:
            try:
                pause_s = 0.0 if await step() else every_s
            except _OUTAGES:
                pause_s = _POLL_S
            except _UNWRITABLE as error:
                if not isinstance(error, UnreadablePart) and self._problem != _cause(error):
                    self._problem = _cause(error)
                    logger.warning("The history cannot be written (%s). It will catch up.", self._problem)
                pause_s = _RETRY_S
            except Exception:
                logger.exception("Kinelive failed on people's history: please report it.")
                pause_s = _AFTER_A_FAULT_S
            await asyncio.sleep(pause_s)

    async def _read_queue(self) -> None:
        async with aclosing(epoch_queue.follow(self._client)) as batches:
            async for numbered in batches:
                await self._waiting.put(numbered)

    async def _store_batches(self) -> bool:
        async with self._storing:
            if self._reader is None or time.monotonic() > self._drop_due:
                await self._drop()
            while not self._waiting.empty() and len(self._taken) < _MOST_WAITING:
                self._taken.append(self._waiting.get_nowait())
            if any(batch is None for _, batch in self._taken):
                when = losses.period(time.time(), time.time())
                text = f"Some results could not be read {when}, so people's history lacks them."
                losses.announce(self._folder, losses.Loss(text, id="bad batch"))
            batches = [
                (n, batch) for n, batch in self._taken if batch and not self._is_erased(batch.person_id)
            ]
            try:
                await self._thread.do(_take_all, batches)
            except _BadBatch as bad:
                self._taken = [(n, None if n == bad.args[0] else batch) for n, batch in self._taken]
                return True
            self._stored, self._taken = self._taken[-1][0] if self._taken else self._stored, []
            return self._waiting.full()

    def _is_erased(self, person_id: str | None) -> bool:
        return person_id in self._erased or self._roster.was_erased(person_id)

    async def _drop(self) -> None:
        """Remove from the queue what is safe on disk. A queue that was made anew is read from its start."""
        made = await epoch_queue.made_at(self._client)
        if self._reader is None or made != self._queue_made:
            await self._roster.refresh()
            await cancel([self._reader] if self._reader else [])
            self._waiting, self._taken, self._stored, self._dropped = asyncio.Queue(_MOST_WAITING), [], 0, 0
            self._reader, self._queue_made = asyncio.create_task(self._read_queue()), made
        elif self._stored > self._dropped:
            await self._thread.do(HistoryStore.sync)
            await epoch_queue.drop(self._client, self._stored)
            self._dropped = self._stored
        self._drop_due = time.monotonic() + _DROP_EVERY_S

    async def _follow_roster(self) -> bool:
        """Put back whom it has lost, finish any erasure, and pass on body data that came after a session."""
        await self._roster.refresh()
        if (seen := (self._roster.revision, self._thread.openings)) == self._roster_seen:
            return False
        known = {person.id for person in self._roster.people}
        for part in await self._thread.do(_latest_of_others, known):
            assert part.person_id is not None
            await self._roster.refresh()
            if self._is_erased(part.person_id):
                await self.erase(part.person_id)
            else:
                await self._roster.restore(
                    RosterEntry(id=part.person_id, name=part.person or _UNNAMED, body=part.body)
                )
        for person in self._roster.people:
            if person.body != self._bodies.get(person.id, {}):
                await self._thread.do(changes.fill_in, person.id, person.body)
                self._bodies[person.id] = person.body
        self._roster_seen = seen
        return False


class _BadBatch(Exception):
    """It carries the batch's number."""


def _take_all(store: HistoryStore, batches: Sequence[tuple[int, EpochBatch]]) -> None:
    for number, batch in batches:
        try:
            cutting.take(store, batch)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise _BadBatch(number) from error
    store.pack_one()
    store.free_memory(BREAK_S)


def _latest_of_others(store: HistoryStore, known: set[str]) -> list[SessionPart]:
    ids = {
        key for (key,) in store.index.execute("SELECT DISTINCT person FROM sessions WHERE person NOT NULL")
    }
    return [
        part for key in ids - known for part in store.find("owner = ? ORDER BY last_at DESC LIMIT 1", key)
    ]


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
