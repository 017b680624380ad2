"""ActiGraph .gt3x files, after ActiGraph's GT3X-File-Format and NHANES-GT3X-File-Format."""

import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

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
_ASLEEP, _AWAKE, _DAMAGE = (3, b"\x08"), (3, b"\x09"), -1  # two events, and what stands for lost records
_NOT_READ = {4: "heart rate", 11: "heart rate", 14: "heart rate", 25: "IMU"}
_FILLED_S, _MOST_SLEEP_S = 200, 200 * 86_400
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
    notes: list[str] = []
    if "log.bin" in files:
        # Activity.md: this firmware turned the axes by 90° about z.
        turned = info.get("Serial Number", "").startswith("MOS") and info.get("Firmware") == "1.6.0"
        if turned:
            notes.append("x and y were turned back, since firmware 1.6.0 has them wrong")
        ends_s = [end_s for name in ("Last Sample Time", "Stop Date") if (end_s := _seconds(info, name))]
        layout = _Layout(int(fs_hz), scale, turned, int(min(ends_s, default=0)))
        batches = partial(_log, files["log.bin"], layout, notes)
    else:
        batches = partial(_legacy, files["activity.bin"], scale, fs_hz, _seconds(info, "Start Date"))
    zone = info.get("TimeZone", "")
    samples = as_samples(
        "ActiGraph .gt3x", batches, overrides, fs_hz=fs_hz, least_gap_s=0, zone=zone, notes=notes
    )
    samples.zeros_are_missing = True  # as while it is plugged in
    return samples


def _seconds(info: dict[str, str], name: str) -> float:
    """A time in .NET's ticks as seconds since 1970, or 0."""
    seconds = (number(info.get(name, "")) or 0) / 1e7 - _YEAR_1_TO_1970_S
    return round(seconds, 3) if 0 < seconds < 4e9 else 0


class _Layout(NamedTuple):
    rows: int  # in a second
    scale: float
    turned: bool
    end_s: int  # of the recording; 0 if it is not stated


def _log(log: ByteSource, layout: _Layout, notes: list[str]) -> Iterator[Pages]:
    sleep = _IdleSleep(layout.rows)
    for records, damaged, share in _records(log):
        seconds: list[tuple[int, Floats]] = []
        for kind, t, payload in records:
            if kind in _NOT_READ and (note := f"its {_NOT_READ[kind]} records are not read") not in notes:
                notes.append(note)
            if not len(raw := _samples(kind, payload)[: layout.rows]):
                sleep.observe(kind, t, payload)
                continue
            if sleep.from_s is not None:
                yield _pages(seconds, layout, share)
                yield from (_pages([page], layout, share, asleep=True) for page in sleep.filled(t))
                seconds = []
            seconds.append(sleep.sampled(t, raw))
        yield _pages(seconds, layout, share)._replace(damaged=damaged)
    filled = sleep.filled(layout.end_s or sleep.heard_s)
    yield from (_pages([page], layout, 1.0, asleep=True) for page in filled)


def _pages(runs: list[tuple[int, Floats]], layout: _Layout, share: float, *, asleep: bool = False) -> Pages:
    values = np.concatenate([np.empty((0, 3)), *(raw for _, raw in runs)]) / layout.scale
    if layout.turned:
        values = values[:, [1, 0, 2]] * [1, -1, 1]
    t, counts = np.array([t for t, _ in runs], float), np.array([len(raw) for _, raw in runs], np.int64)
    return Pages(t, counts, values, share, asleep_s=asleep * len(values) // layout.rows)


class _IdleSleep:
    """Follows a log's idle sleep, when a still device stores nothing and ActiLife repeats a value."""

    def __init__(self, rows: int) -> None:
        self.from_s: int | None = None
        self.heard_s = 0  # the time of the last record that held no samples
        self._until_s: int | None = None
        self._rows, self._due_s, self._left_s = rows, 0, _MOST_SLEEP_S
        self._last = np.empty((0, 3))

    def sampled(self, t: int, raw: Floats) -> tuple[int, Floats]:
        self.from_s, self._until_s, self._due_s, self._last = None, None, t + 1, raw[-1:]
        return t, raw

    def observe(self, kind: int, t: int, payload: bytes) -> None:
        """Take a record without samples. An empty activity record marks USB, where ActiLife writes zeros."""
        if (kind, payload) == _ASLEEP and len(self._last):
            if self.from_s is None:  # the second in which it falls asleep is often not stored
                self.from_s = self._due_s if t <= self._due_s + 2 else t
            elif self._until_s is not None and t <= self._until_s + 2:
                self._until_s = None
        elif self.from_s is not None and self._until_s is None:
            if kind == _DAMAGE:
                self._until_s = self.heard_s
            elif (kind, payload) == _AWAKE or kind in (_PACKED_YXZ, _SHORTS, _PACKED_XYZ):
                self._until_s = t
        self.heard_s = self.heard_s if kind == _DAMAGE else t

    def filled(self, next_s: int) -> Iterator[tuple[int, Floats]]:
        """The sleep before a time, in runs of a bounded size."""
        end_s = next_s if self._until_s is None else min(self._until_s, next_s)
        if self.from_s is None or end_s <= self.from_s:
            return
        if (left_s := self._left_s - (end_s - self.from_s)) < 0:
            raise InputError("it sleeps for longer than a battery lasts: export raw CSV from ActiLife")
        self._left_s = left_s
        for t in range(self.from_s, end_s, _FILLED_S):
            yield t, np.repeat(self._last, min(_FILLED_S, end_s - t) * self._rows, axis=0)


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
                records += [(_DAMAGE, 0, b"")] * (not lost)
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
        if len(values := _samples(_PACKED_YXZ, chunk) / scale):
            yield Pages(np.array([start_s + done / fs_hz]), np.array([len(values)]), values, share)
        done += len(values)
