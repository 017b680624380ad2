"""The Bluetooth role: answers the page's requests, and runs a connection for each paired device."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest.bluetooth import naming, remembered, requests
from ingest.bluetooth.connection import DeviceConnection
from ingest.bluetooth.outbox import Outbox
from ingest.bluetooth.profiles import PROFILES
from ingest.bluetooth.radio import Radio
from ingest.bluetooth.remembered import RememberedDevice
from ingest.errors import InputError
from ingest.transport import losses
from ingest.transport.pull import OUTAGES

Rivals = Callable[[], Awaitable[Mapping[str, set[str]] | None]]
"""For each sensor, the others of its person that are sending a speed. `None` while nobody can say."""

_RIVALS_S = 1.0

logger = logging.getLogger(__name__)


class BluetoothService:
    """There is one in a server, on the computer that has the adapter."""

    def __init__(self, client: Client, folder: Path, rivals: Rivals) -> None:
        self._client, self._folder, self._rivals = client, folder, rivals
        self._radio, self._outbox = Radio(), Outbox(client)
        self._paired: dict[str, tuple[DeviceConnection, asyncio.Task[None]]] = {}
        self._tasks = asyncio.TaskGroup()
        self._unreadable = ""  # why the file of devices is

    async def run(self) -> None:
        async with self._tasks:
            try:
                for device in remembered.read(self._folder):
                    self._connect(device)
            except InputError as error:
                self._unreadable = f"{error}: pair them again, and a copy of it will be kept"
                logger.warning("%s.", self._unreadable)
            await self._client.subscribe(requests.SUBJECT, cb=self._answer)
            for work in (self._radio.run(), self._outbox.run(), self._rank_speeds()):
                self._tasks.create_task(work)

    async def _answer(self, message: Msg) -> None:
        refusal = ""
        try:
            match msgspec.json.decode(message.data, type=requests.BluetoothRequest):
                case requests.Scan():
                    self._radio.scan()
                case requests.Pair(address, profiles) if address not in self._paired:
                    self._pair(address, profiles)
                case requests.Forget(address) if address in self._paired:
                    await self._forget(address)
        except (InputError, msgspec.DecodeError) as error:
            refusal = str(error)
        radio = self._radio
        state = requests.BluetoothState(
            *(radio.problem, self._unreadable, radio.scanning, radio.scanned),
            found=[each for each in radio.found.values() if each.address not in self._paired],
            paired=[connection.state() for connection in self._connections()],
            refusal=refusal,
        )
        with suppress(*OUTAGES):
            await message.respond(msgspec.json.encode(state))

    def _connections(self) -> list[DeviceConnection]:
        return [connection for connection, _ in self._paired.values()]

    def _pair(self, address: str, profiles: list[str]) -> None:
        if (found := self._radio.found.get(address)) is None:
            raise InputError("that device is no longer in the list: scan again")
        if not (used := [key for key in found.profiles if key in profiles]):
            raise InputError("choose what to take from the device")
        devices = [connection.device for connection in self._connections()]
        sensor = naming.paired_name(found.sensor, found.profiles, used)
        if any(device.sensor == sensor for device in devices):
            raise InputError(f"a device is already paired as {sensor}: forget that one first")
        device = RememberedDevice(address, found.name or sensor, sensor, used)
        if self._unreadable:
            with suppress(OSError):
                losses.keep_copies(self._folder, [self._folder / remembered.FILE])
        remembered.write(self._folder, [*devices, device])
        self._unreadable = ""
        self._connect(device)

    def _connect(self, device: RememberedDevice) -> None:
        if device.address not in self._paired:
            connection = DeviceConnection(device, self._radio, self._outbox)
            self._paired[device.address] = connection, self._tasks.create_task(connection.run())

    async def _forget(self, address: str) -> None:
        kept = [each.device for each in self._connections() if each.device.address != address]
        remembered.write(self._folder, kept)
        _, task = self._paired.pop(address)
        task.cancel()
        await asyncio.wait([task], timeout=1)

    async def _rank_speeds(self) -> None:
        """A pod estimates speed, and a treadmill measures it. Of one person's two pods, the first counts."""
        while True:
            pods = [each for each in self._connections() if any(PROFILES[key].ESTIMATES for key in each.keys)]
            if any(pod.link == "connected" for pod in pods):
                rivals, names = await self._rivals(), [pod.device.sensor for pod in pods]
                for place, pod in enumerate(pods):
                    if rivals is not None:
                        pod.outranked = bool(rivals.get(names[place], set()) - set(names[place:]))
                    elif pod.outranked is None:  # no speed is lost while the workers catch up
                        pod.outranked = False
            await asyncio.sleep(_RIVALS_S)
