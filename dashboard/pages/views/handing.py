"""The actions on who wears a sensor: body data, a hand-over and its undoing, and a start from zero."""

from collections.abc import Iterable
from typing import NamedTuple

from dashboard.pages.common import forms
from dashboard.pages.common.names import by_name, is_found
from dashboard.pages.common.people import Person
from dashboard.pages.views.view import ViewPage
from dashboard.server_client import RosterEntry, Unavailable, is_running
from ingest.errors import InputError
from stream_core.live_view.display import Cursor
from stream_core.processor import Row
from stream_core.results import Status

_TOGETHER_S = 10.0  # sensors that were handed over within this time went together
_SHOWN = 60  # people at once. The search finds the others
_SEARCH_FROM = 13  # people
_NEWCOMER = tuple(forms.INPUTS[key] for key in ("mass_kg", "height_cm", "age_y", "sex"))


class NameQuestion(NamedTuple):
    """A name was typed that can mean several things. The rest of the form waits for the answer."""

    sensor: str
    name: str
    namesake: RosterEntry | None
    changes: Row
    together: bool
    from_zero: bool


def wearing(view: ViewPage, values: Row) -> tuple[Person, Status]:
    """The `sensor` that an action names, with its wearer."""
    for person in view.people:
        for status in person.sensors:
            if status["sensor"] == values["sensor"]:
                return person, status
    raise InputError("that sensor is no longer known, so nothing was changed")


