"""Keeps one paired device connected, and passes on what it sends."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal

import msgspec
from bleak import BleakClient
from bleak.exc import BleakGATTProtocolError, BleakGATTProtocolErrorCode

from ingest.bluetooth import naming
from ingest.bluetooth.outbox import Outbox
from ingest.bluetooth.profiles import PROFILES
from ingest.bluetooth.profiles.base import MotionFrame, Profile, assigned
from ingest.bluetooth.radio import Radio, cause
from ingest.bluetooth.remembered import RememberedDevice
from ingest.bluetooth.requests import DeviceState
from ingest.bluetooth.stamping import Message, Stamper
from ingest.channels import ACCELERATION
from ingest.errors import InputError

_BATTERY_LEVEL = assigned(0x2A19)
_NEEDS_BOND = (
    BleakGATTProtocolErrorCode.INSUFFICIENT_AUTHENTICATION,
    BleakGATTProtocolErrorCode.INSUFFICIENT_ENCRYPTION,
)
_CALL_S, _BOND_S = 10.0, 60.0
_CHECK_S, _RETRY_S, _BATTERY_S = 1.0, 5.0, 300.0
_FRESH_S, _STALLED_S = 5.0, 10.0
_LEAST_PAUSE_S, _MOST_PAUSE_S = 0.25, 10.0
_MOST_CAUSES = 8
_GIVING_WAY = "Its speed is left out while this person's treadmill is sending."

logger = logging.getLogger(__name__)


class DeviceConnection:
    """Connects whenever the device is in reach. No fault of the device's ends that."""

    def __init__(self, device: RememberedDevice, radio: Radio, outbox: Outbox) -> None:
        self.device, self._radio, self._outbox = device, radio, outbox
        self.keys = [key for key in device.profiles if key in PROFILES]
        self.link: Literal["searching", "connecting", "connected"] = "searching"
        self.outranked: bool | None = None  # whether its estimates give way. They wait while that is unknown
        self._stamper = Stamper()
        self._profiles: list[Profile] = []  # of this connection
        self._started: dict[str, float] = {}  # when each of them began
        self._listening: set[str] = set()
        self._problems: dict[str, str] = {}  # by profile, and under "" the connection's
        self._latest: dict[str, tuple[float, float]] = {}  # by column: when, and what
        self._malformed = Counter[str]()
        self._battery_pct: int | None = None
        self._range_g: float | None = None
        self._dropouts, self._heard_at, self._motion_at, self._may_bond = 0, -math.inf, -math.inf, True

    def state(self) -> DeviceState:
        device, since = self.device, time.monotonic() - _FRESH_S
        latest = {key: value for key, (at, value) in self._latest.items() if at > since}
        advice = [*self._problems.values(), *(profile.advice for profile in self._profiles)]
        advice.append(_GIVING_WAY if self.outranked and self._profiles else "")
        return DeviceState(
            *(device.address, device.name, device.sensor, self.keys, self.link, self._battery_pct, latest),
            *([each for each in advice if each], dict(self._malformed), self._dropouts),
        )

    async def run(self) -> None:
        pause_s = _LEAST_PAUSE_S
        while True:
            began_at = time.monotonic()
            try:
                await self._connect_once()
            except Exception as error:  # each system has errors of its own
                self._problems[""] = f"The connection failed: {cause(error)}. Is another app using it?"
            pause_s = _LEAST_PAUSE_S if self._heard_at > began_at else min(2 * pause_s, _MOST_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _connect_once(self) -> None:
        found, ended = await self._radio.find(self.device.address), asyncio.Event()
        self.link, client = "connecting", None
        try:
            client = await self._radio.connect(found, ended.set)
            if client.is_connected:
                ended.clear()  # BlueZ reports each attempt that it repeats
            self._profiles, self._problems, self.link = (
                [PROFILES[key]() for key in self.keys],
                {},
                "connected",
            )
            self._stamper.connected(motion=naming.has_motion(self.keys))
            await self._watch(client, ended)
            self._dropouts += 1
        finally:
            self.link, self._profiles, self._started, self._latest = "searching", [], {}, {}
            self._listening, self._problems, self._may_bond = set(), {}, True
            self._send(self._stamper.flush())
            if client is not None:
                with suppress(Exception):
                    await asyncio.wait_for(client.disconnect(), _CALL_S)

    async def _watch(self, client: BleakClient, ended: asyncio.Event) -> None:
        """Until the connection ends, or motion stalls. A treadmill at rest may well be silent."""
        upkeep = asyncio.create_task(self._keep_started(client))
        try:
            while client.is_connected and not ended.is_set() and not any(map(self._stalled, self._profiles)):
                with suppress(TimeoutError):
                    await asyncio.wait_for(ended.wait(), _CHECK_S)
        finally:
            upkeep.cancel()

    def _stalled(self, profile: Profile) -> bool:
        since = max(self._started.get(profile.KEY, math.inf), self._motion_at)
        return (
            profile.CHANNEL == ACCELERATION and not profile.advice and time.monotonic() - since > _STALLED_S
        )

    async def _keep_started(self, client: BleakClient) -> None:
        """A profile that cannot start is tried again, and the others go on meanwhile."""
        battery_due = 0.0
        while True:
            for profile in self._profiles:
                if profile.KEY not in self._started:
                    await self._try_to_start(client, profile)
            if time.monotonic() > battery_due:
                battery_due = time.monotonic() + _BATTERY_S
                with suppress(Exception):  # many have none
                    level = (await asyncio.wait_for(client.read_gatt_char(_BATTERY_LEVEL), _CALL_S))[0]
                    self._battery_pct = level if level <= 100 else None
            await asyncio.sleep(_RETRY_S)

    async def _try_to_start(self, client: BleakClient, profile: Profile) -> None:
        try:
            try:
                await self._start(client, profile)
            except BleakGATTProtocolError as error:
                if error.args[0] not in _NEEDS_BOND or not self._may_bond:
                    raise
                self._may_bond = False  # the system may ask the user, so once in a connection is enough
                await asyncio.wait_for(client.pair(), _BOND_S)
                await self._start(client, profile)
        except Exception as error:
            self._problems[profile.KEY] = f"No {profile.LABEL} data: {cause(error)}."
            return
        self._started[profile.KEY] = time.monotonic()
        self._problems.pop(profile.KEY, None)
        if profile.range_g and profile.range_g != self._range_g:
            self._range_g = profile.range_g
            self._send([("config", msgspec.json.encode({"range_g": profile.range_g}))])

    async def _start(self, client: BleakClient, profile: Profile) -> None:
        async def write(command: bytes) -> None:
            assert profile.COMMANDS is not None
            await client.write_gatt_char(profile.COMMANDS, command, response=True)

        service = next((each for each in client.services if each.uuid == profile.SERVICE), None)
        listeners: dict[str | None, Callable[[object, bytearray], None]] = {
            profile.REPLIES: lambda _, reply: profile.take_reply(bytes(reply)),
            profile.DATA: partial(self._take, profile),
        }
        async with asyncio.timeout(_CALL_S):
            for uuid, listener in listeners.items():
                if uuid is not None and uuid not in self._listening:
                    if service is None or (characteristic := service.get_characteristic(uuid)) is None:
                        raise InputError("this device, or its firmware, does not offer any")
                    await client.start_notify(characteristic, listener)
                    self._listening.add(uuid)
            await profile.start(write)

    def _take(self, profile: Profile, _: object, frame: bytearray) -> None:
        if profile not in self._profiles:  # it comes after its connection has ended
            return
        self._heard_at = time.monotonic()
        try:
            self._pass_on(profile, bytes(frame))
        except Exception as error:
            reason = (
                str(error) if isinstance(error, InputError) else "Kinelive failed on it: please report it"
            )
            if not isinstance(error, InputError) and reason not in self._malformed:
                logger.exception("A frame from %s could not be decoded.", self.device.sensor)
            has_room = reason in self._malformed or len(self._malformed) < _MOST_CAUSES
            self._malformed[reason if has_room else "other causes"] += 1

    def _pass_on(self, profile: Profile, frame: bytes) -> None:
        if isinstance(decoded := profile.decode(frame), MotionFrame):
            self._motion_at = self._heard_at
            self._send(self._stamper.motion(decoded))
            self._latest["fs_hz"] = self._heard_at, self._stamper.fs_hz or decoded.nominal_hz
        elif decoded is not None:
            numbers = {key: value for key, value in decoded.items() if not isinstance(value, list)}
            self._latest |= {key: (self._heard_at, value) for key, value in numbers.items()}
            if not profile.ESTIMATES or self.outranked is False:
                self._send(self._stamper.values(profile.CHANNEL.name, decoded))

    def _send(self, messages: list[Message]) -> None:
        for kind, payload in messages:
            self._outbox.put(self.device.sensor, kind, payload)
