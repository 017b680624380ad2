"""Brings one sensor's entries into a journal: with the worker's results, or else from the log."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.entry import Entry
from ingest.transport import log, pull
from recordings.recorder.journal import Journal, Manifest, salvaged
from stream_core.worker import taps, wearers
from stream_core.worker.scheduling import TimeSlicer

_PATIENCE_S = 2 * taps.SEND_EVERY_S  # without an excerpt before the log is asked, and again before it is read
_MOST_WAITING = 20  # excerpts. Older ones are dropped, and so are worked out from the log
_CHECKPOINT_AFTER_S, _MORE_PER_SENSOR_S = 0.4, 0.05  # of work
_DECODER = msgspec.msgpack.Decoder(taps.Excerpt)


@dataclass
class Workload:
    """What the copiers of one recording share."""

    redo_s: float  # of work since the last checkpoint
    states: int = 0  # that the workers have sent since then
    slicer: TimeSlicer = field(default_factory=TimeSlicer)

    def needs_checkpoint(self, sensors: int) -> bool:
        """A restart works out all that has come since the last one, also what the workers had sent."""
        has_worked = self.redo_s > _CHECKPOINT_AFTER_S + _MORE_PER_SENSOR_S * sensors
        return has_worked or self.states >= max(sensors, 1)


class Copier:
    def __init__(
        self, client: Client, journal: Journal, manifest: Manifest, sensor: str, work: Workload
    ) -> None:
        self._client, self._journal, self._manifest = client, journal, manifest
        self._sensor, self._work = sensor, work
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._heard = asyncio.Event()
        self._agreed_at: float | None = None  # a start that the worker and the track are known to share

    @property
    def _position(self) -> int:
        return self._journal.writing[self._sensor].position

    @property
    def _until(self) -> float:
        return math.inf if self._manifest.until is None else self._manifest.until[self._sensor]

    async def run(self) -> None:
        """Until it has the last entry of a recording that is stopped."""
        if self._manifest.until is not None:
            await self._work_out(math.inf)
            return
        subject = taps.subject(self._sensor)
        subscription = await pull.retry_forever(self._client.subscribe, subject, cb=self._receive)
        try:
            await self._work_out_all()
            while self._position < self._until:
                excerpt = await self._next_excerpt()
                if excerpt is None and await self._last_logged() > self._position:
                    excerpt = await self._next_excerpt()  # an entry that ends a silence may be only just in
                    if excerpt is None:
                        await self._work_out_all()
                if excerpt is not None:
                    await self._take(excerpt)
        finally:
            with suppress(*pull.OUTAGES):
                await subscription.unsubscribe()

    async def _receive(self, message: Msg) -> None:
        self._waiting.append(message.data)
        self._heard.set()

    async def _next_excerpt(self) -> taps.Excerpt | None:
        with suppress(TimeoutError, IndexError, msgspec.DecodeError):  # the last is from another release
            if not self._waiting:
                self._heard.clear()
                async with asyncio.timeout(_PATIENCE_S):
                    await self._heard.wait()
            return _DECODER.decode(self._waiting.popleft())
        return None

    async def _take(self, excerpt: taps.Excerpt) -> None:
        await self._work_out(excerpt.after)
        if self._position != excerpt.after or excerpt.last > self._until or not await self._agrees(excerpt):
            await self._work_out(excerpt.last)
            return
        self._journal.copy(self._sensor, excerpt)
        self._agreed_at = excerpt.started_at_end
        self._work.states += excerpt.state is not None and excerpt.turn is None

    async def _agrees(self, excerpt: taps.Excerpt) -> bool:
        """Whether the worker counts from the same first sample. It does not if that has left the log."""
        if self._agreed_at is not None and excerpt.started_at == self._agreed_at:
            return True
        await self._catch_up()
        info = self._journal.writing[self._sensor].info
        return excerpt.started_at == (None if info is None else info.started_at)

    async def _catch_up(self) -> None:
        for _ in self._journal.writing[self._sensor].catching_up():
            if self._work.slicer.is_over():
                await self._work.slicer.wait()

    async def _work_out_all(self) -> None:
        await self._work_out(await self._last_logged())

    async def _last_logged(self) -> int:
        return await pull.retry_forever(log.last_position, self._client, self._sensor)

    async def _work_out(self, last: float) -> None:
        """Run the pipeline on the log's entries, up to and including a position."""
        if self._position >= min(last, self._until):
            return
        await self._catch_up()
        slicer = self._work.slicer
        async with aclosing(self._entries(self._position)) as entries:
            async for entry in entries:
                if entry.behind and slicer.is_over():
                    await slicer.wait()
                if entry.position > self._until:  # the last one has left the log
                    self._journal.writing[self._sensor].position = int(self._until)
                    return
                began = time.thread_time()
                self._journal.write(entry)
                self._work.redo_s += time.thread_time() - began
                if entry.position >= min(last, self._until):
                    return

    async def _entries(self, after: int) -> AsyncGenerator[Entry]:
        """The log's, and in their places those that only a damaged recording still had."""
        spare = next(spares := salvaged(self._journal.folder, self._sensor), None)
        async with aclosing(log.follow(self._client, after, self._sensor)) as entries:
            async for entry in entries:
                while spare is not None and spare.position < entry.position:
                    if spare.position > after:
                        after = spare.position
                        yield spare
                    spare = next(spares, None)
                after = entry.position
                yield await wearers.await_answer(self._client, entry)
