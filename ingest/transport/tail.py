"""Reads the end of a stream once for many readers, since a consumer for each costs the broker far more.

It only saves work. At any trouble it closes, and each reader goes on from its own place, by itself.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from nats.aio.client import Client

from ingest.transport import pull
from ingest.transport.pull import StoredMessage

_MOST_QUEUED_BYTES, _OVERHEAD_BYTES = 128 << 10, 200  # for one reader. A longer backlog waits on disk
_MOST_UNWANTED_BYTES_PER_S, _MOST_BEHIND = 512 << 10, 1000  # more is a flood, which must delay no other
_REST_S = 10.0


class _Reader:
    """What has come for one reader after a position, without a gap, for as long as it is open."""

    def __init__(self, after: int) -> None:
        self.after, self.is_open = after, True
        self.queue: deque[StoredMessage] = deque()
        self.bytes = 0
        self.waking: asyncio.Future[None] | None = None

    def wake(self) -> None:
        if self.waking is not None and not self.waking.done():
            self.waking.set_result(None)


class Tail:
    """The newest messages on the subjects `<prefix>.<name>.<kind>`. It runs while it has readers."""

    def __init__(self, client: Client, stream: str, prefix: str) -> None:
        self._client, self._stream, self._prefix = client, stream, prefix
        self._readers: dict[str, _Reader] = {}
        self._task: asyncio.Task[None] | None = None
        self._position = 0  # of the last message that was handed out
        self._rests_until = 0.0

    async def read(self, name: str, after: int) -> AsyncGenerator[StoredMessage]:
        """`pull.read` of one name's subjects. It catches up by itself, and then shares the tail."""
        subject, reader = f"{self._prefix}.{name}.*", None
        try:
            while True:
                async with aclosing(pull.read(self._client, self._stream, subject, after)) as own:
                    async for stored in own:
                        after, behind = stored.position, stored.behind
                        yield stored
                        del stored  # or each idle reader would keep its last message
                        if not (behind or (reader and reader.is_open)):
                            reader = self._join(name, after)
                        if reader and reader.is_open and after >= reader.after:
                            break
                assert reader is not None
                while reader.is_open:
                    if not reader.queue:
                        reader.waking = asyncio.get_running_loop().create_future()
                        await reader.waking
                        continue
                    position, stored_at, subject_read, data, _ = reader.queue.popleft()
                    reader.bytes -= len(data) + _OVERHEAD_BYTES
                    if position > after:
                        after = position
                        yield StoredMessage(position, stored_at, subject_read, data, len(reader.queue))
        finally:
            if reader is not None and reader.is_open:
                self._leave(name)

    def _join(self, name: str, after: int) -> _Reader | None:
        if name in self._readers or time.monotonic() < self._rests_until:
            return None
        if self._task is None:
            self._position, self._task = after, asyncio.create_task(self._run())
        reader = self._readers[name] = _Reader(self._position)
        return reader

    def _leave(self, name: str) -> None:
        reader = self._readers.pop(name)
        reader.is_open = False
        reader.queue.clear()
        reader.wake()
        if not self._readers and self._task is not None:
            task, self._task = self._task, None
            if task is not asyncio.current_task():
                task.cancel()

    async def _run(self) -> None:
        try:
            with suppress(*pull.OUTAGES):
                await self._hand_out()
        finally:
            if self._task is asyncio.current_task():
                self._rests_until = time.monotonic() + _REST_S
                for name in list(self._readers):
                    self._leave(name)

    async def _hand_out(self) -> None:
        """Until it has no readers, meets a flood, or loses its consumer."""
        unwanted, counted_until, task = 0, 0.0, asyncio.current_task()
        messages = pull.read_once(self._client, self._stream, [f"{self._prefix}.>"], self._position)
        async with aclosing(messages):
            async for stored in messages:
                if self._task is not task or stored.behind > _MOST_BEHIND:
                    return
                self._position, size = stored.position, len(stored.data) + _OVERHEAD_BYTES
                reader = self._readers.get(name := stored.subject.rsplit(".", 2)[1])
                if reader is not None and reader.bytes + size <= _MOST_QUEUED_BYTES:
                    reader.queue.append(stored)
                    reader.bytes += size
                    reader.wake()
                    continue
                del stored
                if reader is not None:
                    self._leave(name)
                if (now := time.monotonic()) > counted_until:
                    unwanted, counted_until = 0, now + 1
                if (unwanted := unwanted + size) > _MOST_UNWANTED_BYTES_PER_S or self._task is not task:
                    return
