"""GATT peripherals on bumble, written from the specifications. They share no code with the profiles."""

import asyncio
import itertools
import struct
import time

import numpy as np
from bumble.att import ATT_Error, ErrorCode
from bumble.controller import Controller
from bumble.core import AdvertisingData
from bumble.device import Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.profiles.battery_service import BatteryService
from bumble.profiles.heart_rate_service import HeartRateService

from tests.signals import bouncing

_numbers = itertools.count(1)
_NOTIFY, _INDICATE, _WRITE = (Characteristic.Properties[name] for name in ("NOTIFY", "INDICATE", "WRITE"))
_PMD, _GSP = "FB005C8{}-02E7-F387-1CAD-8ACD2D8DF0C8", "3480{}-7185-4D5D-B431-630E7050E8F0"


class Peripheral:
    """It sends in real time while somebody listens. Its attributes can be set from any thread."""

    ADVERTISED, SERVICE_DATA = (), b""

    def __init__(self, name, battery_pct=80, every_s=1.0):
        self.name, self.battery_pct, self.every_s = name, battery_pct, every_s
        self.address = f"F0:00:00:00:00:{next(_numbers):02X}"
        self.written, self.notified, self.connections = [], [], 0  # commands, frames, and a count
        self.next_frames = []  # they go out as they are, before the next real one
        self._in_reach, self._tasks = True, []

    async def start(self, link):
        controller = Controller(self.name, link=link)
        self._device = Device.with_hci(self.name, Address(self.address), controller, controller)
        self._device.add_services([*self.services(), BatteryService(lambda _: self.battery_pct)])
        self._device.on("connection", self._connected)
        await self._device.power_on()
        await self._advertise()

    @property
    def connected(self):
        return bool(self._device.connections)

    async def leave(self):
        """Go out of reach."""
        self._in_reach = False
        await self._device.stop_advertising()
        for connection in list(self._device.connections.values()):
            await connection.disconnect()

    async def come_back(self):
        self._in_reach = True
        await self._advertise()

    async def _advertise(self):
        if self._in_reach and not self._device.is_advertising:
            uuids = struct.pack(f"<{len(self.ADVERTISED)}H", *self.ADVERTISED)
            parts = [
                (AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode()),
                (AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, uuids),
                (AdvertisingData.SERVICE_DATA_16_BIT_UUID, self.SERVICE_DATA),
            ]
            data = bytes(AdvertisingData([part for part in parts if part[1]]))
            await self._device.start_advertising(
                advertising_data=data, advertising_interval_min=100, advertising_interval_max=100
            )

    def _connected(self, connection):
        self.connections += 1
        connection.on("disconnection", self._disconnected)

    def _disconnected(self, _):
        for task in self._tasks:
            task.cancel()
        self._spawn(self._advertise())

    def _spawn(self, work):
        self._tasks.append(task := asyncio.create_task(work))
        return task

    def _notifying(self, uuid, frames=None):
        """A characteristic that sends what `frames()` gives, again and again."""

        async def send():
            while True:
                while self.next_frames:
                    await self._device.notify_subscribers(characteristic, self.next_frames.pop(0))
                for frame in frames():
                    self.notified.append(frame)
                    await self._device.notify_subscribers(characteristic, frame)
                await asyncio.sleep(self.every_s)

        characteristic = Characteristic(uuid, _NOTIFY, Characteristic.READABLE, b"")
        characteristic.on("subscription", lambda _, notify, __: notify and frames and self._spawn(send()))
        return characteristic

    def _commanded(self, uuid, obey):
        def write(connection, command):
            self.written.append(bytes(command))
            obey(connection, bytes(command))

        return Characteristic(
            uuid, _WRITE | _INDICATE, Characteristic.WRITEABLE, CharacteristicValue(write=write)
        )


class Strap(Peripheral):
    """Its frames are bumble's own. Each has the next of `rr_ms` for every beat since the last."""

    ADVERTISED = (0x180D,)

    def __init__(self, name="Strap", hr_bpm=120, rr_ms=(500,), **options):
        super().__init__(name, **options)
        self.hr_bpm, self.contact, self._rr_ms, self._left_ms = hr_bpm, True, itertools.cycle(rr_ms), 0.0

    def services(self):
        return [Service("180D", [self._notifying("2A37", self._heart)])]

    def _heart(self):
        beats_s, self._left_ms = [], self._left_ms + 1000 * self.every_s
        while self._left_ms > 0:
            self._left_ms -= (rr_ms := next(self._rr_ms))
            beats_s.append(rr_ms / 1000)
        return [bytes(HeartRateService.HeartRateMeasurement(self.hr_bpm, self.contact, 12, beats_s or None))]


class Pod(Peripheral):
    ADVERTISED = (0x1814,)

    def __init__(self, name="Pod", speed_kmh=9.0, **options):
        super().__init__(name, **options)
        self.speed_kmh = speed_kmh

    def services(self):
        return [Service("1814", [self._notifying("2A53", self._running)])]

    def _running(self):
        return [struct.pack("<BHBHI", 7, round(self.speed_kmh / 3.6 * 256), 85, 210, 1000)]


