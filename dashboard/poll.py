"""One poll of the workers' status for all tabs, as it is costly with many sensors."""

import asyncio
import time

from dashboard.app.server_client import ServerClient
from stream_core.live_view.display import STALE_S
from stream_core.processor import Row

_LEAST_S, _MOST_S = 0.1, 0.5


class _Poll:
    def __init__(self, link: ServerClient) -> None:
        self._link, self._due = link, 0.0
        self._asking: asyncio.Task[Row] | None = None

    async def get(self) -> Row:
        if self._asking is None or (self._asking.done() and time.monotonic() >= self._due):
            self._asking = asyncio.create_task(self._ask())
        return await asyncio.shield(self._asking)

    async def _ask(self) -> Row:
        asked_at = time.monotonic()
        self._due = asked_at + _MOST_S
        status, problem = await asyncio.gather(self._link.status(), self._link.problem())
        # Sooner when a sensor is about to turn stale, so that this is not noticed late.
        left_s = [STALE_S - sensor["silent_s"] for sensor in status["sensors"] if sensor["live"]]
        self._due = time.monotonic() + max(min([_MOST_S, *left_s]), _LEAST_S)
        return status | {"problem": problem, "asked_at": asked_at}


_polls: dict[int, _Poll] = {}


async def shared_status(link: ServerClient) -> Row:
    """The same object until there is a newer one. `asked_at` is on the monotonic clock."""
    return await _polls.setdefault(id(link), _Poll(link)).get()
