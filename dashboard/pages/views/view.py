"""The base of Coach, Lab and Group: a source that is live or a recording, and drawing only on news."""

import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from dashboard.pages.common import units
from dashboard.pages.common.people import BEHIND_S, Person, people_of
from dashboard.pages.common.shell import Page
from dashboard.pages.views import dismissals, namesakes
from dashboard.pages.views.figures import figure
from dashboard.pages.views.replay import Replay
from dashboard.server_client import Overview, ServerClient
from ingest.errors import InputError
from stream_core.processor import Row
from stream_core.results import Status

TRUSTED_S = 2.9  # the longest that a figure passes for live after the sensor was last heard
_REPLAY_PERIOD_S = 0.1


class ViewPage(Page, ABC):
    """A page of the people who are live, or of those in the recording that the address names."""

    PERIOD_S: ClassVar[float]

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        recording = self.argument("recording")
        self.replay = Replay(self, recording) if recording else None
        self.people: list[Person] = []
        self.status: Status = {}  # of the sensor on show, if there is one
        self.shared: Row = {}  # what every template is told of it
        self.changed = True  # by the viewer
        self.ready = False  # until then, `people` may lack some
        self.dismissed: dict[str, float] = {}  # notices, by their ids
        self._overview: Overview | None = None
        self._unit = units.chosen()
        self.every(_REPLAY_PERIOD_S if self.replay else self.PERIOD_S, self._refresh)
        self.on({"explain": self._explain})
        if not self.replay:
            self.on({"dismiss-notice": self._dismiss_notice, "separate": self._separate})

    @abstractmethod
    async def update(self, *, news: bool) -> None:
        """Bring the page up to date. Without `news`, `people` and the viewer's choices are as they were."""

    def fill(self, template: str, /, **values: Any) -> None:
        """Fill the element that is named like the template."""
        values = {"replay": self.replay, "unit": self._unit} | self.shared | values
        self.show(template.rpartition("/")[2], template, **values)

    def namesakes_among(self, people: list[Person]) -> list[namesakes.Namesake]:
        return [] if self.replay else namesakes.find(people, self.dismissed)

    async def _separate(self, pressed: Row) -> str:
        return await namesakes.separate(self.server, self.namesakes_among(self.people), pressed["value"])

    async def _dismiss_notice(self, pressed: Row) -> None:
        await dismissals.add(self.server, pressed["value"])

    async def _explain(self, values: Row) -> None:
        self.fill("views/method", about=figure(values["value"]))
        self.connection.emit("open", "method")

    async def _refresh(self) -> None:
        try:
            overview = await (self.replay.status() if self.replay else self.server.polled_status())
        except InputError as error:
            self._overview = None
            self.fill("views/empty", empty=True, problem=str(error))
            return
        if not self.replay and (dismissed := (await dismissals.read(self.server)).at) is not self.dismissed:
            self.dismissed, self.changed = dismissed, True
        news = self.changed or overview is not self._overview or units.chosen() != self._unit
        self.changed, self._unit = False, units.chosen()
        if overview is not self._overview:
            self._show_overview(overview)
        try:
            await self.update(news=news)
        except BaseException:
            self.changed = True  # the news is still to be drawn
            raise
        silent_s = (self.status.get("live") and self.status["silent_s"]) or 0.0
        age_s = 0.0 if self.replay else time.monotonic() - overview["asked_at"] + silent_s
        self.connection.mark_live(TRUSTED_S - age_s)

    def _show_overview(self, overview: Overview) -> None:
        self._overview, self.people, self.ready = overview, people_of(overview["sensors"]), overview["ready"]
        if self.replay:
            self.fill("views/empty", empty=not self.people, problem="this recording holds no samples")
            return
        self.fill("views/empty", empty=self.ready and not self.people, broker=self.server.broker)
        behind = not overview["ready"] or overview["lag_s"] > BEHIND_S
        self.fill("views/server", overview=overview, behind=behind, refusal=self.server.refusal())
