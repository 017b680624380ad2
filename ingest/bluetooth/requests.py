"""What the Bluetooth role can be asked, and the state with which it answers. This module loads no bleak."""

from typing import Literal

import msgspec

SUBJECT = "_kinelive.bluetooth"


class BluetoothQuery(msgspec.Struct, tag=True):
    """Only asks for the state."""


class Scan(msgspec.Struct, tag=True):
    """Looks for devices for a while."""


class Pair(msgspec.Struct, tag=True):
    """Remembers a device that a scan has found, and connects to it for those profiles."""

    address: str
    profiles: list[str]


class Forget(msgspec.Struct, tag=True):
    """Disconnects a device for good. What it has sent stays."""

    address: str


BluetoothRequest = BluetoothQuery | Scan | Pair | Forget


class FoundDevice(msgspec.Struct):
    """A device in reach that is not paired."""

    address: str
    name: str
    sensor: str
    profiles: list[str]  # all that it offers
    rssi_dbm: int


class DeviceState(msgspec.Struct):
    """A paired device."""

    address: str
    name: str
    sensor: str
    profiles: list[str]
    link: Literal["searching", "connecting", "connected"]
    battery_pct: int | None
    latest: dict[str, float]  # by column, and `fs_hz` for acceleration. Only what is fresh
    advice: list[str]
    malformed: dict[str, int]  # frames, by cause
    dropouts: int


class BluetoothState(msgspec.Struct):
    """The answer to every request."""

    problem: str = ""  # why Bluetooth cannot be used
    notice: str = ""  # about the file of remembered devices
    scanning: bool = False
    scanned: bool = False  # since this process started
    found: list[FoundDevice] = []
    paired: list[DeviceState] = []
    refusal: str = ""  # of the request
