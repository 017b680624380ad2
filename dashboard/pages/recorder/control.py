"""Starts, marks, renames and stops recordings. A tab holds nothing of them that a reload would lose."""

import hashlib
import secrets
import time
from collections.abc import Callable

from dashboard.pages.common import forms
from dashboard.pages.common.people import Person
from dashboard.pages.common.render import date_time
from dashboard.pages.common.shell import Page
from dashboard.pages.recorder import readiness
from dashboard.pages.recorder.dialog import Dialog
from dashboard.pages.recorder.protocol import ProtocolControl
from dashboard.server_client import Unavailable, is_running
from ingest.errors import InputError
from recordings.recorder import requests
from stream_core.processor import Row

_DRAW_S = 0.25


class RecorderControl:
    """The Lab view's card that records and runs protocols. `chosen` gives the sensor on show."""

    def __init__(
        self,
        page: Page,
        people: Callable[[], list[Person]],
        chosen: Callable[[], str | None],
        ready: Callable[[], bool],
    ) -> None:
        self._ready = ready
        self._page, self._server, self._people, self._chosen = page, page.server, people, chosen
        self._dialog = Dialog(page)
        self._protocol = ProtocolControl(page, self._dialog, self._members)
        self._open: list[Row] = []
        self._marker_form = secrets.token_hex(8)
        handle_rename_and_stop(page, self._dialog)
        page.on({"record": self._ask_whom, "protocol-prepare": self._prepare, "mark": self._mark})
        page.every(_DRAW_S, self._draw)  # by itself, so that a busy recorder holds up no chart

    async def _draw(self) -> None:
        try:
            state = await self._server.recorder_state()
        except Unavailable:
            self._page.show("control", "recorder/control", reachable=False)
            return
        self._open, saved, chosen = state["open"], await self._server.saved_recordings(), self._chosen()
        own = (listed for listed in saved if any(track.sensor == chosen for track in listed.tracks))
        self._page.show(
            "control",
            "recorder/control",
            reachable=True,
            mine=[row | {"members": self._members(row["id"])} for row in self._open if self._is_mine(row)],
            others=[row for row in self._open if not self._is_mine(row)],
            last=max(own, key=lambda listed: listed.about.started_at + listed.duration_s, default=None),
            has_sensors=bool(self._people()),
            keep_days=state["keep_days"],
            marker_form=self._marker_form,
        )
        self._dialog.draw()

    def _is_mine(self, recording: Row) -> bool:
        sensors = [each.sensor for each in self._members(recording["id"])]
        return self._chosen() in sensors or not sensors or recording["everyone"]

    def _members(self, recording_id: str) -> list[readiness.Readiness]:
        statuses = [status for person in self._people() for status in person.sensors]
        rows = (row for row in self._open if row["id"] == recording_id)
        return [each for row in rows for each in readiness.members(row, statuses, ready=self._ready())]

    async def _ask_whom(self, pressed: Row) -> None:
        own = next((person for person in self._people() if self._chosen() in person.names), None)
        people = sorted(self._people(), key=lambda person: (person is not own, not person.best["live"]))
        finished = await self._server.saved_recordings()
        saved = {
            person.key: name
            for person in people
            for status in person.sensors
            if (name := readiness.saved_part(status["sensor"], status["started_at"], finished)[1])
        }

        async def start(values: Row) -> None:
            chosen = [person for person in people if person.key in values]
            who = "Everyone" if "everyone" in values else ", ".join(person.name for person in chosen)
            request = requests.Start(
                values["name"].strip() or f"{who:.80} {date_time(time.time())}",
                values["notes"],
                sensors=tuple(person.name for person in chosen if not person.named),
                people=tuple(person.name for person in chosen if person.named),
                everyone="everyone" in values,
                from_zero=values["begin"] == "zero",
            )
            if request.from_zero:
                await self._check_not_recorded(people if request.everyone else chosen)
            recording_id = await self._server.recorder(request)
            self._open = await self._server.active_recordings()
            if pressed["value"] == "protocol":
                self._protocol.prepare(recording_id)

        checked = [(person, [readiness.check(status) for status in person.sensors]) for person in people]
        self._dialog.ask("recorder/dialogs/record", start, people=checked, own=own, saved=saved)

    async def _check_not_recorded(self, people: list[Person]) -> None:
        for row in await self._server.active_recordings():
            if name := next((each.name for each in people if set(each.names) & set(row["sensors"])), None):
                raise InputError(
                    f"starting {name} from zero would cut “{row['name']}” in two: "
                    "stop that recording first, or include what came before"
                )

    async def _prepare(self, pressed: Row) -> None:
        self._protocol.prepare(pressed["id"])

    async def _mark(self, values: Row) -> str:
        text = values["text"].strip() or time.strftime("Marker %H:%M:%S")
        # One text sent twice from one form is one marker, even if the first answer was lost.
        marker_id = hashlib.sha256(f"{values['key']} {values['text']}".encode()).hexdigest()[:16]
        await self._server.recorder(requests.AddMarker(values["id"], text, marker_id))
        self._marker_form = secrets.token_hex(8)  # which empties the field, and gives the keys back
        return f"Marked: {text}"


def handle_rename_and_stop(page: Page, dialog: Dialog) -> None:
    """Add the actions that every page with an active recording has."""

    async def describe(pressed: Row) -> None:
        row = await page.server.active_recording(pressed["id"])

        async def save(values: Row) -> str:
            edited = forms.edited(values, name=row["name"], notes=row["notes"])
            await page.server.recorder(requests.Rename(row["id"], edited.get("name"), edited.get("notes")))
            return "Saved."

        dialog.ask("recorder/dialogs/describe", save, name=row["name"], notes=row["notes"])

    async def stop(pressed: Row) -> None:
        row = await page.server.active_recording(pressed["id"])

        async def confirmed(_: Row) -> None:
            await page.server.recorder(requests.Stop(row["id"]))

        text = "It is saved, and cannot be continued. The sensors stay live."
        if is_running(row):
            text = f"Its protocol has not finished, and ends here too. {text}"
        elif not row["sensors"]:
            text = "No sensor has been heard since it began, so it will hold nothing."
        dialog.confirm(f"Stop recording “{row['name']}”?", text, "Stop and save", confirmed)

    page.on({"describe-open": describe, "stop": stop})
