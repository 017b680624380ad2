"""Reads any JSON by the paths of a mapping."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ingest import handedness
from ingest.adapters.base import NoSamples, column, counter, numbers
from ingest.block import Floats, check_rate, units_per_g
from ingest.errors import InputError
from ingest.packets import MAX_STAMP, Packet
from ingest.settings import JsonMapping


def pluck(value: Any, path: str) -> Any:
    """What a path leads to. A key applies to each item of a list, and a number picks from each row."""
    for key in filter(None, path.split(".")):
        value = _step(value, key)
    return value


def _step(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return value.get(key)
    if not isinstance(value, list):
        return None
    if key.isdecimal() and not any(isinstance(item, list) for item in value):
        return value[int(key)] if int(key) < len(value) else None
    found = []
    for item in value:
        inner = _step(item, key)
        found += inner if isinstance(inner, list) else [inner]
    return found


def per_g(unit: str | float | None) -> float | None:
    return units_per_g(unit) if isinstance(unit, str) else unit


def read(message: Any, mapping: JsonMapping) -> Packet:
    assert mapping.acc is not None
    acc = _rows(message, mapping.acc)
    if acc is None:
        raise InputError(f"the message has nothing at {mapping.acc!r}: correct acc in the mapping setting")
    gyr = None if mapping.gyr is None else _rows(message, mapping.gyr)
    if gyr is not None and (len(gyr) != len(acc) or np.isnan(gyr).any()):
        gyr = None
    times = pluck(message, mapping.time) if mapping.time else []
    stamps, each = _stamps(mapping.time or "", times), isinstance(times, list) and bool(times)
    if each and abs(len(stamps) - len(acc)) <= 2 and len(stamps) > 2:  # buffers read a moment apart
        stamps, acc = stamps[: len(acc)], acc[: len(stamps)]
        gyr = None if gyr is None else gyr[: len(acc)]
    sound = ~np.isnan(acc).any(axis=1)
    if len(stamps) == len(acc):
        sound &= ~np.isnan(stamps)
        stamps, acc, gyr = stamps[sound], acc[sound], None if gyr is None else gyr[sound]
    elif not sound.all() or np.isnan(stamps).any():
        raise InputError("the message holds null where a sample or its time should be")
    if not len(acc):
        raise NoSamples
    if len(stamps) and len(acc) % len(stamps):
        raise InputError(f"the message has {len(stamps)} times for {len(acc)} samples: they must match")
    if mapping.fs_hz is not None:
        check_rate(mapping.fs_hz)
    return Packet.stamped(
        stamps,
        acc,
        np.radians(gyr) if gyr is not None and mapping.gyr_unit == "deg/s" else gyr,
        seq=counter(pluck(message, mapping.seq)) if mapping.seq else None,
        fs_hz=0.0 if each else mapping.fs_hz or 0.0,
        clock_hz=mapping.clock_hz,
        per_g=per_g(mapping.unit),
        axes=handedness.by_name(str(mapping.acc)),
    )


def _rows(message: Any, paths: str | tuple[str, str, str]) -> Floats | None:
    """From one path to rows, to a flat x, y, z, x, … or to objects with x, y and z; or from three paths."""
    if isinstance(paths, str):
        found = pluck(message, paths)
        if not isinstance(found[0] if isinstance(found, list) and found else found, dict):
            if found is None:
                return None
            rows = numbers(paths, found)
            if rows.shape[1:] not in ((), (3,)) or rows.size % 3:
                raise InputError(f"{paths[:60]} must hold rows of three numbers")
            return rows.reshape(-1, 3)
        paths = f"{paths}.x", f"{paths}.y", f"{paths}.z"
    axes = [pluck(message, path) for path in paths]
    if any(axis is None or (isinstance(axis, list) and axis.count(None) == len(axis) > 0) for axis in axes):
        return None
    columns = [column(path, axis) for path, axis in zip(paths, axes, strict=True)]
    return np.column_stack([each[: min(map(len, columns))] for each in columns])


def _stamps(path: str, times: Any) -> Floats:
    if times is None:
        raise InputError(f"the message has nothing at {path!r}: correct time in the mapping setting")
    return column(
        path, [_seconds(time) for time in (times if isinstance(times, list) else [times])], MAX_STAMP
    )


def _seconds(time: Any) -> Any:
    if isinstance(time, str) and ":" in time:
        with suppress(ValueError):
            moment = datetime.fromisoformat(time)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()  # only differences matter
    return time
