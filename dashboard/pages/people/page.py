"""The People page: everybody on the roster, and the sessions that have no name yet."""

import asyncio
import datetime

from dashboard.pages.common.names import by_name, is_found
from dashboard.pages.common.shell import Page
from dashboard.pages.people.base import HistoryPage
from dashboard.pages.people.person.page import PersonPage
from dashboard.server_client import RosterEntry, ServerClient
from recordings.people import trends
from recordings.people.records import Amounts, PersonWeek, Session
from stream_core.processor import Row

_ROWS = {"people": 50, "nameless": 5}


class RosterPage(HistoryPage):
    """Lists the people with their minutes of today and this week."""

    FOLDER = "people"

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self.search, self._rows = self.argument("search") or "", dict(_ROWS)
        self._minutes: dict[str, tuple[Amounts, PersonWeek]] = {}
        self._latest: dict[str, Session] = {}
        self._nameless: list[Session] = []
        self._drawn: tuple[object, ...] = ()
        self.on_and_draw({"search": self._search, "more": self._more})

    async def draw(self) -> None:
        roster = await self.server.roster()
        people = roster.people
        if self.is_due(roster.revision):
            await asyncio.to_thread(self._read_history, people)
        worn = {key: [(each["sensor"], each["live"]) for each in its] for key, its in self.worn.items()}
        shown = {"minutes": self._minutes, "latest": self._latest, "worn": worn, "rows": dict(self._rows)}
        if (drawn := (people, self.search, self._nameless, shown)) != self._drawn:
            added = self.dialogs.added
            found = [each for each in by_name(people) if is_found(each.name, self.search)]
            listing = {"everybody": people, "found": found, "added": added and added.id}
            self.show("roster", "people/roster", search=self.search.strip(), **listing, **shown)
            self.show("nameless", "people/nameless", sessions=self._nameless, rows=self._rows["nameless"])
            self._drawn = drawn

    def _read_history(self, people: list[RosterEntry]) -> None:
        history, ages_y = self.server.history, {each.id: each.body.get("age_y") for each in people}
        self._minutes = trends.this_week(history, ages_y, datetime.date.today())
        self._latest, self._nameless = history.latest_sessions(), history.sessions(None)[::-1]

    async def _search(self, typed: Row) -> None:
        self.search, self._rows["people"] = typed["value"], _ROWS["people"]
        self.connection.emit("address", {"search": self.search or None})

    async def _more(self, pressed: Row) -> None:
        self._rows[pressed["value"]] += _ROWS["people"]


def people_page(server: ServerClient) -> Page:
    """A person's page if the address names one, or else the roster."""
    return PersonPage(server) if Page.argument("person") else RosterPage(server)
