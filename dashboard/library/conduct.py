"""Chooses, starts and steers a protocol. Its clock runs in the recorder, so the tab can close."""

from collections.abc import Callable

from dashboard.app.server_client import ServerClient
from dashboard.library import checks
from dashboard.library.desk import desk_of
from dashboard.library.dialog import Dialog
from dashboard.library.underway import is_running, open_recording, open_recordings
from dashboard.shell import Shell
from ingest import protocol
from ingest.errors import InputError
from recordings.recorder import requests
from recordings.recorder.protocol_runner import Action
from stream_core.processor import Row

COUNTDOWNS_S = (0, 5, 10, 30)
_SECOND_CLICK_S = 1.0
_NEARLY_OVER_S = 2.0


class Conduct:
    """`members` gives the present checks of a recording's sensors."""

    def __init__(
        self, link: ServerClient, shell: Shell, dialog: Dialog, members: Callable[[str], list[checks.Check]]
    ) -> None:
        self._link, self._dialog, self._members, self._desk = link, dialog, members, desk_of(link)
        self._chosen = self._desk.last_protocol
        shell.on("protocol-choose", self._choose)
        shell.on("protocol-upload", self._upload)
        shell.on("protocol-hold", self._hold)
        shell.on("protocol-next", self._next)
        shell.on("protocol-repeat", self._repeat)
        shell.on("protocol-end", self._end)

    def prepare(self, recording_id: str) -> None:
        lapses = checks.Lapses()

        def live() -> Row:
            lapses.update(members := self._members(recording_id))
            return {"chosen": self._chosen, "members": members, "lapses": lapses.count}

        async def start(values: Row) -> None:
            lapses.update(self._members(recording_id))
            chosen = self._desk.protocols[values["protocol"]]
            anyway = values.get("anyway") == str(lapses.count)
            if not anyway and (faulty := ", ".join(lapses.faulty)):
                raise InputError(f"no usable data is arriving from {faulty}: fix it, or start anyway")
            async with self._desk.steering:
                sensors = set((await open_recording(self._link, recording_id))["sensors"])
                for row in await open_recordings(self._link):
                    if is_running(row) and (row["id"] == recording_id or sensors & set(row["sensors"])):
                        raise InputError(f"a protocol is running in “{row['name']}”: end that one first")
                countdown_s = float(values["countdown_s"])
                await self._link.recorder(
                    requests.RunProtocol(recording_id, chosen.name, chosen.stages, countdown_s, anyway)
                )
            self._desk.last_protocol = values["protocol"]

        protocols, limit = self._desk.protocols, protocol.MAX_BYTES
        self._dialog.ask("prepare", start, live, protocols=protocols, countdowns_s=COUNTDOWNS_S, limit=limit)

    async def _choose(self, chosen: Row) -> None:
        self._chosen = chosen["value"]
        self._dialog.complain("")

    async def _upload(self, file: Row) -> None:
        try:
            if "\ufffd" in file["text"]:
                raise InputError("it is not UTF-8 text: save the protocol as UTF-8")
            uploaded = protocol.parse(file["text"])
        except InputError as error:
            self._dialog.complain(f"The file {file['name']} was not loaded: {error}")
            return
        self._desk.protocols[key := f"uploaded:{uploaded.name}"] = uploaded
        await self._choose({"value": key})

    async def _hold(self, pressed: Row) -> None:
        """A pause is meant for whichever stage is running by then."""
        action: Action = "pause" if pressed["value"] == "pause" else "resume"
        await self._link.recorder(requests.Steer(pressed["id"], action))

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
            await self._link.recorder(requests.Steer(pressed["id"], "end"))

        text = "The stages so far are kept, and the rest are left out. The recording goes on."
        self._dialog.confirm("End the protocol?", text, "End protocol", end)

    def _ask_stage(self, template: str, pressed: Row, state: Row, action: Action) -> None:
        async def go(values: Row) -> None:
            await self._steer(pressed, action, int(values["to"]))

        self._dialog.ask(template, go, state=state)

    async def _steer(self, pressed: Row, action: Action, to: int | None = None) -> None:
        """The clock goes on while a question is open. A stage that was named in the answer still holds."""
        async with self._desk.steering:
            if to is None:
                await self._as_seen(pressed)
            elif action == "next" and to < (await self._state(pressed))["following"]:
                raise InputError("the protocol has reached that stage by itself, so nothing was skipped")
            await self._link.recorder(requests.Steer(pressed["id"], action, to))

    async def _state(self, pressed: Row) -> Row:
        state: Row = (await open_recording(self._link, pressed["id"]))["protocol"]
        return state

    async def _as_seen(self, pressed: Row) -> Row:
        if str((state := await self._state(pressed))["index"]) != pressed["index"]:
            raise InputError("the protocol had just moved on to another stage, so nothing was changed")
        return state
