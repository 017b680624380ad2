"""Lets many sensors share one event loop: those that are live together, and backlogs in slices of time."""

import asyncio
import time
from collections import deque
from collections.abc import Collection, Coroutine, Iterator
from itertools import zip_longest
from typing import Any

_SLICE_S = 0.005


class Lockstep:
    """Takes the work that many tasks bring within `wait_s` from pause to pause together.

    Each stage's code then stays in the CPU's caches, which saves a fifth.
    """

    def __init__(self) -> None:
        self.wait_s = 0.0
        self._waiting: dict[asyncio.Future[float], Iterator[None]] = {}

    def run(self, work: Iterator[None]) -> asyncio.Future[float]:
        """Gives its share of the time."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_later(self.wait_s, self._run_all)
        self._waiting[done := loop.create_future()] = work
        return done

    def _run_all(self) -> None:
        group = {done: work for done, work in self._waiting.items() if not done.cancelled()}
        self._waiting, began = {}, time.monotonic()
        try:
            deque(zip_longest(*group.values()), maxlen=0)
        except Exception as error:
            for done in group:
                done.set_exception(error)
        else:
            spent_s = time.monotonic() - began
            for done in group:
                done.set_result(spent_s / len(group))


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
