"""The control in the Lab view that records and runs protocols. It holds nothing that a reload would lose."""

import time

from markupsafe import Markup

from dashboard import render
from dashboard.app.server_client import ServerClient
from dashboard.library import checks, underway, words
from dashboard.library.conduct import Conduct
from dashboard.library.desk import desk_of
from dashboard.library.dialog import Dialog
from dashboard.shell import Shell
from ingest.errors import InputError
from recordings.recorder import requests
from stream_core.processor import Row
from stream_core.worker.queries import Unavailable

_DRAW_S = 0.25


class Control:
    """Put `view` into the page's template, and call `refresh` with each new status."""

    def __init__(self, link: ServerClient, shell: Shell) -> None:
        self._link, self._shell, self._desk, self._dialog = link, shell, desk_of(link), Dialog(shell)
        self._conduct = Conduct(link, shell, self._dialog, self._members)
        self._sensors: list[Row] = []
        self._chosen: str | None = None
        self._open: list[Row] = []
        self._marks = 0
        self.view = Markup(render.html("library/slots"))
        underway.offer_actions(link, shell, self._dialog)
        shell.on("record", self._ask_whom)
        shell.on("protocol-prepare", self._prepare)
        shell.on("mark", self._mark)
        shell.every(_DRAW_S, self._draw)  # by itself, so that a busy recorder holds up no chart

    def refresh(self, sensors: list[Row], chosen: str | None) -> None:
        self._sensors, self._chosen = sensors, chosen

    async def _draw(self) -> None:
        try:
            state = await self._link.recorder(requests.State())
        except Unavailable:
            self._shell.show("control", "library/unreachable")
            return
        self._open = state["open"]
        mine = [row for row in self._open if self._is_mine(row)]
        own = (r for r in await self._desk.recordings() if any(t.sensor == self._chosen for t in r.tracks))
        self._shell.show(
            "control",
            "library/control",
            mine=[row | {"members": self._members(row["id"])} for row in mine],
            others=[row for row in self._open if row not in mine],
            last=max(own, key=lambda listed: listed.about.started_at + listed.duration_s, default=None),
            has_sensors=bool(self._sensors),
            keep_days=state["keep_days"],
            now=time.time(),
            marks=self._marks,
        )
        self._dialog.draw()

    def _is_mine(self, recording: Row) -> bool:
        sensors = [each.sensor for each in checks.members(recording, self._sensors)]
        return self._chosen in sensors or not sensors or recording["everyone"]

    def _members(self, recording_id: str) -> list[checks.Check]:
        rows = (row for row in self._open if row["id"] == recording_id)
        return [each for row in rows for each in checks.members(row, self._sensors)]

    async def _ask_whom(self, pressed: Row) -> None:
        ranked = sorted(
            self._sensors, key=lambda status: (status["sensor"] != self._chosen, not status["live"])
        )
        wearers = checks.wearers(ranked)
        own = next((wearer for wearer in wearers if self._chosen in wearer.sensors), None)
        finished = await self._desk.recordings()
        saved = {
            wearer.key: name
            for wearer in wearers
            for status in wearer.statuses
            if (name := checks.saved_part(status["sensor"], status["started_at"], finished)[1])
        }

        async def start(values: Row) -> None:
            chosen = [wearer for wearer in wearers if wearer.key in values]
            who = "Everyone" if "everyone" in values else ", ".join(wearer.name for wearer in chosen)
            request = requests.Start(
                values["name"].strip() or f"{who:.80} {words.moment(time.time())}",
                values["notes"],
                sensors=tuple(wearer.name for wearer in chosen if not wearer.named),
                people=tuple(wearer.name for wearer in chosen if wearer.named),
                everyone="everyone" in values,
                from_zero=values["begin"] == "zero",
            )
            if request.from_zero:
                await self._spare_others(wearers if request.everyone else chosen)
            recording_id = await self._link.recorder(request)
            self._open = await underway.open_recordings(self._link)
            if pressed["value"] == "protocol":
                self._conduct.prepare(recording_id)

        self._dialog.ask(
            "record",
            start,
            wearers=[(wearer, [checks.check(status) for status in wearer.statuses]) for wearer in wearers],
            own=own,
            saved=saved,
        )

    async def _spare_others(self, wearers: list[checks.Wearer]) -> None:
        for row in await underway.open_recordings(self._link):
            if taken := next((w.name for w in wearers if set(w.sensors) & set(row["sensors"])), None):
                raise InputError(
                    f"starting {taken} from zero would cut “{row['name']}” in two: "
                    "stop that recording first, or include what came before"
                )

    async def _prepare(self, pressed: Row) -> None:
        self._conduct.prepare(pressed["id"])

    async def _mark(self, values: Row) -> str:
        text = values["text"].strip() or time.strftime("Marker %H:%M:%S")
        await self._link.recorder(requests.AddMarker(values["id"], text))
        self._marks += 1  # which empties the field, and gives the key back to the page
        return f"Marked: {text}"
