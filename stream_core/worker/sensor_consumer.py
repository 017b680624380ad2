"""Reads one sensor's entries from the log, applies them and publishes the results."""

import time
from contextlib import aclosing, suppress
from dataclasses import dataclass

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.entry import Entry
from ingest.transport import log
from ingest.transport.pull import OUTAGES, retry_forever
from stream_core.live_view.display import Cursor, View
from stream_core.results import Results, Status
from stream_core.sensor import Sensor
from stream_core.worker.checkpoint import CheckpointStore, LogPosition
from stream_core.worker.leases import Leases
from stream_core.worker.scheduling import TimeSlicer
from stream_core.worker.server_messages import ServerMessages

_SAVE_EVERY_S, _SAVE_AFTER_WORK_S = 10.0, 0.5  # whichever comes first: a restart has no more to redo
_LARGE_BYTES = 4096  # such a packet can hold enough samples to keep the others waiting
_CAUGHT_UP = 50  # entries behind


@dataclass(frozen=True)
class WorkerContext:
    """What all the consumers of one worker share."""

    client: Client
    leases: Leases
    checkpoints: CheckpointStore
    messages: ServerMessages
    slicer: TimeSlicer


class SensorConsumer:
    """Each sensor has its own, so that its flood or backlog waits on disk and delays no other."""

    def __init__(self, context: WorkerContext, key: log.SensorKey) -> None:
        self._context, self._key = context, key
        self.sensor: Sensor | None = None
        self._applied = self._published = self._saved = LogPosition()
        self._busy = False  # with an entry, whose results may not be out yet
        self._term = -1  # of the lease, when `_published` was read
        self._backlog_end: int | None = None
        self.behind = 0
        self._snapshot: Status | None = None  # the status to show while a large packet is half done
        self._silent: tuple[float, Status] | None = None  # a time, and a status in which only that changes
        self._work_s = 0.0
        # Sensors that start together should not all be saved together.
        self._save_at = time.monotonic() + _SAVE_EVERY_S * (0.5 + hash(key.token) % 100 / 100)

    @property
    def ready(self) -> bool:
        """Whether all that was in the log at its start is done."""
        return self._backlog_end is not None and self._applied.position >= self._backlog_end

    def status(self, now: float) -> Status | None:
        if self.sensor is None:
            return None
        lag_s = max(now - self._applied.logged_at, 0.0) if self.behind and self._applied.position else 0.0
        return (self._snapshot or self._status(self.sensor, now)) | {"behind": self.behind, "lag_s": lag_s}

    def view(self, seen: Cursor) -> View:
        if self._snapshot or self.sensor is None:
            return {"cursor": seen, "fresh": False, "trace": []}
        return self.sensor.view(seen)

    async def recheck_backlog(self) -> None:
        """Shorten the backlog if retention has removed its end from the log."""
        if self._backlog_end is not None and not self.ready:
            last = await log.last_position(self._context.client, self._key)
            self._backlog_end = min(self._backlog_end, last)

    async def sync_messages(self) -> None:
        if self.ready and self.sensor is not None and not self._snapshot:
            position, caught_up = self._applied.position, self.behind < _CAUGHT_UP
            await self._context.messages.sync(self.sensor, position, caught_up=caught_up)

    async def save_if_due(self) -> None:
        """Save a checkpoint, even in a silence, or each restart would redo every sensor's last seconds."""
        due = self._work_s > _SAVE_AFTER_WORK_S or (time.monotonic() > self._save_at and not self.behind)
        if not due or self._busy or self._saved == self._applied:
            return
        self._work_s, self._save_at = 0.0, time.monotonic() + _SAVE_EVERY_S
        async with self._context.slicer.transfers:
            if self.sensor is not None and not self._busy:
                with suppress(*OUTAGES):
                    await self._context.checkpoints.save(self._key, self.sensor, applied := self._applied)
                    self._saved = applied

    async def run(self) -> None:
        context = self._context
        await retry_forever(self._restore)
        async with aclosing(log.follow(context.client, int(self._applied.position), self._key)) as entries:
            async for entry in entries:
                self._busy, self._silent = True, None
                results = await self._apply(entry)
                if any(results.by_kind()) and not self._published.covers(entry):
                    await retry_forever(self._publish, entry, results)
                self._busy = False
                await self.save_if_due()

    def _status(self, sensor: Sensor, now: float) -> Status:
        if self._silent is None:
            status = sensor.status(now)
            if not (status["live"] or self._busy):
                self._silent = now, status
            return status
        then, status = self._silent
        return status | {"silent_s": status["silent_s"] and status["silent_s"] + now - then}

    async def _restore(self) -> None:
        context = self._context
        async with context.slicer.transfers:
            await self._read_published()
            self.sensor, self._applied = await context.checkpoints.load(self._key) or (None, LogPosition())
            self._saved, self._silent = self._applied, None
            self._backlog_end = await log.last_position(context.client, self._key)

    async def _read_published(self) -> None:
        """Read how far results are published, if another worker may have had the partition meanwhile."""
        while self._term != (term := self._context.leases.terms[self._key.partition]):
            self._published, self._term = await self._context.checkpoints.published(self._key), term

    async def _apply(self, entry: Entry) -> Results:
        if (sensor := self.sensor) is None:
            initial = await retry_forever(self._context.messages.initial_messages, self._key, entry)
            sensor = self.sensor = Sensor(self._key.sensor, entry.position - 1, initial)
        results, slicer, self.behind = Results(), self._context.slicer, entry.behind
        if entry.behind and slicer.is_over():
            await slicer.wait()
        self._snapshot = sensor.status(time.time()) if len(entry.payload) > _LARGE_BYTES else None
        began = time.monotonic()
        for _ in sensor.applying(entry, results):
            if self._snapshot and slicer.is_over():
                self._work_s += time.monotonic() - began
                await slicer.wait()
                began = time.monotonic()
        self._work_s += time.monotonic() - began
        self._snapshot, self._applied = None, LogPosition(entry.position, entry.logged_at)
        return results

    async def _publish(self, entry: Entry, results: Results) -> None:
        context = self._context
        await self._read_published()
        if self._published.covers(entry):
            return
        if not (context.client.is_connected and context.leases.is_valid(self._key.partition)):
            raise TimeoutError
        prefix = topics.to_subject(f"kinelive/out/{entry.sensor}")
        for kind, row in results.by_kind():
            await context.client.publish(f"{prefix}.{kind}", msgspec.json.encode(row))
        await context.checkpoints.note_published(self._key, entry)
