"""The page "Connect a sensor": steps for each app, and a live check of what arrives and what is wrong."""

from pathlib import Path

import panel as pn
import segno

from dashboard.api import push
from dashboard.pages.common import forms
from dashboard.pages.common.shell import Page
from dashboard.pages.connect import address, devices
from dashboard.pages.connect.bluetooth import BluetoothCard
from dashboard.pages.connect.choice import SensorChoice
from dashboard.server_client import ServerClient
from ingest.adapters import setup
from stream_core.live_view.display import Cursor
from stream_core.processor import Row

_PACKAGE = Path(__file__).parents[2]
_EXAMPLES = next(_PACKAGE.rglob("examples"), _PACKAGE.with_name("examples"))  # in a wheel, or in a checkout
_TITLES = {"publish.py": "Python", "mpu6050.py": "MicroPython, on an ESP32 with an MPU-6050"}
_EVERY_S = 0.5
_FLAG_TOPICS = ("signal", "clipping")
_HARMLESS = ("auto_calibrated", "calibrated")


class ConnectPage(Page):
    """Guides the setting up of a sensor, follows the one that has just come, and asks who wears it."""

    TITLE, FOLDER = "Connect a sensor", "connect"

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        self._hosts = address.hosts(server, str(pn.state.headers["Host"]))
        self._chosen = {"app": self.argument("app"), "host": self._hosts[0]}
        self._choice, self._seen = SensorChoice(self.argument("sensor")), Cursor("", ())
        self._flags: dict[str, str] = {}
        self.every(_EVERY_S, self._refresh)
        self.on({"choose": self._choose, "pick": self._pick, "wearer": self._save})
        BluetoothCard(self)
        self._show_setup()

    def _show_setup(self) -> None:
        host = self._chosen["host"] if self._chosen["host"] in self._hosts else self._hosts[0]
        guides = setup.guides(target := address.target(self.server, host))
        self.show(
            "setup",
            "connect/setup",
            guides=guides,
            guide=next((guide for guide in guides if guide.key == self._chosen["app"]), guides[0]),
            target=target,
            hosts=self._hosts,
            host=host,
            reachable=not address.is_local(host),
            server=self.server,
            qr=_qr,
            examples=_examples(target),
            mosquitto=setup.MOSQUITTO,
        )

    async def _choose(self, values: Row) -> None:
        self._chosen[values["what"]] = values["value"]
        self.connection.emit("address", {"app": self._chosen["app"]})
        self._show_setup()

    async def _refresh(self) -> None:
        status = await self.server.polled_status()
        self._choice.update(status["sensors"], ready=status["ready"])
        if (name := self._choice.name or "") != self._seen.sensor:
            self._seen, self._flags = Cursor(name, ()), {}
        if name:
            await self._read_flags()
        unknown_topics = await self.server.unknown_topics()
        if name != (self._choice.name or ""):  # the viewer has picked another meanwhile
            return
        sensors = {row["sensor"]: row for row in status["sensors"]}
        self.show(
            "check",
            "connect/check",
            sensor=sensors.get(name),
            active=[sensors[each] for each in self._choice.active if each in sensors],
            earlier=[sensors[each] for each in sorted(sensors.keys() - self._choice.active)],
            new=self._choice.new,
            joined=devices.joined(sensors[name], status["sensors"]) if name in sensors else [],
            people=devices.people(status["sensors"]),
            flags=self._flags,
            ready=status["ready"],
            problem=status["problem"],
            refusal=self.server.refusal(),
            push_refusal=push.refusal(),
            unknown_topics=unknown_topics,
            tls=self.server.access.tls,
        )

    async def _read_flags(self) -> None:
        view = await self.server.view(seen := self._seen)
        if view is not None and self._seen is seen:
            self._seen = view["cursor"]
            if "details" in view:
                notes = view["details"]["notes"]
                flags = {flag: text for topic in _FLAG_TOPICS for flag, text in notes[topic].items()}
                self._flags = {flag: text for flag, text in flags.items() if flag not in _HARMLESS}

    async def _pick(self, values: Row) -> None:
        self._choice.pick(values["value"])
        self.connection.emit("address", {"sensor": values["value"]})
        await self._refresh()

    async def _save(self, values: Row) -> str | None:
        if changes := forms.changes(values, {}):
            rows = (await self.server.status())["sensors"]
            was = next(
                (row["settings"].get("person") for row in rows if row["sensor"] == values["sensor"]), None
            )
            is_next = was is not None and changes.get("person") not in (None, was) and "device" not in values
            await self.server.send(values["sensor"], "wearer" if is_next else "config", changes)
        if "device" in values:  # it has no view of its own
            return "saved"
        self.connection.emit("coach", {"sensor": values["sensor"]})
        return None


def _examples(target: setup.Target) -> dict[str, str]:
    url = f"{target.push_url}{'&' if '?' in target.push_url else '?'}sensor=board"
    files = {f"{title} ({name})": (_EXAMPLES / name).read_text("utf-8") for name, title in _TITLES.items()}
    return files | {
        "Over HTTP": f"""curl "{url}" -d '{{"t": 0, "fs": 100, "acc": [[0, 0, 1], [0, 0, 1]]}}'"""
    }


def _qr(text: str) -> str:
    """Black on white in either theme, since not every scanner reads the reverse."""
    return segno.make_qr(text, error="l").svg_data_uri(light="#fff", omitsize=True)
