"""The computer's Bluetooth adapter, through bleak: one scanner for all devices, and why it cannot be used."""

import asyncio
import importlib
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from ingest.bluetooth import naming
from ingest.bluetooth.profiles import PROFILES
from ingest.bluetooth.profiles.base import Advertisement
from ingest.bluetooth.requests import FoundDevice

BACKEND_VARIABLE = "KINELIVE_BLEAK_BACKEND"
"""For tests: a module whose `Adapter`, `Scanner` and `Client` take the place of the system's."""

_SCAN_S, _ROUND_S, _RETRY_S = 30.0, 5.0, 2.0
_EAGER_S, _REST_S = 120.0, 10.0  # a device that stays away is sought part of the time, to spare the others
_START_S = 60.0  # macOS waits meanwhile for the answer to its question
_CONNECT_S, _CALL_S = 20.0, 5.0
_MOST_FOUND = 200

_DENIED = "Kinelive is not allowed to use Bluetooth. " + {
    "darwin": "Allow your terminal under System Settings, Privacy & Security, Bluetooth.",
    "win32": "Allow it under Settings, Privacy & security, Radios.",
}.get(sys.platform, "Add your user to the group bluetooth, and sign in again.")
_NO_BLUEZ = "BlueZ, the Bluetooth service of Linux, is not running. Install and start it."
_NO_DBUS = "D-Bus, through which Linux offers Bluetooth, cannot be reached. A container needs /run/dbus."
_REASONS = {
    Reason.NO_BLUETOOTH: "This computer has no Bluetooth adapter. A USB one will do.",
    Reason.NO_BLE_CENTRAL_ROLE: "This computer's Bluetooth adapter is too old: it needs Low Energy (4.0).",
    Reason.POWERED_OFF: "Bluetooth is switched off on this computer. Switch it on.",
    Reason.DENIED_BY_USER: _DENIED,
    Reason.DENIED_BY_SYSTEM: _DENIED,
    Reason.DENIED_BY_UNKNOWN: _DENIED,
}


class Radio:
    """Scans only while somebody has asked, or a device is sought. It leaves the adapter alone until then."""

    def __init__(self) -> None:
        self.problem = ""
        self.found: dict[str, FoundDevice] = {}  # by the latest scan that was asked for
        self.scanned = False
        self._backend = (name := os.environ.get(BACKEND_VARIABLE)) and importlib.import_module(name)
        self._sought: dict[str, asyncio.Future[BLEDevice]] = {}
        self._scan_until = self._eager_until = 0.0
        self._wanted, self._round_over = asyncio.Event(), asyncio.Event()
        self._turn = asyncio.Lock()  # many adapters can do only one scan or connection attempt at a time

    @property
    def scanning(self) -> bool:
        return time.monotonic() < self._scan_until

    def scan(self) -> None:
        if not self.scanning:
            self.found = {}
        self._scan_until, self.scanned = time.monotonic() + _SCAN_S, True
        self._wanted.set()

    async def find(self, address: str) -> BLEDevice:
        """The device, as soon as it is in reach."""
        self._sought[address] = sighting = asyncio.Future[BLEDevice]()
        self._eager_until = time.monotonic() + _EAGER_S
        self._wanted.set()
        try:
            return await sighting
        finally:
            del self._sought[address]

    async def connect(self, device: BLEDevice, on_disconnect: Callable[[], None]) -> BleakClient:
        client = BleakClient(
            device, lambda _: on_disconnect(), timeout=_CONNECT_S, backend=self._own("Client")
        )
        async with self._turn, asyncio.timeout(_CONNECT_S + _CALL_S):
            try:
                await client.connect()
            except BaseException:  # a link that is left half open keeps the device from advertising
                with suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), _CALL_S)
                raise
        return client

    async def run(self) -> None:
        while True:
            self._wanted.clear()
            rest_s = None
            if self.scanning or self._sought:
                try:
                    async with self._turn:
                        await self._scan_once()
                    rest_s = 0.0 if self.scanning or time.monotonic() < self._eager_until else _REST_S
                except Exception as error:  # each system has errors of its own
                    self.problem, rest_s = explain(error), _RETRY_S
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wanted.wait(), rest_s)

    async def _scan_once(self) -> None:
        self._round_over.clear()
        async with asyncio.timeout(_START_S):
            await (scanner := BleakScanner(self._heard, backend=self._own("Scanner"))).start()
        try:
            self.problem = ""
            await self._find_connected()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._round_over.wait(), _ROUND_S)
        finally:
            await asyncio.wait_for(scanner.stop(), _CALL_S)

    async def _find_connected(self) -> None:
        """A device does not advertise while the system holds its connection, as after a crash of ours."""
        with suppress(Exception):  # the scan goes on without
            async with asyncio.timeout(_CALL_S):
                adapter = await BleakAdapter.get(backend=self._own("Adapter"))
                for device in await adapter.get_connected_devices(
                    [each.SERVICE for each in PROFILES.values()]
                ):
                    self._sighted(device)

    def _heard(self, device: BLEDevice, data: AdvertisementData) -> None:
        self._sighted(device)
        if not self.scanning or len(self.found) >= _MOST_FOUND:
            return
        # Its name and its services can come in different packets.
        before = self.found.get(device.address)
        name = (data.local_name or device.name or (before.name if before else "")).strip("\0 ")
        advertisement = Advertisement(name, data.service_uuids, data.service_data)
        keys = [key for key, profile in PROFILES.items() if profile.is_offered(advertisement)]
        if offered := naming.one_per_channel(keys + (before.profiles if before else [])):
            sensor = naming.sensor_name(name or PROFILES[offered[0]].LABEL, device.address)
            self.found[device.address] = FoundDevice(device.address, name, sensor, offered, data.rssi)

    def _sighted(self, device: BLEDevice) -> None:
        if (sighting := self._sought.get(device.address)) is not None and not sighting.done():
            sighting.set_result(device)
            self._round_over.set()

    def _own(self, part: str) -> Any:
        return getattr(self._backend, part) if self._backend else None


def explain(error: Exception) -> str:
    """Why a scan failed, and what to do."""
    if isinstance(error, BleakBluetoothNotAvailableError) and error.reason in _REASONS:
        return _REASONS[error.reason]
    if isinstance(error, BleakDBusError):
        kind = error.dbus_error.removeprefix("org.freedesktop.DBus.Error.")
        if kind in ("AccessDenied", "org.bluez.Error.NotAuthorized"):
            return _DENIED
        if kind.startswith(
            ("ServiceUnknown", "NameHasNoOwner", "Spawn", "TimedOut", "org.freedesktop.systemd")
        ):
            return _NO_BLUEZ
        if kind == "org.bluez.Error.NotReady":
            return _REASONS[Reason.POWERED_OFF]
    if isinstance(error, PermissionError):
        return _DENIED
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) and sys.platform == "linux":
        return _NO_DBUS
    return f"Bluetooth cannot be used: {cause(error)}."


def cause(error: Exception) -> str:
    """An error of bleak's or the system's, in its own words."""
    if isinstance(error, TimeoutError):
        return "there was no answer"
    words = [each for each in error.args if isinstance(each, str)]
    return (" ".join(words) or type(error).__name__).rstrip(".")[:200]
