"""Gives the history the segments that an earlier release left in the log. It is done once."""

import asyncio
import logging
from contextlib import aclosing
from pathlib import Path

from msgspec.structs import replace
from nats.aio.client import Client

from ingest.transport import log
from recordings.people import changes, cutting, parts
from recordings.people.parts import EPOCH_S, SessionPart
from recordings.people.rerunning import RerunFailed, Rerunner, RerunOrder
from recordings.people.store import HistoryStore
from recordings.people.store_thread import StoreThread
from stream_core.segment import Segment
from stream_core.worker import epoch_queue, queries
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.queries import Unavailable
from stream_core.worker.roster import Roster

_DONE = "log-read"
_FIRST_NUMBER = -1_000_000  # its parts come before those that the same segment has had since
_AT_ONCE = 120  # batches

logger = logging.getLogger(__name__)


class LogMigration:
    """A segment that a stop has cut off is taken up after its last stored batch."""

    def __init__(self, client: Client, thread: StoreThread, roster: Roster) -> None:
        self._client, self._thread, self.rerunner, self._roster = client, thread, Rerunner(client), roster
        self._marker: Path = thread.folder / parts.FOLDER / _DONE
        self._left: list[Segment] | None = None
        self._until = 0  # the log's last position before there was a queue
        self._done = self._marker.exists()

    async def step(self) -> bool:
        """Whether there was a segment to read. The newest come first."""
        if self._done:
            return False
        if self._left is None:
            self._left = await self._earlier_segments()
        if not self._left:
            self.rerunner.close()
            await asyncio.to_thread(self._marker.write_bytes, b"")
            self._done = True
            return False
        if segment := await queries.whole_segment(self._client, self._left[-1]):
            try:
                await self._read(segment)
            except RerunFailed:
                logger.warning("A segment of %r could not be added to the history.", segment.sensor)
        self._left.pop()
        return True

    async def _earlier_segments(self) -> list[Segment]:
        self._until = await log.position_at(self._client, await epoch_queue.made_at(self._client))
        if not self._until:
            return []
        if not (await queries.status(self._client))["ready"]:
            raise Unavailable
        segments = await queries.segments(self._client)
        earlier = [each for each in segments if (each.first_position or self._until + 1) <= self._until]
        return sorted(
            (each for each in earlier if each.duration_s >= EPOCH_S), key=lambda each: each.heard_at or 0
        )

    async def _read(self, segment: Segment) -> None:
        until = min(segment.until or self._until, self._until)
        first = await log.first(self._client, segment.sensor, "raw", segment.after)
        if first is None or first.position > until:
            return
        stream = cutting.stream_of(segment.sensor, segment.after)
        template = SessionPart(id="", stream=stream, sensor=segment.sensor, after=segment.after)
        if not await log.holds(self._client, segment.first_position or 0):  # what is left has other epochs
            template = replace(template, stream=f"{stream} rest", after=None)
        ids: dict[str, str] = {}
        waiting: list[EpochBatch] = []
        async with aclosing(self.rerunner.batches(RerunOrder(segment=segment), until)) as batches:
            async for batch in batches:
                if (name := batch.settings.get("person")) and name not in ids:
                    ids[name] = (await self._roster.ensure(name, batch.logged_at)).id
                waiting.append(replace(batch, person_id=ids.get(name or "")))
                if len(waiting) >= _AT_ONCE:
                    await self._thread.do(_store, template, waiting, False)
                    waiting = []
        await self._thread.do(_store, template, waiting, True)


def _store(store: HistoryStore, template: SessionPart, batches: list[EpochBatch], is_last: bool) -> None:
    """Only what came before the workers' own first batch of that segment."""
    live = store.find("stream = ? AND number >= 0 ORDER BY number LIMIT 1", template.stream)
    own = store.find("stream = ? AND number < 0 ORDER BY number DESC LIMIT 1", template.stream)
    if own and own[0].complete:
        return
    cutter = cutting.PartCutter(store, replace(template, number=_FIRST_NUMBER), own[0] if own else None)
    for batch in batches:
        if not live or batch.position < live[0].first_position:
            cutter.take(
                replace(batch, epochs=[r for r in batch.epochs if not live or r["t_s"] < live[0].from_s])
            )
    if is_last and (part := cutter.part) is not None:
        part.complete, part.ended = True, part.ended or ("next" if live else None)
        store.save(part)
        changes.displace_recorded(store, part.sensor, part.first_logged_at, part.heard_at)
        store.sync()
