"""Chooses, starts and steers a protocol. Its clock runs in the recorder, so the tab can close."""

import asyncio
from collections.abc import Callable
from typing import ClassVar

from dashboard.pages.common.shell import Page
from dashboard.pages.recorder.dialog import Dialog
from dashboard.pages.recorder.readiness import FaultCounter, Readiness
from dashboard.server_client import is_running
from ingest import protocol
from ingest.errors import InputError
from recordings.recorder import requests
from recordings.recorder.protocol_runner import Action
from stream_core.processor import Row

_SECOND_CLICK_S = 1.0
_NEARLY_OVER_S = 2.0
_steering = asyncio.Lock()  # so that two tabs cannot both act on what they saw


class ProtocolControl:
    """Handles a tab's protocol buttons. `members` gives the present readiness of a recording's sensors."""

    _protocols: ClassVar = protocol.shipped()  # and those uploaded since the server started
    _last_started: ClassVar = next(iter(_protocols))

    def __init__(self, page: Page, dialog: Dialog, members: Callable[[str], list[Readiness]]) -> None:
        self._server, self._dialog, self._members = page.server, dialog, members
        self._chosen = self._last_started
        page.on({"protocol-choose": self._choose, "protocol-upload": self._upload, "protocol-end": self._end})
        page.on({"protocol-hold": self._hold, "protocol-next": self._next, "protocol-repeat": self._repeat})

    def prepare(self, recording_id: str) -> None:
        faults = FaultCounter()

        def live() -> Row:
            faults.update(members := self._members(recording_id))
            return {
                "protocols": self._protocols,
                "chosen": self._chosen,
                "members": members,
                "faults": faults,
            }

        async def start(values: Row) -> None:
            faults.update(self._members(recording_id))
            chosen = self._protocols[values["protocol"]]
            anyway = values.get("anyway") == str(faults.count)
            if not anyway and (faulty := ", ".join(faults.faulty)):
                raise InputError(f"no usable data is arriving from {faulty}: fix it, or start anyway")
            if not anyway and any(each.catching_up for each in self._members(recording_id)):
                raise InputError("a sensor's figures are catching up with its stored data: wait for that")
            async with _steering:
                sensors = set((await self._server.active_recording(recording_id))["sensors"])
                for row in await self._server.active_recordings():
                    if is_running(row) and (row["id"] == recording_id or sensors & set(row["sensors"])):
                        raise InputError(f"a protocol is running in “{row['name']}”: end that one first")
                countdown_s = float(values["countdown_s"])
                await self._server.recorder(
                    requests.RunProtocol(recording_id, chosen.name, chosen.stages, countdown_s, anyway)
                )
            ProtocolControl._last_started = values["protocol"]

        self._dialog.ask("recorder/dialogs/prepare", start, live, limit=protocol.MAX_BYTES)

    async def _choose(self, chosen: Row) -> None:
        self._chosen = chosen["value"]
        self._dialog.show_error("")

    async def _upload(self, file: Row) -> None:
        try:
            if "\ufffd" in file["text"]:
                raise InputError("it is not UTF-8 text: save the protocol as UTF-8")
            uploaded = protocol.parse(file["text"])
        except InputError as error:
            self._dialog.show_error(f"The file {file['name']} was not loaded: {error}")
            return
        self._protocols[key := f"uploaded:{uploaded.name}"] = uploaded
        await self._choose({"value": key})

    async def _hold(self, pressed: Row) -> None:
        """A pause is meant for whichever stage is running by then."""
        action: Action = "pause" if pressed["value"] == "pause" else "resume"
        await self._server.recorder(requests.ControlProtocol(pressed["id"], action))

    async def _next(self, pressed: Row) -> None:
        state = await self._as_seen(pressed)
        if state["index"] >= 0 and state["elapsed_s"] < _SECOND_CLICK_S and not state["paused"]:
            raise InputError("this stage has only just begun, so it was not skipped")
        if state["index"] < 0 or (state["left_s"] or 0.0) < _NEARLY_OVER_S:
            await self._steer(pressed, "next")
        else:
            self._ask_stage("skip", pressed, state, "next")

    async def _repeat(self, pressed: Row) -> None:
        self._ask_stage("repeat", pressed, await self._as_seen(pressed), "repeat")

    async def _end(self, pressed: Row) -> None:
        async def end(_: Row) -> None:
            await self._server.recorder(requests.ControlProtocol(pressed["id"], "end"))

        text = "The stages so far are kept, and the rest are left out. The recording goes on."
        self._dialog.confirm("End the protocol?", text, "End protocol", end)

    def _ask_stage(self, template: str, pressed: Row, state: Row, action: Action) -> None:
        async def go(values: Row) -> None:
            await self._steer(pressed, action, int(values["to"]))

        self._dialog.ask(f"recorder/dialogs/{template}", go, state=state)

    async def _steer(self, pressed: Row, action: Action, to: int | None = None) -> None:
        """The clock goes on while a question is open. A stage that was named in the answer still holds."""
        async with _steering:
            if to is None:
                await self._as_seen(pressed)
            elif action == "next" and to < (await self._state(pressed))["following"]:
                raise InputError("the protocol has reached that stage by itself, so nothing was skipped")
            await self._server.recorder(requests.ControlProtocol(pressed["id"], action, to))

    async def _state(self, pressed: Row) -> Row:
        state: Row = (await self._server.active_recording(pressed["id"]))["protocol"]
        return state

    async def _as_seen(self, pressed: Row) -> Row:
        if str((state := await self._state(pressed))["index"]) != pressed["index"]:
            raise InputError("the protocol had just moved on to another stage, so nothing was changed")
        return state
