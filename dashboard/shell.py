"""What every page shares: navigation, theme, units, the outage banner, recovery and a line to the browser.

To add a page, write a function of the `ServerClient`, and name it in `dashboard.pages.PAGES`:

    def page(link: Link) -> pn.Template:
        shell = Shell(link, "Recordings")

        async def refresh() -> None:  # fills the element with id="table", and keeps focus and typed text
            shell.show("table", "library/table", sensors=(await shell.status())["sensors"])

        shell.every(1.0, refresh)
        shell.on("rename", rename)  # for a <form>, <button> or <select> with data-action="rename"
        return shell.page(template="library/page")  # it extends "shell.html", and fills the block `main`

`assets/page.css` has the tokens and classes, and the block `head` can link further files in `assets/`. The
template filter `speed` writes km/h in the viewer's units.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

import panel as pn

from dashboard import render, units
from dashboard.app.server_client import ServerClient
from dashboard.channel import Channel
from dashboard.poll import shared_status
from ingest.errors import InputError
from ingest.transport import disk
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable

Refresh = Callable[[], Awaitable[None]]
Action = Callable[[Row], Awaitable[str | None]]
"""Takes a form's fields or a control's `value`, with `data-` attributes. Its answer or error is shown."""

NAVIGATION = {
    "Coach": "/",
    "Lab": "/lab",
    "Group": "/group",
    "Recordings": "/recordings",
    "Connect a sensor": "/connect",
}
_DISK_S = 5.0
_OUTAGE = "The server is restarting one of its parts. Nothing below is live."
_FAILED = "Kinelive failed to draw this page, so it is not live. Please report it."

logger = logging.getLogger(__name__)


class Shell:
    """One open tab. `title` is its entry in `NAVIGATION`."""

    def __init__(self, link: ServerClient, title: str) -> None:
        self._link, self._title = link, title
        self._actions: dict[str, Action] = {}
        self._refreshes: list[tuple[float, Refresh]] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._problems: dict[Refresh, str] = {}
        self.channel = Channel(self._greeted, self._act)
        assert pn.state.curdoc is not None
        pn.state.curdoc.config.update(reconnect_session=False, notify_connection_status=False)
        pn.state.on_session_destroyed(self._close)
        self.every(_DISK_S, self._watch_disk)

    def argument(self, name: str) -> str | None:
        """From the query of the address that the page was opened with."""
        return b"".join(pn.state.session_args.get(name, [])[:1]).decode(errors="replace") or None

    async def status(self) -> Row:
        """`Link.status` with the bridge's `problem`, from one poll for all tabs. Do not change it."""
        return await shared_status(self._link)

    def every(self, period_s: float, refresh: Refresh) -> None:
        """Run it at once and then repeatedly, while the tab keeps up. `Unavailable` raises the banner."""
        self._refreshes.append((period_s, refresh))

    def on(self, name: str, action: Action) -> None:
        self._actions[name] = action

    def show(self, element: str, template: str, /, **values: Any) -> None:
        self.channel.fill(element, render.html(template, **values))

    def page(self, template: str, **values: Any) -> pn.Template:
        page = pn.Template(render.templates.get_template(f"{template}.html"))
        page.add_panel("channel", self.channel)
        given = {"view": self._title, "navigation": NAVIGATION, "units": units.UNITS}
        for name, value in (given | values).items():
            page.add_variable(name, value)
        return page

    async def _watch_disk(self) -> None:
        self.show("disk", "disk", warning=disk.room(self._link.folder)[1])

    def _greeted(self) -> None:
        self._tasks = self._tasks or [asyncio.create_task(self._repeat(*each)) for each in self._refreshes]

    async def _repeat(self, period_s: float, refresh: Refresh) -> None:
        while True:
            await self.channel.wanted.wait()
            due, problem = time.monotonic() + period_s, await self._try(refresh)
            if problem != self._problems.get(refresh, ""):
                self._problems[refresh] = problem
                self.show("outage", "outage", problems=sorted(set(self._problems.values()) - {""}))
            await self.channel.rest(due - time.monotonic())

    async def _try(self, refresh: Refresh) -> str:
        """Why it failed, or nothing."""
        try:
            await refresh()
        except Unavailable:
            return disk.FULL if disk.is_full(self._link.folder, closed=True) else _OUTAGE
        except InputError as error:
            return render.sentence(str(error))
        except Exception:
            if self._problems.get(refresh) != _FAILED:
                logger.exception("The %s page could not be drawn.", self._title)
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
            self.channel.emit("toast", {"text": render.sentence(text), "failed": failed})

    def _close(self, _: object) -> None:
        for task in self._tasks:
            task.cancel()
