"""A view of one person: it picks the sensor, follows it, and shows what Coach and Lab have in common."""

import asyncio
from abc import abstractmethod
from typing import ClassVar

from dashboard.app.server_client import ServerClient
from dashboard.views import pictures
from dashboard.views.controls import Controls
from dashboard.views.feed import Feed
from dashboard.views.people import Person, on_trunk, rank
from dashboard.views.settings import WEARER
from dashboard.views.view import View
from ingest.settings import ASSUMED, SITES
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable

_FASTEST_SLIDE = 5  # × real time


class Focus(View):
    WHOLE_PERSON: ClassVar[bool] = False  # whether it follows their other sensors too
    SPECTRUM: ClassVar[bool] = False

    def __init__(self, link: ServerClient) -> None:
        super().__init__(link)
        self.feeds: dict[str, Feed] = {}
        self.trends: tuple[str, ...] = ()
        self.person: Person | None = None
        self.status: Row = {}
        self._wanted = self.shell.argument("sensor")
        self._told = self._wanted is not None
        self._offsets: dict[str, float] = {}
        self._offsets_from: object = None
        self._dismissed: object = None
        self.shell.on("sensor", self._pick)
        self.shell.on("dismiss", self._dismiss)
        self.controls = None if self.replay else Controls(self)

    @abstractmethod
    def draw(self, shown: Row) -> None:
        """`shown` has the sensor's details, its `status`, its `person`, and whether it is `current`."""

    @property
    def feed(self) -> Feed:
        return self.feeds[self.status["sensor"]]

    def details(self) -> Row:
        return self.feed.details if self.status else {}

    def silent_s(self) -> float:
        return float(self.status["silent_s"]) if self.status.get("live") else 0.0

    async def update(self, *, news: bool) -> None:
        if news:
            self._choose()
        if self.person is None or not (news or any(status["live"] for status in self.person.sensors)):
            return
        asked = (feed.update(self.trends, spectrum=self.SPECTRUM) for feed in self.feeds.values())
        if (any(await asyncio.gather(*asked)) or news) and self.feed.details:
            self._draw(self.person, self.status)

    def _choose(self) -> None:
        known = {status["sensor"]: (person, status) for person in self.people for status in person.sensors}
        if self._wanted is not None and self._wanted not in known and not self.ready:
            raise Unavailable  # and somebody else's figures must not take their place
        if not known:
            self.person, self.status = None, {}
            return
        name: str = min(known, key=lambda name: (name != self._wanted, rank(known[name][1])))
        self.person, self.status = known[name]
        if not self._told:
            self._settle(self.person)
        name = self.status["sensor"]
        ask = (self.replay or self.link).view
        names = self.person.names if self.WHOLE_PERSON else [name]
        self.feeds = {name: self.feeds.get(name) or Feed(name, ask, self.shell.channel) for name in names}

    def _settle(self, person: Person) -> None:
        """Keep to the first live person, even when they fall silent, but move to their trunk sensor."""
        best = person.best
        if best["live"] and (self._wanted is None or (on_trunk(best) and not on_trunk(self.status))):
            self.status = best
            self._want(best["sensor"])

    def _want(self, sensor: str) -> None:
        self._wanted, self.changed = sensor, True
        self.shell.channel.emit("locate", {"sensor": sensor})

    def _draw(self, person: Person, status: Row) -> None:
        details = self.feed.details
        shown = details | {"status": status, "person": person, "current": self.feed.current(status)}
        absent = self._wanted if self._wanted != status["sensor"] else None
        self.show("subject", "subject", people=self.people, **shown)
        dismissed = self._dismissed == (status["sensor"], status["rejected"])
        self.show(
            "notices", "notices", absent=absent, dismissed=dismissed, brief=not self.WHOLE_PERSON, **shown
        )
        self.show("timeline", "timeline", bars=pictures.bars(details, status["duration_s"]), **shown)
        if self.controls:
            self.show("wearer", "wearer", fields=WEARER, sites=SITES, assumed=ASSUMED, **shown)
        self.draw(shown)
        pace = self.replay.pace if self.replay else float(any(each["live"] for each in person.sensors))
        axis = {
            "sensor": status["sensor"],
            "offsets": self._align(person, status),
            "markers": details["markers"],
        }
        axis["stages"] = [(stage["t_s"], stage["end_s"], stage["name"]) for stage in details["stages"]]
        self.shell.channel.keep("axis", "time", axis | {"pace": pace if pace <= _FASTEST_SLIDE else 0})

    def _align(self, person: Person, status: Row) -> dict[str, float]:
        """What to add to each followed sensor's time, to put it on the chosen sensor's."""
        starts = [status["sensor"], *(each["started_at"] for each in person.sensors)]
        if starts != self._offsets_from:
            self._offsets_from, self._offsets = starts, {}
        for other in person.sensors:
            name = other["sensor"]
            self._offsets[name] = pictures.offset_s(other, status, self._offsets.get(name))
        return {name: self._offsets[name] for name in self.feeds}

    async def _dismiss(self, _: Row) -> None:
        self._dismissed, self.changed = (self.status.get("sensor"), self.status.get("rejected")), True

    async def _pick(self, values: Row) -> None:
        self._told = True
        self._want(values["value"])
