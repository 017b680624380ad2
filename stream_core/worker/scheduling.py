"""Lets many tasks with a backlog share one event loop, and still leave it free for what is live."""

import asyncio
import time
from collections.abc import Collection, Coroutine
from typing import Any

_SLICE_S = 0.005


class TimeSlicer:
    """One task at a time works on its backlog, for a few milliseconds. The others queue."""

    def __init__(self) -> None:
        self.transfers = asyncio.Semaphore(4)  # more large ones at once would overflow the connection
        self._queue = asyncio.Lock()
        self._ends_at = 0.0

    def is_over(self) -> bool:
        return time.monotonic() > self._ends_at

    async def wait(self) -> None:
        async with self._queue:
            await asyncio.sleep(0)
            self._ends_at = time.monotonic() + _SLICE_S


async def run_until(event: asyncio.Event, work: Coroutine[Any, Any, None]) -> None:
    """Do some work, until it ends or the event is set."""
    tasks = working, _ = asyncio.create_task(work), asyncio.create_task(event.wait())
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    if not working.cancelled():
        working.result()


async def cancel(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Cancel tasks until they end. nats-py ignores a cancellation while it waits to send."""
    while [task for task in tasks if task.cancel()]:
        await asyncio.wait(tasks, timeout=0.2)