class Treadmill(Pod):
    """It splits each record in two, has a control point, and also poses as a pod."""

    ADVERTISED, SERVICE_DATA = (0x1826, 0x1814), bytes.fromhex("2618 01 0100")

    def __init__(self, name="Treadmill", speed_kmh=12.0, grade_pct=1.0, **options):
        super().__init__(name, speed_kmh, **options)
        self.grade_pct = grade_pct

    def services(self):
        control_point = self._commanded("2AD9", lambda *_: None)
        return [Service("1826", [self._notifying("2ACD", self._record), control_point]), *super().services()]

    def _record(self):
        return [
            struct.pack("<HhhHHB", 0x0089, round(10 * self.grade_pct), 0x7FFF, 0xFFFF, 0xFFFF, 0xFF),
            struct.pack("<HH3sH", 0x0404, round(100 * self.speed_kmh), b"\x10\x27\0", 600),
        ]


class MotionStrap(Strap):
    """It repeats `acc_g` at `fs_hz`, a little off the nominal rate. `samples` are those sent."""

    def __init__(self, name, fs_hz, size, acc_g=None, **options):
        super().__init__(name, **options)
        self.fs_hz, self._size, self.samples = fs_hz, size, []
        self._acc_g = bouncing(10, 600) if acc_g is None else acc_g
        self._booted_at, self._stream = time.monotonic(), None

    def reboot(self):
        self._booted_at = time.monotonic()

    def _start_stream(self, characteristic):
        async def send():
            for first in itertools.count(int((time.monotonic() - self._booted_at) * self.fs_hz), self._size):
                await asyncio.sleep(self._booted_at + (first + self._size) / self.fs_hz - time.monotonic())
                acc_g = self._acc_g.take(range(first, first + self._size), axis=0, mode="wrap")
                self.samples += acc_g.tolist()
                await self._device.notify_subscribers(characteristic, self._frame(first, acc_g))

        self._stream = self._spawn(send())

    def stop_stream(self):
        """Whether there was one."""
        if running := self._stream is not None and not self._stream.done():
            self._stream.get_loop().call_soon_threadsafe(self._stream.cancel)
        return running


class PolarH10(MotionStrap):
    """Its answers are those of Polar's specification. With `needs_bond` it obeys only after pairing."""

    SETTINGS = "00 04 1900 3200 6400 c800  01 01 1000  02 03 0200 0400 0800"
    START, STARTED = "00 01 6400  01 01 1000  02 01 0800", "01"

    def __init__(self, name="Polar H10 7E3A1C2B", fs_hz=101.8, size=36, needs_bond=False, **options):
        super().__init__(name, fs_hz, size, **options)
        self.needs_bond, self.charging = needs_bond, False

    def services(self):
        self._control, self._data = (
            self._commanded(_PMD.format(1), self._obey),
            self._notifying(_PMD.format(2)),
        )
        return [*super().services(), Service(_PMD.format(0), [self._control, self._data])]

    def _obey(self, connection, command):
        if self.needs_bond and not connection.is_encrypted:
            raise ATT_Error(ErrorCode.INSUFFICIENT_AUTHENTICATION)
        error, parameters = 0, ""
        if command == b"\x01\x02":
            parameters = self.SETTINGS
        elif command == b"\x03\x02":
            error = 0 if self.stop_stream() else 6
        elif self.charging:
            error = 13
        elif command == b"\x02\x02" + bytes.fromhex(self.START):
            parameters = self.STARTED
            self._start_stream(self._data)
        else:
            error = 5
        reply = b"\xf0" + command[:2] + bytes([error, 0]) + bytes.fromhex(parameters)
        self._spawn(self._device.indicate_subscribers(self._control, reply))

    def _header(self, first, kind):
        last_ns = 599_616_000 * 10**9 + round((first + self._size - 1) / self.fs_hz * 1e9)
        return struct.pack("<BQB", 2, last_ns, kind)

    def _frame(self, first, acc_g):
        return self._header(first, 1) + np.rint(1000 * acc_g).astype("<i2").tobytes()


class VeritySense(PolarH10):
    SETTINGS = START = "00 01 3400  01 01 1000  02 01 0800  04 01 03"
    STARTED = "05 01 40da7f39"  # 0.000244 g

    def __init__(self, name="Polar Sense B5C6D72E", fs_hz=52.9, size=41, **options):
        super().__init__(name, fs_hz, size, **options)

    def _frame(self, first, acc_g):
        counts = np.rint(acc_g / 0.000244).astype(int)
        frame = self._header(first, 0x80) + struct.pack("<3h", *counts[0])
        for block in np.array_split(np.diff(counts, axis=0), 3):
            bits = int(np.abs(block).max()).bit_length() + 1
            packed = sum(
                delta % 2**bits << place * bits for place, delta in enumerate(block.ravel().tolist())
            )
            frame += bytes([bits, len(block)]) + packed.to_bytes(-(-block.size * bits // 8), "little")
        return frame


class Movesense(MotionStrap):
    def __init__(self, name="Movesense 204730000081", fs_hz=102.1, size=8, **options):
        super().__init__(name, fs_hz, size, **options)

    def services(self):
        self._data = self._notifying(_GSP.format("0002"))
        commands = self._commanded(_GSP.format("0001"), self._obey)
        return [*super().services(), Service(_GSP.format("2252"), [commands, self._data])]

    def _obey(self, _, command):
        status, self._reference = 404, command[1]
        if command[0] == 2 and self.stop_stream():
            status = 200
        elif command[0] == 1 and command[2:] == b"/Meas/Acc/104":
            status = 200
            self._start_stream(self._data)
        self._spawn(self._device.notify_subscribers(self._data, struct.pack("<BBH", 1, command[1], status)))

    def _frame(self, first, acc_g):
        header = struct.pack("<BBI", 2, self._reference, int(1000 * first / self.fs_hz))
        return header + (9.80665 * acc_g).astype("<f4").tobytes()
