"""What is arriving and what is wrong with it, and the wearer of the sensor that has just come."""

from dashboard import push
from dashboard.app.server_client import ServerClient
from dashboard.shell import Shell
from dashboard.views import settings
from dashboard.views.people import site_name
from ingest.settings import ASSUMED, SITES
from stream_core.live_view.display import Cursor
from stream_core.processor import Row

_EVERY_S, _LISTED = 0.5, 6
_FLAG_TOPICS = ("signal", "clipping")
_SENDING, _UNUSABLE, _SIMULATED, _SILENT = range(4)
_HARMLESS = ("auto_calibrated", "calibrated")


class Check:
    def __init__(self, link: ServerClient, shell: Shell) -> None:
        self._link, self._shell = link, shell
        self._seen, self._picked = Cursor("", ()), False
        self._flags: dict[str, str] = {}
        shell.every(_EVERY_S, self._refresh)
        shell.on("pick", self._pick)
        shell.on("wearer", self._save)

    async def _refresh(self) -> None:
        status = await self._shell.status()
        sensors = sorted(status["sensors"], key=_interest)
        if (sensor := self._follow(sensors)) is not None:
            await self._read_flags()
        self._shell.show(
            "check",
            "connect/check",
            sensor=sensor,
            sensors=sorted(sensors[:_LISTED], key=lambda row: row["sensor"]),
            flags=self._flags,
            problem=status["problem"],
            refusal=self._link.refusal(),
            push_refusal=push.refusal(),
            strays=await self._link.strays(),
            tls=self._link.access.tls,
            sites=SITES,
            site_name=site_name,
            fields=settings.WEARER,
            assumed=ASSUMED,
        )

    def _follow(self, sensors: list[Row]) -> Row | None:
        """A real sensor that is sending keeps its place, since someone may be typing its wearer."""
        shown = next((row for row in sensors if row["sensor"] == self._seen.sensor), None)
        to_beat = _SIMULATED if shown is None else _SENDING if self._picked else min(_rank(shown), _SIMULATED)
        if sensors and _rank(sensors[0]) < to_beat:
            shown = sensors[0]
            self._seen, self._flags = Cursor(shown["sensor"], ()), {}
        return shown

    async def _read_flags(self) -> None:
        view = await self._link.view(seen := self._seen)
        if view is not None and self._seen is seen:
            self._seen = view["cursor"]
            if "details" in view:
                notes = view["details"]["notes"]
                flags = {flag: words for topic in _FLAG_TOPICS for flag, words in notes[topic].items()}
                self._flags = {flag: words for flag, words in flags.items() if flag not in _HARMLESS}

    async def _pick(self, values: Row) -> None:
        self._seen, self._flags, self._picked = Cursor(values["value"], ()), {}, True
        await self._refresh()

    async def _save(self, values: Row) -> None:
        if changes := settings.changes(values, {}):
            await self._link.send(values["sensor"], "config", changes)
        self._shell.channel.emit("coach", {"sensor": values["sensor"]})


def _rank(row: Row) -> int:
    if row["live"]:
        return _SIMULATED if row["settings"].get("simulated") else _SENDING
    return _SILENT if row["samples"] else _UNUSABLE


def _interest(row: Row) -> tuple[int, float]:
    return _rank(row), -(row["started_at"] or 0.0)
