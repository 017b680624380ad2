"""The Bluetooth card of the Connect page: scans, pairs, shows each device, hands it over and forgets it."""

import sys
from contextlib import suppress
from typing import NamedTuple

from dashboard.pages.common import forms
from dashboard.pages.common.shell import Page
from dashboard.pages.connect import devices
from dashboard.server_client import Unavailable
from ingest.bluetooth import naming, requests
from ingest.bluetooth.profiles import PROFILES
from ingest.errors import InputError
from stream_core.processor import Row
from stream_core.results import Status

_EVERY_S = 0.5
_NO_ROLE = "This server has no Bluetooth. Start “kinelive run bluetooth” on a computer near the devices."
_ON_A_MAC = (sys.platform == "darwin") * (
    " macOS stops it if your terminal is not allowed under System Settings, Privacy & Security, Bluetooth."
)
_NO_ANSWER = f"Bluetooth is starting, or has stopped. If this stays, Kinelive's terminal says why.{_ON_A_MAC}"
_STOPPED = f"Bluetooth stopped in the middle of the scan. Kinelive's terminal says why.{_ON_A_MAC}"


class _DeviceForm(NamedTuple):
    """The form that is open, with what it was opened with."""

    address: str
    name: str
    profiles: list[str]
    paired: bool
    person: str
    site: str | None


class BluetoothCard:
    """It asks nothing of the radio until Scan is pressed."""

    def __init__(self, page: Page) -> None:
        self._page, self._server = page, page.server
        self._state: requests.BluetoothState | None = None
        self._sensors: dict[str, Status] = {}
        self._form: _DeviceForm | None = None
        self._expected = False  # whether the role has ever answered this tab
        # How far this tab's own scan has come.
        self._starting = self._scanning = self._scanned = self._stopped = False
        actions = {"scan": self._scan, "open": self._open, "save": self._save, "forget": self._forget}
        page.on({f"bluetooth-{name}": action for name, action in actions.items()})
        page.every(_EVERY_S, self._refresh)

    async def _refresh(self) -> None:
        scanning = self._scanning
        try:
            self._state = state = await self._server.bluetooth(requests.BluetoothQuery())
        except Unavailable:
            self._state = None
        else:
            if scanning and not state.scanning:  # a process that has never scanned is a new one
                self._scanning, self._stopped = False, not state.scanned
            self._expected, self._stopped = True, self._stopped and not (state.scanning or state.paired)
            with suppress(Unavailable):  # the live check raises the banner
                self._sensors = {
                    row["sensor"]: row for row in (await self._server.polled_status())["sensors"]
                }
        self._show()

    def _show(self) -> None:
        state, sensors = self._state or requests.BluetoothState(), list(self._sensors.values())
        problem = _STOPPED if self._stopped else state.problem if self._scanned or state.paired else ""
        if self._state is None and not (self._starting or problem):
            if self._expected or self._server.remembers_bluetooth():
                problem = _NO_ANSWER
            elif self._scanned:
                problem = _NO_ANSWER if self._server.start_bluetooth else _NO_ROLE
        self._page.show(
            "bluetooth",
            "connect/bluetooth",
            state=state,
            problem=problem,
            scanning=self._starting or (state.scanning and not problem),
            listing=state.scanning or (self._scanned and state.scanned),
            form=self._form,
            settings={name: row["settings"] for name, row in self._sensors.items()},
            people=devices.people(sensors),
            labels={key: profile.LABEL for key, profile in PROFILES.items()},
            has_motion=naming.has_motion,
            suggested=naming.suggested,
        )

    async def _scan(self, _: Row) -> None:
        self._starting, self._stopped, self._form = True, False, None
        self._show()
        try:
            with suppress(Unavailable):  # the card says so
                self._state = await self._server.bluetooth(requests.Scan())
                self._scanning = True
        finally:
            self._starting, self._scanned = False, True
        self._show()

    def _device(self, address: str) -> requests.DeviceState | requests.FoundDevice:
        if (state := self._state) is None:
            raise Unavailable
        known: list[requests.DeviceState | requests.FoundDevice] = [*state.paired, *state.found]
        if (device := next((each for each in known if each.address == address), None)) is None:
            raise InputError("that device is no longer in the list: scan again")
        return device

    async def _open(self, pressed: Row) -> None:
        """A new device is offered to the one person who is sending. Among several, nobody is guessed."""
        self._form = None
        if pressed["value"]:
            device = self._device(pressed["value"])
            paired, settings = isinstance(device, requests.DeviceState), self._settings(device.sensor)
            real = [row for row in self._sensors.values() if not row["settings"].get("simulated")]
            sending = [name for name, is_sending in devices.people(real).items() if is_sending]
            person = settings.get("person", "") if paired else sending[0] if len(sending) == 1 else ""
            name = device.name or device.sensor
            self._form = _DeviceForm(
                device.address, name, device.profiles, paired, person, settings.get("site")
            )
        self._show()

    async def _save(self, form: Row) -> None:
        device = self._device(form["address"])
        sensor, used = device.sensor, device.profiles
        if new := isinstance(device, requests.FoundDevice):
            used = [key for key in used if len(used) == 1 or f"use-{key}" in form]
            sensor = naming.paired_name(sensor, device.profiles, used)
        if not used:
            raise InputError("choose what to take from the device")
        if not (person := form["person"].strip()):
            raise InputError("say who uses the device")
        # "ann" is a slip for the Ann who is sending, and would join nobody.
        known = devices.people(list(self._sensors.values()))
        alike = [name for name in known if name.casefold() == person.casefold()]
        changes = forms.checked({"person": person if person in alike or not alike else alike[0]})
        kind = "config"
        if naming.has_motion(used):
            if not form.get("site"):
                raise InputError("say where the sensor is worn")
            changes = forms.checked(changes | {"site": form["site"]})
            kind = "wearer" if await self._is_next_wearer(sensor, changes["person"]) else kind
        await self._server.send(sensor, kind, changes)  # first, so that no value goes to the last person
        if new:
            await self._server.bluetooth(requests.Pair(device.address, used))
        self._form = None
        await self._refresh()

    async def _is_next_wearer(self, sensor: str, person: str) -> bool:
        self._sensors = {row["sensor"]: row for row in (await self._server.status())["sensors"]}
        if (before := self._settings(sensor).get("person")) in (None, person):
            return False
        if any(sensor in row["sensors"] for row in await self._server.active_recordings()):
            raise InputError(f"{before} is being recorded with it: stop that recording first")
        return True

    async def _forget(self, pressed: Row) -> str:
        await self._server.bluetooth(requests.Forget(pressed["value"]))
        self._form = None
        await self._refresh()
        return "the device is forgotten. What it has sent stays"

    def _settings(self, sensor: str) -> Row:
        return self._sensors[sensor]["settings"] if sensor in self._sensors else {}
