"""Sensor Logger, on iOS and Android.

iOS reverses all three signs of acceleration. They stay, and the packet says if its axes are mirrored.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ingest.adapters.base import Adapter, Document, NoSamples, alongside, counter, timed
from ingest.block import GRAVITY_MS2, Floats
from ingest.handedness import Axes
from ingest.packets import Packet

_WATCH = "wrist motion"
_STEP_NS, _CALM, _MOST_G = 0.4e9, 0.03, 5.0
_PHONE = (
    "totalacceleration",
    "accelerometer",
    "gravity",
    "accelerometeruncalibrated",
    "gyroscope",
    "gyroscopeuncalibrated",
)


def _entries(message: Document) -> dict[str, list[Document]]:
    entries = defaultdict(list)
    for entry in message["payload"]:
        if isinstance(entry, dict) and entry.get("name") in (*_PHONE, _WATCH):
            entries[entry["name"]].append(entry)
    return entries


def _series(entries: list[Document], prefix: str = "") -> tuple[Floats, Floats]:
    """In order of time, and each sample once."""
    keys = [prefix + axis.upper() if prefix else axis for axis in "xyz"]
    values: list[Any] = [entry.get("values") for entry in entries]
    axes = ([each.get(key) if isinstance(each, dict) else None for each in values] for key in keys)
    times, rows = timed("the payload", [entry.get("time") for entry in entries], *axes)
    times, first = np.unique(times, return_index=True)
    return times, rows[first]


def _phone_axes(entries: dict[str, list[Document]], times: Floats, uncalibrated: Floats) -> Axes:
    """No message names its platform, nor whether iOS was told to follow Android, but most give it away."""
    if entries["totalacceleration"] or any("accuracy" in each for each in entries["accelerometer"][:1]):
        return "right_handed"  # only Android has these
    if len(times) < 2:
        return "unknown"
    sizes = np.linalg.norm(uncalibrated, axis=1)
    if np.ptp(times) < _STEP_NS and sizes.std() >= _CALM * sizes.mean():
        return "unknown"  # a runner in flight reads as little in m/s² as one on the ground does in g
    return "mirrored" if sizes.mean() < _MOST_G else "right_handed"  # the signs go with the unit


def _read(message: Document) -> list[Packet]:
    entries, packets = _entries(message), []
    uncalibrated = _series(entries["accelerometeruncalibrated"])
    axes = _phone_axes(entries, *uncalibrated)

    def add(kind: str, acc: tuple[Floats, Floats], gyr: tuple[Floats, Floats], per_g: float | None) -> None:
        times, rows = acc
        if len(times):
            packet = Packet.stamped(times, rows, alongside(times, gyr), clock_hz=1e9, per_g=per_g, kind=kind)
            packet.seq, packet.from_zero = counter(message.get("messageId")), True
            packet.axes = axes
            packets.append(packet)

    def summed(linear: tuple[Floats, Floats], gravity: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        pull = alongside(linear[0], gravity, 0.05)
        return (linear[0][:0], linear[1][:0]) if pull is None else (linear[0], linear[1] + pull)

    gyr = _series(entries["gyroscope"] or entries["gyroscopeuncalibrated"])
    add("total", _series(entries["totalacceleration"]), gyr, GRAVITY_MS2)
    add("sum", summed(_series(entries["accelerometer"]), _series(entries["gravity"])), gyr, GRAVITY_MS2)
    add("uncalibrated", uncalibrated, gyr, None)  # g on iOS, else m/s²
    if watch := entries[_WATCH]:
        gravity = _series(watch, "gravity")  # in g, or in m/s² if the app standardises units
        per_g = GRAVITY_MS2 if np.abs(gravity[1]).max(initial=0) > 2 else 1.0
        axes = "mirrored" if per_g == 1 else "right_handed"
        add("watch", summed(_series(watch, "acceleration"), gravity), _series(watch, "rotationRate"), per_g)
    if packets:
        return packets
    if entries["accelerometer"]:
        raise NoSamples("This stream has no gravity: switch on Gravity in the app.")
    raise NoSamples("This stream has no acceleration: switch on Accelerometer and Gravity in the app.")


def _split(message: Document) -> dict[str, Document]:
    """A watch is a sensor of its own. Location, sound and the rest stay out of the log."""
    entries = _entries(message)
    phone, watch = [entry for name in _PHONE for entry in entries[name]], entries[_WATCH]
    head = {key: message[key] for key in ("messageId", "sessionId", "deviceId") if key in message}
    parts = {"": phone if phone or not watch else None, "-watch": watch or None}
    return {ending: head | {"payload": part} for ending, part in parts.items() if part is not None}


ADAPTER = Adapter(
    name="Sensor Logger",
    topic="sensor-logger/#",
    recognises=lambda message: (
        isinstance(message.get("payload"), list)
        and ("sessionId" in message or {"messageId", "deviceId"} <= message.keys())
    ),
    read=_read,
    device_key="deviceId",
    split=_split,
)
