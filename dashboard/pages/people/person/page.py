"""A person's page: their calendar, weeks, trends, months and sessions."""

import asyncio
import datetime
from contextlib import suppress
from typing import Any, NamedTuple

from dashboard.pages.common import forms, theme, units
from dashboard.pages.people.base import HistoryPage
from dashboard.pages.people.editing import GONE
from dashboard.pages.people.person import address, plots
from dashboard.pages.people.person.address import PersonAddress
from dashboard.pages.views.figures import figure
from dashboard.server_client import RosterEntry, ServerClient, Unavailable
from ingest.errors import InputError
from recordings.people import trends
from recordings.people.reader import HistoryReader
from recordings.people.records import PersonDay, PersonWeek, Session
from stream_core.processor import Row

_ROWS, _MORE_ROWS, _TAUGHT_S = 10, 50, 10.0


class _PersonHistory(NamedTuple):
    sessions: list[Session]
    days: list[PersonDay]
    weeks: list[PersonWeek]
    trends: trends.PersonTrends
    pair: trends.SessionPair | None


class PersonPage(HistoryPage):
    """Shows the person whose id the address has."""

    FOLDER = "people/person"

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self._id, self._address = self.argument("person") or "", PersonAddress.parse(self.argument)
        self._plots = {name: self.slot(name) for name in ("calendar", "weeks", "trend", "pair")}
        self._history: _PersonHistory | None = None
        self._taught: dict[str, dict[str, int]] = {}
        self._rows = _ROWS
        self._drawn: tuple[object, ...] = ()
        self.on_and_draw(
            {"choose": self._choose, "speed": self._speed, "tick": self._tick, "more": self._more}
        )
        self.every(_TAUGHT_S, self._ask_taught)
        self._early = asyncio.create_task(self._read_early())

    async def _read_early(self) -> None:
        """While the browser loads its scripts."""
        with suppress(Unavailable):
            if person := (await self.server.roster()).get(self._id):
                await self._current(person, self._address)

    async def _current(self, person: RosterEntry, chosen: PersonAddress) -> _PersonHistory:
        if self.is_due(chosen.choice, chosen.compare, person.body.get("age_y")) or self._history is None:
            self._history = await asyncio.to_thread(_read, self.server.history, person, chosen, self._history)
        return self._history

    async def draw(self) -> None:
        await asyncio.wait([self._early])
        if (person := (await self.server.roster()).get(self._id)) is None:
            self._drawn = ()
            self.show("person", "people/person/gone", reason=GONE)
            return
        chosen, today = self._address, datetime.date.today()
        history = await self._current(person, chosen)
        worn = [(each["sensor"], each["live"]) for each in self.worn.get(self._id, ())]
        heading = {"person": person, "worn": worn, "taught": self._taught, "sessions": history.sessions}
        drawn = heading, history, chosen, today, self._rows, units.chosen(), theme.chosen()
        if drawn != self._drawn:
            self.show("person", "people/person/heading", figure=figure, **heading)
            await self._draw_history(history, chosen, today)
            self._drawn = drawn

    async def _draw_history(
        self, history: _PersonHistory, chosen: PersonAddress, today: datetime.date
    ) -> None:
        if not history.sessions:
            return
        found, pair, month = history.trends, history.pair, chosen.month or today.replace(day=1)
        changes = {
            key: trends.month_change(key, points, month) for key, points in found.points.items() if points
        }
        of_day = next((day.sessions for day in history.days if day.date == chosen.day), ())
        listed = [each for each in history.sessions[::-1] if chosen.day is None or each.id in of_day]
        values = history._asdict() | {"found": found, "trends": trends, "chosen": chosen, "today": today}
        values |= {"month": month, "changes": changes, "listed": listed, "rows": self._rows}
        values |= {"months": _months(history.days, month, today), "unit": units.chosen()}
        for part in ("month", "week", "choice", "remarks", "changes", "sessions", "pair"):
            self.show(part, f"people/person/{part}", **values)
        cells = plots.calendar_cells(history.days, month)
        dots = plots.trend_dots(found.key, found.points[found.key])
        levels = plots.month_levels(changes[found.key], month) if dots else []
        figures: dict[str, tuple[Any, ...]] = {
            "calendar": (plots.month_calendar, cells, month, chosen.day or today, self._choose_day),
            "weeks": (plots.weekly_minutes, plots.week_bars(history.weeks, month)),
            "trend": (plots.trend, found.key, dots, levels),
            "pair": (plots.two_sessions, pair and pair.curve_key, plots.pair_lines(pair) if pair else []),
        }
        for name, arguments in figures.items():
            await asyncio.sleep(0)  # other tabs' live frames go between two figures
            self._plots[name].draw(*arguments)

    async def _ask_taught(self) -> None:
        if (await self.server.roster()).get(self._id):
            self._taught = await self.server.taught(self._id)

    def _go(self, **changes: Any) -> None:
        self._address = self._address._replace(**changes)
        self.connection.emit("address", self._address.query())

    def _choose_day(self, day: datetime.date) -> None:
        self._go(day=None if day == self._address.day else day)
        if self._address.day:
            self.connection.emit("reveal", "sessions")

    async def _choose(self, control: Row) -> None:
        """Its `name` and its value are those of the address."""
        name, asked = control["name"], {control["name"]: control["value"]}
        if name in PersonAddress._fields:
            self._go(**{name: getattr(PersonAddress.parse(asked.get), name)})

    async def _speed(self, form: Row) -> None:
        """Only what was edited is taken, since the other is shown rounded."""
        unit, text, changes = units.chosen(), form["speed"].strip(), dict[str, Any]()
        if "speed" in form["edited"]:
            changes["speed"] = address.checked_speed(unit.kmh(text)) if text else trends.ANY
        if "tolerance" in form["edited"]:
            typed = forms.typed_number(form["tolerance"], "the tolerance")
            changes["tolerance"] = (
                None if typed is None else address.checked_tolerance(round(typed * unit.km, 3))
            )
        self._go(**changes)

    async def _tick(self, box: Row) -> None:
        """A third tick takes the place of the second, so that one session can be held against several."""
        if self._history is None:
            raise InputError("the sessions are still being read")
        known = {each.id for each in self._history.sessions} - {box["value"]}
        others = [each for each in self._address.compare if each in known]
        self._go(compare=(*others[:1], box["value"]) if box["checked"] else tuple(others))
        if len(self._address.compare) == 2:
            await self._draw_in_turn()
            self.connection.emit("reveal", "pair")

    async def _more(self, _: Row) -> None:
        self._rows += _MORE_ROWS


def _read(
    history: HistoryReader, person: RosterEntry, chosen: PersonAddress, last: _PersonHistory | None
) -> _PersonHistory:
    sessions = history.sessions(person.id)
    found, pair = trends.trends(history, person.id, sessions, chosen.choice), None
    if len(ticked := [each for each in sessions if each.id in chosen.compare]) == 2:
        same = last and last.pair and (list(last.pair.sessions), last.trends) == (ticked, found)
        pair = last.pair if last and same else _pair(history, ticked, found)  # it reads every epoch
    weeks = history.weeks(person.id, person.body.get("age_y"))
    return _PersonHistory(sessions, history.days(person.id), weeks, found, pair)


def _pair(
    history: HistoryReader, two: list[Session], found: trends.PersonTrends
) -> trends.SessionPair | None:
    try:
        return trends.side_by_side(history, two[0], two[1], found.key, found.conditions)
    except InputError:  # deleted just now
        return None


def _months(days: list[PersonDay], shown: datetime.date, today: datetime.date) -> list[datetime.date | None]:
    """The months before and after the one shown, as far as there is history."""
    before, after = trends.month_before(shown), (shown + datetime.timedelta(31)).replace(day=1)
    return [before if days and days[0].date < shown else None, after if after <= today else None]
