"""The base of Coach and Lab, which show one person."""

import asyncio
from abc import abstractmethod
from typing import ClassVar

from msgspec.structs import replace

from dashboard.pages.common.people import Person, on_trunk, rank
from dashboard.pages.views import geometry
from dashboard.pages.views.controls import SensorControls
from dashboard.pages.views.dismissals import notice_id
from dashboard.pages.views.figures import channels_in
from dashboard.pages.views.handing import WearerControls
from dashboard.pages.views.view import ViewPage
from dashboard.server_client import ServerClient, Unavailable
from stream_core.live_view import people
from stream_core.live_view.display import STALE_S, Cursor
from stream_core.processor import Row
from stream_core.results import Details, Status

_FASTEST_SLIDE = 5  # × real time


class SensorFeed:
    """One sensor's trace and details, kept up to date for one tab."""

    def __init__(self, sensor: str, page: ViewPage) -> None:
        self._cursor, self._page = Cursor(sensor), page
        self.details: Details = {}
        self._trends: tuple[str, ...] = ()  # those that `details` has

    async def update(self, trends: tuple[str, ...], *, spectrum: bool) -> bool:
        """Send the tab the new samples, and say whether the details have changed."""
        seen = self._cursor
        if (trends, spectrum) != (seen.trends, seen.spectrum):
            seen = replace(seen, trends=trends, spectrum=spectrum, changed=-1)
        if (view := await (self._page.replay or self._page.server).view(seen)) is None:
            return False
        self._cursor = view["cursor"]
        if view["trace"] or view["fresh"]:
            trace = {"sensor": seen.sensor, "fresh": view["fresh"], "rows": view["trace"]}
            self._page.connection.emit("trace", trace)
        if "details" in view:
            self.details, self._trends = view["details"], trends
        return "details" in view

    def trend(self, field: str) -> list[tuple[float | None, float | None]]:
        """The last minutes of one of the fields asked for, as (time, value)."""
        if field not in self._trends:
            return []
        column = 1 + self._trends.index(field)
        return [(row[0], row[column]) for row in self.details["trend"]]

    def current(self, status: Status) -> bool:
        """After a silence, the sensor is live again a moment before its figures are."""
        end_s = self.details["window"].get("end_s")
        return bool(status["live"] and (end_s is None or status["duration_s"] - end_s < STALE_S))


class PersonView(ViewPage):
    """Chooses a sensor, follows it, and draws the parts that Coach and Lab have in common."""

    WHOLE_PERSON: ClassVar[bool] = False  # whether it follows their other sensors too
    SPECTRUM: ClassVar[bool] = False

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.feeds: dict[str, SensorFeed] = {}
        self.trends: tuple[str, ...] = ()
        self.person: Person | None = None
        self._selected = self.argument("sensor")
        self._viewer_chose = self._selected is not None
        self._dismissed: object = None
        self._gaps_dismissed = False
        self.on({"sensor": self._pick, "dismiss": self._dismiss, "dismiss-gaps": self._dismiss_gaps})
        self.controls = None if self.replay else SensorControls(self)
        self._wearers = None if self.replay else WearerControls(self)

    @abstractmethod
    def draw(self, person: Person, status: Status, details: Details) -> None:
        """Fill the page's own parts. Templates get these, and whether the figures are `current`.

        The times in `details` count from the person's first sample.
        """

    async def prepare(self, person: Person) -> bool:
        """Fetch what else `draw` needs of them, and say whether that has changed."""
        return False

    @property
    def feed(self) -> SensorFeed:
        return self.feeds[self.status["sensor"]]

    async def update(self, *, news: bool) -> None:
        if news:
            self._choose()
        if self.person is None or not (news or any(status["live"] for status in self.person.sensors)):
            return
        news = await self.prepare(self.person) or news
        asked = (feed.update(self.trends, spectrum=self.SPECTRUM) for feed in self.feeds.values())
        if (any(await asyncio.gather(*asked)) or news) and self.feed.details:
            self._draw(self.person, self.status)

    def _choose(self) -> None:
        known = {status["sensor"]: (person, status) for person in self.people for status in person.sensors}
        for person in self.people:  # an address that names their strap shows them
            self._selected = person.best["sensor"] if self._selected in person.devices else self._selected
        if self._selected is not None and self._selected not in known and not self.ready:
            raise Unavailable  # and somebody else's figures must not take their place
        if not known:
            self.person, self.status, self.shared = None, {}, {}
            return
        name: str = min(known, key=lambda name: (name != self._selected, rank(known[name][1])))
        self.person, self.status = known[name]
        if not self._viewer_chose:
            self._keep_to(self.person)
        names = self.person.names if self.WHOLE_PERSON else [self.status["sensor"]]
        self.feeds = {name: self.feeds.get(name) or SensorFeed(name, self) for name in names}

    def _keep_to(self, person: Person) -> None:
        """Keep to the first live person, even when they fall silent, but move to their trunk sensor."""
        best = person.best
        if best["live"] and (self._selected is None or (on_trunk(best) and not on_trunk(self.status))):
            self.status = best
            self._select(best["sensor"])

    def _select(self, sensor: str) -> None:
        self._selected, self.changed = sensor, True
        self.connection.emit("address", {"sensor": sensor})

    def _draw(self, person: Person, status: Status) -> None:
        offset_s = person.offsets_s[status["sensor"]]
        details = people.on_person_axis(self.feed.details, offset_s)
        if self.replay:
            self.replay.follow(status["sensor"], offset_s)
        self.shared = {**details, "status": status, "person": person, "current": self.feed.current(status)}
        self.shared["channels"] = channels_in(details["window"])
        absent = self._selected if self._selected != status["sensor"] else None
        self.fill("views/subject", people=self.people, fused=None if self.WHOLE_PERSON else person.activity)
        dismissed = self._dismissed == (status["sensor"], status["rejected"])
        hidden = {"dismissed": dismissed, "gaps_dismissed": self._gaps_dismissed}
        alerts = {notice_id(status, each["measure"], each["t_s"]): each for each in details["alerts"]}
        shown = {
            "alerts": {notice: each for notice, each in alerts.items() if notice not in self.dismissed},
            "namesakes": self.namesakes_among([person]),
        }
        self.fill("views/notices", absent=absent, brief=not self.WHOLE_PERSON, **hidden, **shown)
        bars = geometry.bars(details, person.duration_s)
        self.fill("views/timeline", bars=bars, whole_person=self.WHOLE_PERSON)
        if self._wearers:
            self._wearers.draw(person, status)
        self.draw(person, status, details)
        pace = self.replay.pace if self.replay else float(any(each["live"] for each in person.sensors))
        axis = {
            "sensor": status["sensor"],
            "offsets": {name: person.offsets_s[name] for name in self.feeds},
            "markers": details["markers"],
            "stages": [(stage["t_s"], stage["end_s"], stage["name"]) for stage in details["stages"]],
            "spans": geometry.spans(details),
            "pace": pace if pace <= _FASTEST_SLIDE else 0,
        }
        self.connection.emit_changed("axis", "time", axis)

    async def _dismiss(self, _: Row) -> None:
        self._dismissed, self.changed = (self.status.get("sensor"), self.status.get("rejected")), True

    async def _dismiss_gaps(self, _: Row) -> None:
        self._gaps_dismissed = self.changed = True

    async def _pick(self, values: Row) -> None:
        self._viewer_chose = True
        self._select(values["value"])
