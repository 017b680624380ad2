"""ActiGraph .gt3x files, after ActiGraph's GT3X-File-Format and NHANES-GT3X-File-Format."""

import re
import struct
from collections.abc import Iterator
from functools import partial

import numpy as np

from ingest.block import Floats, check_rate
from ingest.errors import InputError
from ingest.files.byte_source import ByteSource
from ingest.files.devices.pages import Pages, as_samples, fields
from ingest.files.overrides import Overrides
from ingest.files.samples import RawSamples
from ingest.files.tables.cells import number

_HEADER = struct.Struct("<BBIH")  # separator, type, seconds, size
_SEPARATOR, _PACKED_YXZ, _SHORTS, _PACKED_XYZ = b"\x1e", 0, 26, 27
_SCALES = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0, "TAS": 256.0}  # where none is stated
_MOST_FALSE_STARTS = 500_000  # as many as in 100 MB of noise
_YEAR_1_TO_1970_S = 62_135_596_800


def read(source: ByteSource, overrides: Overrides) -> RawSamples:
    files = {member.name: member for member in source.members()}
    info = fields(files["info.txt"].start(100_000)) if "info.txt" in files else {}
    fs_hz = number(info.get("Sample Rate", ""))
    scale = number(info.get("Acceleration Scale", "")) or _SCALES.get(info.get("Serial Number", "")[:3], 0)
    if fs_hz is None or not 1 <= scale < 1e6 or not files.keys() & {"log.bin", "activity.bin"}:
        raise InputError("it lacks the rate, scale or samples of a .gt3x file: export raw CSV from ActiLife")
    check_rate(fs_hz)
    calibration = files["calibration.json"].start(100_000) if "calibration.json" in files else b""
    if re.search(rb'"isCalibrated"\s*:\s*false', calibration):
        raise InputError("its samples are not calibrated yet: export raw CSV from ActiLife or CentrePoint")
    if "log.bin" in files:
        batches = partial(_log, files["log.bin"], scale, fs_hz)
    else:
        start_s = (number(info.get("Start Date", "")) or 0) / 1e7 - _YEAR_1_TO_1970_S
        batches = partial(_legacy, files["activity.bin"], scale, fs_hz, start_s if 0 < start_s < 4e9 else 0)
    zone = info.get("TimeZone", "")
    return as_samples("ActiGraph .gt3x", batches, overrides, fs_hz=fs_hz, least_gap_s=0, zone=zone)


def _log(log: ByteSource, scale: float, fs_hz: float) -> Iterator[Pages]:
    for records, damaged, share in _records(log):
        seconds = [
            (t, raw[: int(fs_hz)]) for kind, t, payload in records if len(raw := _samples(kind, payload))
        ]
        values = np.concatenate([np.empty((0, 3)), *(raw for _, raw in seconds)]) / scale
        counts = np.array([len(raw) for _, raw in seconds], np.int64)
        yield Pages(np.array([t for t, _ in seconds], float), counts, _without_zeros(values), share, damaged)


def _records(log: ByteSource) -> Iterator[tuple[list[tuple[int, int, bytes]], int, float]]:
    """Records whose checksum holds, and how many stretches between them are damaged."""
    rest, lost, false_starts = b"", False, 0
    for chunk, share in log.chunks(1 << 19):
        data, at, records, damaged = rest + chunk, 0, [], 0
        running = np.bitwise_xor.accumulate(np.frombuffer(b"\0" + data, np.uint8)).tobytes()
        while 0 <= (at := data.find(_SEPARATOR, at)) < len(data) - _HEADER.size:
            _, kind, t, size = _HEADER.unpack_from(data, at)
            if (end := at + _HEADER.size + size + 1) > len(data) and share < 1:
                break
            intact = end <= len(data) and running[end] ^ running[at] == 0xFF
            # One checksum in 256 holds by chance, so after damage the next record must start there too.
            if intact and not (lost and data[end : end + 1] not in (_SEPARATOR, b"")):
                records.append((kind, t, data[at + _HEADER.size : end - 1]))
                at, lost = end, False
            else:
                at, damaged, lost, false_starts = at + 1, damaged + (not lost), True, false_starts + 1
        if false_starts > _MOST_FALSE_STARTS:
            raise InputError("it is too badly damaged to read: download the device again")
        rest = data[at:] if at >= 0 else b""
        yield records, damaged, share


def _samples(kind: int, payload: bytes) -> Floats:
    if kind == _SHORTS:
        return np.frombuffer(payload, "<i2", len(payload) // 6 * 3).reshape(-1, 3).astype(np.float64)
    if kind not in (_PACKED_YXZ, _PACKED_XYZ):
        return np.empty((0, 3))
    # Three bytes hold two signed numbers of 12 bits, high bit first.
    octets = np.frombuffer(payload + bytes(-len(payload) % 3), np.uint8).astype(np.int16)
    first, middle, last = octets[::3], octets[1::3], octets[2::3]
    raw = (np.column_stack([first << 8 | middle, middle << 12 | last << 4]) >> 4).ravel()
    rows = raw[: len(payload) * 2 // 9 * 3].reshape(-1, 3).astype(np.float64)
    return rows[:, [1, 0, 2]] if kind == _PACKED_YXZ else rows


def _legacy(activity: ByteSource, scale: float, fs_hz: float, start_s: float) -> Iterator[Pages]:
    done = 0
    for chunk, share in activity.chunks(9 * 10_000):  # nine bytes hold two samples
        if len(values := _without_zeros(_samples(_PACKED_YXZ, chunk) / scale)):
            yield Pages(np.array([start_s + done / fs_hz]), np.array([len(values)]), values, share)
        done += len(values)


def _without_zeros(values: Floats) -> Floats:
    """The device writes zeros where it has no sample, as while it is plugged in."""
    values[np.abs(values) @ np.ones(3) == 0] = np.nan
    return values
