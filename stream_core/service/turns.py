"""Lets many tasks with a backlog share one event loop, and still leave it free for what is live."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from typing import ParamSpec, TypeVar

from ingest.pull import OUTAGES

_TURN_S, _RETRY_S = 0.005, 0.05
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class Turns:
    """One task at a time works on its backlog, for a few milliseconds. The others queue."""

    def __init__(self) -> None:
        self.few_at_once = asyncio.Semaphore(4)  # for large transfers, which would overflow the connection
        self._queue = asyncio.Lock()
        self._ends_at = 0.0

    def is_over(self) -> bool:
        return time.monotonic() > self._ends_at

    async def wait(self) -> None:
        async with self._queue:
            await asyncio.sleep(0)
            self._ends_at = time.monotonic() + _TURN_S


async def patiently(
    attempt: Callable[_Arguments, Awaitable[_Result]], *args: _Arguments.args, **options: _Arguments.kwargs
) -> _Result:
    """Try until the broker lets it through."""
    while True:
        try:
            return await attempt(*args, **options)
        except OUTAGES as error:
            logger.debug("%s: %r", attempt, error)
            await asyncio.sleep(_RETRY_S)


async def cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    """Again and again, because nats-py ignores a cancellation while it waits to send."""
    while [task for task in tasks if task.cancel()]:
        await asyncio.wait(tasks, timeout=0.2)
