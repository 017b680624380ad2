"""Lets many sensors share one event loop: those that are live together, and backlogs in slices of time."""

import asyncio
import time
from collections import deque
from collections.abc import Collection, Coroutine, Iterator
from itertools import zip_longest
from typing import Any

_SLICE_S = 0.005


class Lockstep:
    """Takes the work that many tasks have at one moment from pause to pause together.

    Each stage's code then stays in the CPU's caches, which saves a fifth. Nothing waits for work yet to come.
    """

    def __init__(self) -> None:
        self._waiting: list[Iterator[None]] = []
        self._share_s = 0.0

    async def run(self, work: Iterator[None]) -> float:
        """Gives its share of the time. The work may be done even if the caller is cancelled."""
        (group := self._waiting).append(work)
        await asyncio.sleep(0)
        if group is self._waiting:
            self._waiting, began = [], time.monotonic()
            deque(zip_longest(*group), maxlen=0)
            self._share_s = (time.monotonic() - began) / len(group)
        return self._share_s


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
