"""Encodes a packet of samples as each app or board would send it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from ingest import packets
from ingest.block import GRAVITY_MS2, Block, Floats

_POLAR_EPOCH_S = 946_684_800  # 2000-01-01
_UPTIME_S = 4000.0


@dataclass(frozen=True, slots=True)
class PacketContent:
    """A packet before it is encoded. `stamps` has each sample's time in the ticks of the sensor's clock."""

    device: str
    seq: int
    fs_hz: float
    stamps: Floats | None  # `None` without a clock
    acc: Floats

    def ticks(self) -> list[int]:
        assert self.stamps is not None
        return [round(stamp) for stamp in self.stamps.tolist()]


@dataclass(frozen=True, slots=True)
class MessageFormat:
    """How one app or board encodes, sizes and times its packets."""

    encode: Callable[[PacketContent], bytes]
    packet_s: float  # 0 for one sample a message
    clock_hz: float
    zero_s: Callable[[float], float] = lambda now_s: now_s  # what its clock reads at a time since 1970
    free_clock: bool = False  # its sender chooses the unit


def _block(packet: PacketContent) -> Block:
    t = 0.0 if packet.stamps is None else float(packet.stamps[0])
    return Block(t, packet.fs_hz, {"acc": packet.acc}, seq=packet.seq)


def _json(packet: PacketContent) -> bytes:
    if packet.stamps is None:
        return msgspec.json.encode({"fs": packet.fs_hz, "seq": packet.seq, "acc": packet.acc.tolist()})
    return packets.encode_json(_block(packet))


def _xyz(rows: Floats) -> list[dict[str, Any]]:
    return [dict(zip("xyz", row, strict=True)) for row in rows.tolist()]


def _sensor_logger(packet: PacketContent, sign: int, more: dict[str, Floats]) -> bytes:
    """The mean stands in for the phone's estimate of gravity."""
    total = sign * GRAVITY_MS2 * packet.acc
    gravity = np.tile(total.mean(0), (len(total), 1))
    sensors = {"accelerometer": total - gravity, "gravity": gravity} | more
    entries: list[dict[str, Any]] = [
        {"name": name, "time": time, "values": values}
        for name, rows in sensors.items()
        for time, values in zip(packet.ticks(), _xyz(rows), strict=True)
    ]
    head = {"messageId": packet.seq, "sessionId": "simulated", "deviceId": packet.device}
    return msgspec.json.encode(head | {"payload": sorted(entries, key=lambda entry: entry["time"])})


def _android(packet: PacketContent) -> bytes:
    return _sensor_logger(packet, 1, {"totalacceleration": GRAVITY_MS2 * packet.acc})


def _ios(packet: PacketContent) -> bytes:
    return _sensor_logger(packet, -1, {})


def _phyphox(packet: PacketContent) -> bytes:
    assert packet.stamps is not None
    columns = np.column_stack([packet.stamps, GRAVITY_MS2 * packet.acc]).T.tolist()
    buffers = {f"acc_{part}": values for part, values in zip("txyz", columns, strict=True)}
    return msgspec.json.encode(buffers | {"phyphox": packet.device})


def _polar(packet: PacketContent) -> bytes:
    rows, ticks = _xyz(np.rint(1000 * packet.acc).astype(int)), packet.ticks()
    head = {"phoneTimestamp": ticks[-1] // 10**6 + 1000 * _POLAR_EPOCH_S, "deviceId": packet.device}
    data = [{"timeStamp": time} | row for time, row in zip(ticks, rows, strict=True)]
    return msgspec.json.encode(head | {"recordingName": "simulated", "dataType": "ACC", "data": data})


def _movesense(packet: PacketContent) -> bytes:
    body = {"Timestamp": packet.ticks()[0], "ArrayAcc": _xyz(GRAVITY_MS2 * packet.acc)}
    return msgspec.json.encode({"Body": body})


def _sensorspot(packet: PacketContent) -> bytes:
    sample = {"timestamp": packet.ticks()[0], "values": (GRAVITY_MS2 * packet.acc[0]).tolist()}
    return msgspec.json.encode({"type": "android.sensor.accelerometer"} | sample)


def _flat(packet: PacketContent) -> bytes:
    values = dict(zip(("ax", "ay", "az"), (GRAVITY_MS2 * packet.acc[0]).tolist(), strict=True))
    return msgspec.json.encode(values | ({} if packet.stamps is None else {"time": packet.ticks()[0]}))


_OURS = MessageFormat(_json, 0.1, 1.0, free_clock=True)
FORMATS = {
    "json": _OURS,
    "binary": replace(_OURS, encode=lambda packet: packets.encode_binary(_block(packet))),
    "sensor-logger-android": MessageFormat(_android, 1.0, 1e9),
    "sensor-logger-ios": MessageFormat(_ios, 1.0, 1e9),
    "phyphox": MessageFormat(_phyphox, 0.5, 1.0, lambda _: 0.0),
    "polar": MessageFormat(_polar, 0.36, 1e9, lambda now_s: now_s - _POLAR_EPOCH_S),
    "movesense": MessageFormat(_movesense, 0.08, 1e3, lambda _: _UPTIME_S),
    "sensorspot": MessageFormat(_sensorspot, 0.0, 1e9, lambda _: _UPTIME_S),
    "flat": MessageFormat(_flat, 0.0, 1e3, lambda _: _UPTIME_S, free_clock=True),
}
