"""The connection to one tab, over Panel's websocket. `connection.js` is its other end.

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

from dashboard.pages.common import theme, units
from stream_core.processor import Row

_HEARTBEAT_S = 0.4
_SLEEP_S, _HIDDEN_SLEEP_S = 0.01, 1.0

# A tab that closes always leaves its last question behind.
LOGGERS, CLOSED_WARNING = ("bokeh.server.views.ws", "panel.io.document"), "connection was closed"
for _name in LOGGERS:
    logging.getLogger(_name).addFilter(lambda record: CLOSED_WARNING not in record.getMessage())


class TabConnection(JSComponent):
    """Sends a tab frames of messages, and receives its requests for frames and its viewer's actions."""

    _esm = "export function render({ model }) { window.kineliveConnect(model) }"

    def __init__(self, on_request: Callable[[], None], act: Callable[[str, Row], Awaitable[None]]) -> None:
        super().__init__(margin=0)  # type: ignore[no-untyped-call]
        self._on_request, self._act = on_request, act
        self.frame_wanted, self._news, self._visible = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._sent: dict[tuple[str, str], Any] = {}
        self._queue: list[tuple[str, Any]] = []
        self._live_until = self._told_until = 0.0
        self.on_msg(self._receive)

    async def sleep(self, seconds: float) -> None:
        """Wait between two refreshes, and for longer while the tab is hidden."""
        await asyncio.sleep(max(seconds, _SLEEP_S))
        await _wait(self._visible, _HIDDEN_SLEEP_S)

    def emit(self, kind: str, content: Any) -> None:
        """Queue a message for the script that listens to that `kind`."""
        self._queue.append((kind, content))
        self._news.set()

    def emit_changed(self, kind: str, name: str, content: Any) -> None:
        """Emit (name, content), unless the tab has it already."""
        if self._sent.get((kind, name)) != content:
            self._sent[kind, name] = content
            self.emit(kind, (name, content))

    def mark_live(self, seconds: float) -> None:
        """The tab marks its figures as stale after this long, unless it hears better."""
        now = time.monotonic()
        self._live_until = now + seconds
        if self._told_until < min(now + 2 * _HEARTBEAT_S, self._live_until - _SLEEP_S):
            self._news.set()

    async def _receive(self, event: Any) -> None:
        if "action" in (data := event.data):
            try:
                await self._act(data["action"], data["values"])
            finally:
                self.emit("done", data.get("number"))
            return
        (self._visible.clear if data["hidden"] else self._visible.set)()
        if "units" not in data:  # it only says that it was hidden or shown
            return
        asked_at = time.monotonic()
        units.choose(data["units"])
        theme.choose(data.get("theme"))
        self._on_request()
        self.frame_wanted.set()
        await _wait(self._news, _HEARTBEAT_S)
        self.frame_wanted.clear()
        self._news.clear()
        self._told_until = self._live_until
        frame, self._queue = {"messages": self._queue, "live_s": self._live_until - asked_at}, []
        self._send_msg(msgspec.json.encode(frame).decode())  # Bokeh's own encoder is far slower


async def _wait(event: asyncio.Event, most_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(most_s):
            await event.wait()
