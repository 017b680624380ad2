"""Acceleration from Movesense's GATT SensorData Protocol, which its firmware has from version 2.3."""

import numpy as np

from ingest.block import GRAVITY_MS2
from ingest.bluetooth.profiles.base import Advertisement, FrameReader, MotionFrame, Profile, Write
from ingest.channels import ACCELERATION
from ingest.errors import InputError

_UUID = "3480{}-7185-4d5d-b431-630e7050e8f0"
_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_RESULT, _DATA, _DATA_PART_2 = 1, 2, 3
_REFERENCE = 75  # ours to choose. It comes back with each result and all data
_FS_HZ = 104
_FULL_PART_BYTES = 150  # a longer notification goes on in a second part. No whole one has this size


class MovesenseProfile(Profile):
    """The protocol cannot set the range, so that stays as the sensor has it."""

    KEY, LABEL, CHANNEL = "movesense", "acceleration", ACCELERATION
    SERVICE, COMMANDS, DATA = _UUID.format("2252"), _UUID.format("0001"), _UUID.format("0002")

    def __init__(self) -> None:
        self._first_part = b""

    @classmethod
    def is_offered(cls, advertisement: Advertisement) -> bool:
        return advertisement.name.startswith("Movesense") or super().is_offered(advertisement)

    async def start(self, write: Write) -> None:
        """The result is not awaited: the maker's sample firmware sends none on success."""
        await write(bytes([_UNSUBSCRIBE, _REFERENCE]))  # the system may have kept an earlier connection
        await write(bytes([_SUBSCRIBE, _REFERENCE]) + f"/Meas/Acc/{_FS_HZ}".encode())

    def decode(self, frame: bytes) -> MotionFrame | None:
        kind, reference = FrameReader(frame).take(2, "header")
        if reference != _REFERENCE:
            return None
        first_part, self._first_part, content = self._first_part, b"", frame[2:]
        if kind == _RESULT:  # an HTTP status, whose bytes come in either order, by firmware
            status = min(int.from_bytes(content[:2], "little"), int.from_bytes(content[:2], "big"))
            self.advice = f"The sensor refused to send acceleration (status {status})." * (status >= 300)
            return None
        if kind == _DATA and len(content) == _FULL_PART_BYTES:
            self._first_part = content
            return None
        if kind == _DATA_PART_2 and first_part:
            content = first_part + content
        elif kind != _DATA:
            raise InputError(f"a frame of type {kind} follows no first part")
        reader = FrameReader(content)
        stamp_ms = reader.number(4, "timestamp")
        packed = reader.take(12 * max(-(-reader.left // 12), 1), "samples")
        if not np.isfinite(acc_ms2 := np.frombuffer(packed, "<f4").reshape(-1, 3)).all():
            raise InputError("a sample is not a finite number")
        self.advice = ""
        return MotionFrame(stamp_ms / 1000, acc_ms2.astype(float) / GRAVITY_MS2, _FS_HZ, stamps_last=False)
