"""What every page shares: navigation, theme, units, the outage banner, refreshing and actions.

To add a page, subclass `Page` in a folder of its own, and name it in `dashboard.app.server.PAGES`. Its
`page.html` extends "common/shell.html" and fills the block `main`. `base.css` has the tokens and classes.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, ClassVar

import panel as pn

from dashboard.pages.common import render, slots, units
from dashboard.pages.common.connection import TabConnection
from dashboard.server_client import ServerClient, Unavailable
from ingest.errors import InputError
from ingest.transport import disk
from stream_core.processor import Row

Refresh = Callable[[], Awaitable[None]]
Action = Callable[[Row], Awaitable[str | None]]
"""Gets a form's fields or a control's `value`, with `data-` attributes. Its answer or error is shown."""

NAVIGATION = {
    "Coach": "/",
    "Lab": "/lab",
    "Group": "/group",
    "People": "/people",
    "Recordings": "/recordings",
    "Study": "/study",
    "Connect a sensor": "/connect",
}
_DISK_S, _LOSSES_S = 5.0, 2.0
_OUTAGE = "The server is restarting one of its parts. Nothing below is live."
_FAILED = "Kinelive failed to draw this page, so it is not live. Please report it."

logger = logging.getLogger(__name__)


class Page:
    """A page in one open tab."""

    TITLE: ClassVar[str]  # its entry in `NAVIGATION`
    FOLDER: ClassVar[str]
    EXTENSIONS: ClassVar[tuple[str, ...]] = ()  # those of Panel that its widgets need, such as "tabulator"

    def __init__(self, server: ServerClient) -> None:
        self.server = server
        self._actions: dict[str, Action] = {}
        self._refreshes: list[tuple[float, Refresh]] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._problems: dict[Refresh, str] = {}
        self._slots: dict[str, slots.Slot] = {}
        slots.load_extensions(self.EXTENSIONS)
        self.connection = TabConnection(self._start, self._act)
        assert pn.state.curdoc is not None
        pn.state.curdoc.config.update(reconnect_session=False, notify_connection_status=False)
        # Panel sets this only as it sends the HTML. A session that a late websocket begins would use a CDN.
        pn.state.curdoc.template_variables["dist_url"] = "static/extensions/panel/"
        pn.state.on_session_destroyed(self._close)
        self.every(_DISK_S, self._watch_disk)
        self.every(_LOSSES_S, self._show_losses)
        self.on({"dismiss-losses": self._dismiss_losses})

    @staticmethod
    def argument(name: str, absent: str | None = None) -> str | None:
        """From the query of the address that the page was opened with. An empty one is `None`."""
        if name not in pn.state.session_args:
            return absent
        return b"".join(pn.state.session_args[name][:1]).decode(errors="replace") or None

    def every(self, period_s: float, refresh: Refresh) -> None:
        """Run it at once and then repeatedly, while the tab keeps up. `Unavailable` raises the banner."""
        self._refreshes.append((period_s, refresh))

    def on(self, actions: Mapping[str, Action]) -> None:
        """Handle each form, button or select whose `data-action` is one of those names."""
        self._actions |= actions

    def show(self, element: str, template: str, /, **values: Any) -> None:
        """Fill the element with that id. The browser keeps its focus and typed text."""
        self.connection.emit_changed("fill", element, render.html(template, **values))

    def slot(self, name: str) -> slots.Slot:
        """A place for Bokeh figures or Panel widgets. Make it in `__init__`: see `slots.py`."""
        return self._slots.setdefault(name, slots.Slot())

    def template(self) -> pn.Template:
        """The page as it is first sent. Its template can read this object as `page`."""
        template = pn.Template(render.templates.get_template(f"{self.FOLDER}/page.html"))
        template.add_panel("connection", self.connection)
        for name, slot in self._slots.items():
            template.add_panel(name, slot.root)
        for name, value in {"page": self, "navigation": NAVIGATION, "units": units.UNITS}.items():
            template.add_variable(name, value)
        return template

    async def _watch_disk(self) -> None:
        self.show("disk", "common/banners", problems=(), low_disk=disk.room(self.server.folder)[1])

    async def _show_losses(self) -> None:
        self.show("losses", "common/losses", losses=await self.server.losses())

    async def _dismiss_losses(self, pressed: Row) -> None:
        """Only those that were on the screen, so that none goes unseen."""
        for loss in await self.server.losses():
            if f" {loss.id} " in f" {pressed['value']} ":
                await self.server.dismiss_loss(loss.id)
        await self._show_losses()

    def _start(self) -> None:
        self._tasks = self._tasks or [asyncio.create_task(self._repeat(*each)) for each in self._refreshes]

    async def _repeat(self, period_s: float, refresh: Refresh) -> None:
        while True:
            await self.connection.frame_wanted.wait()
            due, problem = time.monotonic() + period_s, await self._try(refresh)
            if problem != self._problems.get(refresh, ""):
                self._problems[refresh] = problem
                problems = sorted(set(self._problems.values()) - {""})
                self.show("outage", "common/banners", problems=problems, low_disk=None)
            await self.connection.sleep(due - time.monotonic())

    async def _try(self, refresh: Refresh) -> str:
        """Why it failed, or nothing."""
        try:
            await refresh()
        except Unavailable:
            return disk.FULL if disk.is_full(self.server.folder, closed=True) else _OUTAGE
        except InputError as error:
            return render.sentence(str(error))
        except Exception:
            if self._problems.get(refresh) != _FAILED:
                logger.exception("The %s page could not be drawn.", self.TITLE)
            return _FAILED
        return ""

    async def _act(self, name: str, values: Row) -> None:
        if name not in self._actions:
            return
        try:
            text, failed = await self._actions[name](values), False
        except InputError as error:
            text, failed = str(error), True
        except Unavailable:
            text, failed = "the server did not answer: check whether it took effect, and try again", True
        if text:
            self.connection.emit("toast", {"text": render.sentence(text), "failed": failed})

    def _close(self, _: object) -> None:
        for task in self._tasks:
            task.cancel()
