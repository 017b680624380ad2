"""The dialogs that change the roster and the history. The roster and a person's page share them."""

import asyncio
from collections.abc import Callable

from dashboard.pages.common import forms
from dashboard.pages.common.shell import Page
from dashboard.pages.recorder.dialog import Dialog
from dashboard.server_client import RosterEntry
from ingest.errors import InputError
from ingest.settings import BODY, PERSONAL
from recordings.people.records import Session
from recordings.recorder import requests
from stream_core.processor import Row

GONE = "That person is not on the roster. They may have been erased."
_FIELDS = [forms.INPUTS[key] for key in PERSONAL]
_FORM: Row = {"body_fields": _FIELDS[: len(BODY)], "more_fields": _FIELDS[len(BODY) :]}


class PeopleDialogs:
    """Handles the buttons that name a `person` or a `session`, and calls `changed` after a change."""

    def __init__(self, page: Page, changed: Callable[[], None]) -> None:
        self._server, self._dialog, self._changed = page.server, Dialog(page), changed
        self._page = page
        self.added: RosterEntry | None = None  # the last one whom this tab added
        page.on(
            {
                "add": self._add,
                "edit": self._edit,
                "erase": self._erase,
                "forget-learnt": self._forget_learnt,
                "session": self._open_session,
                "move": self._move,
                "delete": self._delete,
            }
        )

    async def _person(self, person_id: str) -> RosterEntry:
        if (person := (await self._server.roster()).get(person_id)) is None:
            raise InputError(GONE)
        return person

    async def _session(self, pressed: Row) -> Session:
        return await asyncio.to_thread(self._server.history.session, pressed["session"])

    async def _add(self, pressed: Row) -> None:
        async def add(form: Row) -> str:
            body, name = forms.filled(_FIELDS, form), form["person"].strip()
            self.added = person = await (await self._server.roster()).add(name, body)
            self._changed()
            if person.name == name:
                return f"Added {name}."
            return f"Somebody is called {name} already, so this one is {person.name}."

        self._dialog.ask("people/dialogs/person", add, person=None, name=pressed["value"], **_FORM)

    async def _edit(self, pressed: Row) -> None:
        person = await self._person(pressed["person"])

        async def save(form: Row) -> str:
            now, changes = await self._person(person.id), forms.changes(form, person.body)
            renamed = "person" in changes
            changes.pop("person", None)
            forms.checked(now.body | changes)  # before the name, so that a refusal changes nothing
            roster = await self._server.roster()
            if renamed:
                now = await roster.rename(person.id, form["person"])
            if changes:
                await roster.set_body(person.id, changes)
            self._changed()
            return f"Saved {now.name}."

        self._dialog.ask("people/dialogs/person", save, person=person, name=person.name, **_FORM)

    async def _forget_learnt(self, pressed: Row) -> str:
        await (await self._server.roster()).forget_learnt(pressed["person"])
        self._changed()
        return "it is forgotten, and will be learnt again"

    async def _erase(self, pressed: Row) -> None:
        person = await self._person(pressed["person"])
        sessions = await asyncio.to_thread(self._server.history.sessions, person.id)
        roster = await self._server.roster()
        recordings = [
            listed
            for listed in await self._server.saved_recordings()
            if any(
                each.person and roster.named(each.person, each.started_at) == person for each in listed.tracks
            )
        ]

        async def erase(_: Row) -> str:
            self._page.connection.emit("toast", {"text": f"Erasing {person.name}…", "failed": False})
            await self._server.erase(person.id)
            self._changed()
            return f"Erased {person.name}."

        self._dialog.ask(
            "people/dialogs/erase", erase, person=person, sessions=sessions, recordings=recordings
        )

    async def _open_session(self, pressed: Row) -> None:
        session = await self._session(pressed)

        async def next_step(form: Row) -> None:
            await (self._delete if form.get("step") == "delete" else self._move)({"session": session.id})

        self._dialog.ask("people/dialogs/session", next_step, session=session)

    async def _move(self, pressed: Row) -> None:
        session = await self._session(pressed)
        others = [each for each in (await self._server.roster()).people if each.id != session.person_id]
        if not others:
            raise InputError("add the person to the roster first")

        async def move(form: Row) -> str:
            person = await self._person(form.get("to", ""))
            await self._server.recorder(requests.MoveSession(session.id, person.id))
            self._changed()
            return f"The session is now {person.name}’s."

        self._dialog.ask("people/dialogs/move", move, session=session, people=others)

    async def _delete(self, pressed: Row) -> None:
        session = await self._session(pressed)

        async def delete(_: Row) -> str:
            await self._server.recorder(requests.DeleteSession(session.id))
            self._changed()
            return "Deleted the session."

        self._dialog.ask("people/dialogs/delete", delete, session=session)
