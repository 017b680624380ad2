"""What the three views share: a source that is live or a recording, and drawing only when there is news."""

import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import panel as pn
from markupsafe import Markup

from dashboard import units
from dashboard.app.server_client import ServerClient
from dashboard.shell import Shell
from dashboard.views.figures import figure
from dashboard.views.people import Person, people_of, site_name
from dashboard.views.replay import Replay
from ingest.errors import InputError
from stream_core.processor import Row

TRUSTED_S = 2.9  # the longest that a figure passes for live after the sensor was last heard
_REPLAY_PERIOD_S = 0.1
_BEHIND_S = 1.5


class View(ABC):
    TITLE: ClassVar[str]
    PERIOD_S: ClassVar[float]

    def __init__(self, link: ServerClient) -> None:
        self.link, self.shell = link, Shell(link, self.TITLE)
        recording = self.shell.argument("recording")
        self.replay = replay = Replay(self.shell, link.store, recording) if recording else None
        self.people: list[Person] = []
        self.changed = True  # by the viewer
        self.ready = False  # until then, `people` may lack some
        self.added = Markup()  # HTML that another part of the dashboard puts into the page
        self._server: Row | None = None
        self._unit = units.chosen()
        self.shell.every(_REPLAY_PERIOD_S if replay else self.PERIOD_S, self._refresh)
        self.shell.on("explain", self._explain)
        if replay:
            pn.state.on_session_destroyed(lambda _: replay.close())

    @classmethod
    def page(cls, link: ServerClient) -> pn.Template:
        view = cls(link)
        return view.shell.page(template=f"views/{cls.TITLE.lower()}", added=view.added)

    @abstractmethod
    async def update(self, *, news: bool) -> None:
        """Bring the page up to date. Without `news`, `people` and the viewer's choices are as they were."""

    def details(self) -> Row:
        """Of the sensor on show, if there is one."""
        return {}

    def silent_s(self) -> float:
        """For how long the sensor on show had been silent at the last status, if it was still live."""
        return 0.0

    def show(self, element: str, template: str, /, **values: Any) -> None:
        helpers = {"figure": figure, "site_name": site_name, "unit": self._unit}
        self.shell.show(element, f"views/{template}", replay=self.replay, **helpers, **values)

    async def _explain(self, values: Row) -> None:
        details: Row = {"methods": {"assumed": {}}, "notes": {}} | self.details()
        self.show("method", "method", about=figure(values["value"]), **details)
        self.shell.channel.emit("open", "method")

    async def _refresh(self) -> None:
        try:
            server = await (self.replay or self.shell).status()
        except InputError as error:
            self._server = None
            self.show("empty", "empty", empty=True, problem=str(error))
            return
        news = self.changed or server is not self._server or units.chosen() != self._unit
        self.changed, self._unit = False, units.chosen()
        if server is not self._server:
            self._server, self.people, self.ready = server, people_of(server["sensors"]), server["ready"]
            self._show_server(server)
        try:
            await self.update(news=news)
        except BaseException:
            self.changed = True  # the news is still to be drawn
            raise
        age_s = 0.0 if self.replay else time.monotonic() - server["asked_at"] + self.silent_s()
        self.shell.channel.vouch(TRUSTED_S - age_s)

    def _show_server(self, server: Row) -> None:
        if self.replay:
            self.show("empty", "empty", empty=not self.people, problem="this recording holds no samples")
            return
        self.show("empty", "empty", empty=self.ready and not self.people, broker=self.link.broker)
        behind = not server["ready"] or server["lag_s"] > _BEHIND_S
        self.show("server", "server", server=server, behind=behind, refusal=self.link.refusal())
