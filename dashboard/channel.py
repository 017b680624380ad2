"""The line to one tab, over Panel's own connection. `assets/js/channel.js` is its other end.

The tab asks for a frame when it has dealt with the last, so nothing queues up for a slow or closed one.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from panel.custom import JSComponent

from dashboard import units
from stream_core.processor import Row

_HEARTBEAT_S = 0.4
_REST_S, _HIDDEN_REST_S = 0.01, 1.0

# A tab that closes always leaves its last question behind.
for _name in ("bokeh.server.views.ws", "panel.io.document"):
    logging.getLogger(_name).addFilter(lambda record: "connection was closed" not in record.getMessage())


class Channel(JSComponent):
    _esm = "export function render({ model }) { window.kineliveConnect(model) }"

    def __init__(self, greeted: Callable[[], None], act: Callable[[str, Row], Awaitable[None]]) -> None:
        super().__init__(margin=0)  # type: ignore[no-untyped-call]
        self._greeted, self._act = greeted, act
        self._wanted, self._news, self._visible = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._kept: dict[tuple[str, str], Any] = {}
        self._queue: list[tuple[str, Any]] = []
        self._live_until = self._told_until = 0.0

    @property
    def wanted(self) -> asyncio.Event:
        """Set while the tab waits for a frame."""
        return self._wanted

    async def rest(self, seconds: float) -> None:
        """Wait between two refreshes, and for longer while the tab is hidden."""
        await asyncio.sleep(max(seconds, _REST_S))
        await _wait(self._visible, _HIDDEN_REST_S)

    def emit(self, kind: str, content: Any) -> None:
        """For the script that listens to that `kind`."""
        self._queue.append((kind, content))
        self._news.set()

    def keep(self, kind: str, name: str, content: Any) -> None:
        """Emit (name, content), unless the tab has it already."""
        if self._kept.get((kind, name)) != content:
            self._kept[kind, name] = content
            self.emit(kind, (name, content))

    def fill(self, element: str, html: str) -> None:
        self.keep("fill", element, html)

    def vouch(self, seconds: float) -> None:
        """The tab marks its figures as stale after this long, unless it hears better."""
        now = time.monotonic()
        self._live_until = now + seconds
        if self._told_until < min(now + 2 * _HEARTBEAT_S, self._live_until - _REST_S):
            self._news.set()

    async def _handle_msg(self, data: Row) -> None:  # type: ignore[override]  # Panel takes async too
        if "action" in data:
            await self._act(data["action"], data["values"])
            return
        (self._visible.clear if data["hidden"] else self._visible.set)()
        if "units" not in data:  # it only says that it was hidden or shown
            return
        asked_at = time.monotonic()
        units.choose(data["units"])
        self._greeted()
        self._wanted.set()
        await _wait(self._news, _HEARTBEAT_S)
        self._wanted.clear()
        self._news.clear()
        self._told_until = self._live_until
        frame, self._queue = {"messages": self._queue, "live_s": self._live_until - asked_at}, []
        self._send_msg(msgspec.json.encode(frame).decode())  # Bokeh's own encoder is far slower


async def _wait(event: asyncio.Event, most_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(most_s):
            await event.wait()
