"""Acceleration from Polar Measurement Data (PMD), by Polar's specification and the source of its SDK."""

import asyncio
import math
import struct

import numpy as np

from ingest.block import Floats
from ingest.bluetooth.profiles.base import Advertisement, FrameReader, MotionFrame, Profile, Write
from ingest.channels import ACCELERATION
from ingest.errors import InputError

_UUID = "fb005c8{}-02e7-f387-1cad-8acd2d8df0c8"
_GET_SETTINGS, _START, _STOP, _REPLY = 1, 2, 3, 0xF0
_ACC = 2  # the type of measurement
_RATE, _RESOLUTION, _RANGE, _RANGE_MILLI, _CHANNELS, _FACTOR = range(6)
_SETTING_BYTES = {_RATE: 2, _RESOLUTION: 2, _RANGE: 2, _RANGE_MILLI: 4, _CHANNELS: 1, _FACTOR: 4}
_ALREADY_IN_STATE = 6
_REFUSALS = {
    3: "this model does not send it",
    10: "this computer's Bluetooth packets are too small for it",
    12: "the sensor is busy with something else, such as a recording of its own",
    13: "the sensor is in its charger",
}
_COMPRESSED = 0x80
_ENOUGH_HZ = 100  # a higher rate would leave less of the radio's time for other wearers


class PolarProfile(Profile):
    """The H10 and the Verity Sense, at the widest range that they offer, since 2 g clips in running."""

    KEY, LABEL, CHANNEL = "polar", "acceleration", ACCELERATION
    SERVICE, COMMANDS, REPLIES, DATA = _UUID.format(0), _UUID.format(1), _UUID.format(1), _UUID.format(2)

    def __init__(self) -> None:
        self._replies: asyncio.Queue[bytes] = asyncio.Queue()
        self._fs_hz = 0  # until it has started
        self._factor: float | None = None

    @classmethod
    def is_offered(cls, advertisement: Advertisement) -> bool:
        """They do not advertise the service."""
        return advertisement.name.startswith(("Polar H10", "Polar Sense"))

    async def start(self, write: Write) -> None:
        offered = _settings(await self._ask(write, _GET_SETTINGS))
        if not (rates := offered.get(_RATE)):
            raise InputError("the sensor offers no sample rate")
        # It refuses a setting that it has not offered.
        chosen = {
            kind: max(offered[kind]) for kind in (_RATE, _RESOLUTION, _RANGE, _CHANNELS) if offered.get(kind)
        }
        chosen[_RATE] = min((rate for rate in rates if rate >= _ENOUGH_HZ), default=max(rates))
        request = b"".join(
            bytes([kind, 1]) + value.to_bytes(_SETTING_BYTES[kind], "little")
            for kind, value in chosen.items()
        )
        await self._ask(write, _STOP)  # a stream can outlast its connection, with other settings
        if factors := _settings(await self._ask(write, _START, request)).get(_FACTOR):
            (self._factor,) = struct.unpack("<f", factors[0].to_bytes(4, "little"))
        self._fs_hz, self.range_g = chosen[_RATE], chosen.get(_RANGE)

    def take_reply(self, reply: bytes) -> None:
        if not self._fs_hz:
            self._replies.put_nowait(reply)

    def decode(self, frame: bytes) -> MotionFrame | None:
        reader = FrameReader(frame)
        if reader.number(1, "type") & 0x3F != _ACC or not self._fs_hz:
            return None
        stamp_ns, kind = reader.number(8, "timestamp"), reader.number(1, "frame type")
        if kind in (0, 1, 2):
            acc_g = _raw(reader, kind + 1) / 1000
        elif kind == _COMPRESSED + 1:  # its factor gives mg
            acc_g = _decompressed(reader) * (self._factor or 1.0) / 1000
        elif kind != _COMPRESSED:
            raise InputError(f"frame type {kind} is unknown")
        elif self._factor:  # this one's gives g
            acc_g = _decompressed(reader) * self._factor
        else:
            raise InputError("the sensor gave no scale factor for its compressed frames")
        return MotionFrame(stamp_ns / 1e9, acc_g, self._fs_hz, stamps_last=True)

    async def _ask(self, write: Write, command: int, request: bytes = b"") -> bytes:
        """The parameters of the answer, which can come in parts."""
        await write(bytes([command, _ACC]) + request)
        parameters = b""
        while True:
            reply = await self._replies.get()
            if len(reply) < 4 or reply[:3] != bytes([_REPLY, command, _ACC]):
                continue
            if (error := reply[3]) and (command, error) != (_STOP, _ALREADY_IN_STATE):
                raise InputError(_REFUSALS.get(error, f"the sensor refused with error {error}"))
            parameters += reply[5:]
            if error or not any(reply[4:5]):
                return parameters


def _settings(parameters: bytes) -> dict[int, list[int]]:
    """The values of each kind of setting. The size of an unknown kind is unknown too, so it ends the list."""
    reader, found = FrameReader(parameters), {}
    while reader.left > 1 and (kind := reader.number(1, "settings")) in _SETTING_BYTES:
        count = reader.number(1, "settings")
        found[kind] = [reader.number(_SETTING_BYTES[kind], "settings") for _ in range(count)]
    return found


def _raw(reader: FrameReader, value_bytes: int) -> Floats:
    count = max(math.ceil(reader.left / (3 * value_bytes)), 1)
    return _unpacked(reader, count, 8 * value_bytes)


def _decompressed(reader: FrameReader) -> Floats:
    """One whole sample, and then blocks of differences, each block with its own width."""
    parts = [_unpacked(reader, 1, 16)]
    while reader.left:
        bits, count = reader.take(2, "samples")
        if bits > 32:
            raise InputError("a compressed block has differences of over 32 bits")
        parts.append(_unpacked(reader, count, bits))
    return np.cumsum(np.concatenate(parts), axis=0)


def _unpacked(reader: FrameReader, count: int, bits: int) -> Floats:
    """Rows of three signed numbers, packed with the lowest bit first."""
    packed = np.frombuffer(reader.take(math.ceil(3 * count * bits / 8), "samples"), np.uint8)
    weights = 2.0 ** np.arange(bits)
    weights[-1:] *= -1  # two's complement
    digits = np.unpackbits(packed, count=3 * count * bits, bitorder="little")
    return digits.reshape(count, 3, bits) @ weights