class WearerControls:
    """Handles the dialogs Wearer and Hand over."""

    def __init__(self, view: ViewPage) -> None:
        self._view, self._server = view, view.server
        self._question: NameQuestion | None = None
        self._search = ""
        self._roster: list[RosterEntry] | None = None  # as it was when the dialog was opened
        view.on({"wearer": self._save, "whose-name": self._answer, "find-person": self._find})
        view.on({"choose-wearer": self._choose, "hand-over": self._hand_over, "undo-hand-over": self._undo})

    def draw(self, person: Person, status: Status) -> None:
        question = self._question if self._question and self._question.sensor == status["sensor"] else None
        self._view.fill("views/wearer", question=question)
        if self._roster is None:
            return
        others = [each for each in self._roster if each.id != status.get("person_id")]
        found = [each for each in others if is_found(each.name, self._search)]
        worn = {each.best.get("person_id") for each in self._view.people if each.best["live"]}
        self._view.fill(
            "views/handover",
            found=found[:_SHOWN],
            not_shown=len(found[_SHOWN:]),
            searchable=len(others) >= _SEARCH_FROM,
            worn=worn,
            fields=_NEWCOMER,
        )

    async def _choose(self, _: Row) -> None:
        await (roster := await self._server.roster()).refresh()
        self._roster, self._search = by_name(roster.people), ""
        self.draw(*wearing(self._view, {"sensor": self._view.status.get("sensor")}))
        self._view.connection.emit("open", "handover")

    async def _find(self, typed: Row) -> None:
        self._search, self._view.changed = typed["value"].strip(), True

    async def _send(self, sensors: Iterable[str], kind: str, content: Row) -> None:
        for sensor in sensors:
            await self._server.send(sensor, kind, content)

    def _close(self, dialog: str) -> None:
        self._question, self._view.changed = None, True
        self._view.connection.emit("close", dialog)

    async def _save(self, form: Row) -> str | None:
        person, status = wearing(self._view, form)
        changes = forms.changes(form, status["settings"])
        together, from_zero = (
            bool(form.get("together")) or len(person.sensors) == 1,
            form.get("do") == "reset",
        )
        if (name := changes.get("person")) and name != status["settings"].get("person"):
            namesake = (await self._server.roster()).namesake(name, status.get("person_id"))
            self._question = NameQuestion(status["sensor"], name, namesake, changes, together, from_zero)
            if namesake is None and person.named and from_zero:
                return await self._answer({"sensor": status["sensor"], "value": "new"})
            if namesake is not None or person.named:
                self._view.changed = True
                return None
        return await self._apply(person, status, changes, together=together, from_zero=from_zero)

    async def _answer(self, pressed: Row) -> str | None:
        """The name is a `new` person's, or that of the one who is `known`, or a `correction`."""
        (person, status), question = wearing(self._view, pressed), self._question
        if question is None or pressed["value"] == "cancel":
            self._question, self._view.changed = None, True
            return None
        roster, changes = await self._server.roster(), dict(question.changes)
        if pressed["value"] == "correction":
            del changes["person"]
            await roster.rename(
                status.get("person_id") or (await roster.ensure(person.name)).id, question.name
            )
        else:
            if person.named:
                await self._check_protocol(person)
            is_known = pressed["value"] == "known" and question.namesake is not None
            meant = question.namesake if is_known and question.namesake else await roster.add(question.name)
            changes["person"] = meant.name
            if person.named:
                sensors = [*person.names, *person.devices] if question.together else [status["sensor"]]
                await self._give(sensors, status["sensor"], changes)
                self._close("wearer")
                return f"handed over to {meant.name}"
        return await self._apply(
            person, status, changes, together=question.together, from_zero=question.from_zero
        )

    async def _apply(
        self, person: Person, status: Status, changes: Row, *, together: bool, from_zero: bool
    ) -> str:
        if from_zero:  # before the settings, which are for what follows. Totals come from any of the sensors
            await self._check_protocol(person)
            await self._send(person.names, "reset", {})
        if changes:
            await self._send([status["sensor"]], "config", changes)
        if together and (shared := {key: changes[key] for key in changes if key != "site"}):
            await self._send((name for name in person.names if name != status["sensor"]), "config", shared)
        if together and "person" in changes:
            await self._send(person.devices, "config", {"person": changes["person"]})
        self._close("wearer")
        return "started from zero" if from_zero else "saved. It applies from now on"

    async def _give(self, sensors: list[str], shown: str, changes: Row) -> None:
        for sensor in sensors:
            own = {key: value for key, value in changes.items() if key != "site" or sensor == shown}
            await self._server.send(sensor, "wearer", own)

    async def _hand_over(self, form: Row) -> str:
        """To the person with the id `to`, or to a `new` one, or to `nobody`."""
        person, status = wearing(self._view, form)
        if form["from"] != (status.get("person_id") or ""):
            raise InputError("the sensor has just been handed over on another screen, so nothing was changed")
        await self._check_protocol(person)
        roster, name = await self._server.roster(), None
        if form["to"] == "new":
            name = (await roster.add(form["name"], forms.filled(_NEWCOMER, form))).name
        elif form["to"] != "nobody":
            if (chosen := roster.get(form["to"])) is None:
                raise InputError("that person is no longer on the roster")
            name = chosen.name
        others = [each for each in (*person.names, *person.devices) if form.get(f"with:{each}")]
        await self._give([status["sensor"], *others], status["sensor"], {"person": name})
        self._close("handover")
        if form["to"] == "new" and name != form["name"].strip():
            return f"somebody else has that name, so the sensor is now with {name}"
        return f"handed over to {name}" if name else "the sensor is with nobody"

    async def _undo(self, pressed: Row) -> str:
        person = wearing(self._view, pressed)[0]
        await self._check_protocol(person)
        handed = {
            each["sensor"]: each["handed_from"]
            for each in (await self._server.status())["sensors"]
            if "handed_from" in each and each["sensor"] in (*person.names, *person.devices)
        }
        if (last := handed.get(pressed["sensor"])) is None:
            raise InputError("there is no hand-over to undo")
        together = (name for name, its in handed.items() if abs(its["age_s"] - last["age_s"]) < _TOGETHER_S)
        await self._send(together, "wearer", {"undo": True})
        self._close("handover")
        return f"the sensor is back with {last['person']}" if last["person"] else "the hand-over is undone"

    async def _check_protocol(self, person: Person) -> None:
        if protocol := await self._protocol_of(person):
            raise InputError(
                f"{person.name} is in the protocol “{protocol}”, and starting from zero would cut its "
                "stage table in two: end the protocol first"
            )

    async def _protocol_of(self, person: Person) -> str | None:
        try:
            rows = (await self._server.recorder_state())["open"]
        except Unavailable:  # the stage that it has begun goes on without it
            views = [await self._server.view(Cursor(name, ())) for name in person.names]
            stages = (view.get("details", {}).get("stage") or {} for view in views if view)
            return next((stage["protocol"] for stage in stages if stage.get("protocol")), None)
        theirs = (row for row in rows if set(person.names) & set(row["sensors"]))
        return next((row["protocol"]["name"] for row in theirs if is_running(row)), None)
