"""A sensor's stamps to seconds: finds their unit, and carries stamps and numbers over a wrap-around."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import Generic, TypeVar

from ingest.block import MAX_CLOCK_S
from ingest.errors import InputError
from ingest.packets import Packet

NUMBER_S = 0.1  # what one `seq` stands for where there are no stamps

_CLOCKS_HZ = (1.0, 1e3, 1e6, 1e9)
_MIDDLE_FS_HZ = 140.0  # all allowed rates lie within a factor of 15, and the units are 1000 apart
_SLOWEST_PACE = 0.02  # sensor seconds per second: a clock that seems slower is read in too fine a unit
_MOST_WAITING, _MOST_CUTS, _JUMP_S = 2000, 4, 1.0
_WRAP_BITS = (30, 31, 32)  # MicroPython's ticks have 30

_Number = TypeVar("_Number", int, float)


class Unwrapper(Generic[_Number]):
    """Follows a counter past its end. `wraps` holds each possible period, and how near the end counts."""

    __slots__ = ("_last", "_step", "_wraps", "offset")

    def __init__(self, wraps: Sequence[tuple[_Number, _Number]], zero: _Number) -> None:
        self._wraps: Sequence[tuple[_Number, _Number]] = wraps
        self._step: _Number = min(near for _, near in wraps)
        self.offset: _Number = zero
        self._last: _Number | None = None

    def __call__(self, value: _Number) -> _Number:
        last = self._last
        if last is not None and abs(value - last) > self._step:
            for period, near in self._wraps:
                end = period / 2 if min(value, last) < 0 else period
                if abs(abs(value - last) - period) > near or not end - near <= max(value, last) <= end:
                    continue
                if value > last:  # sent before the wrap, and late
                    return value + self.offset - (period if self.offset else 0)
                self.offset += period
                break
        self._last = value
        return value + self.offset


class Clock:
    """A sender's clock. It holds packets until their unit shows: at once, for seconds at a stated rate."""

    __slots__ = ("_first", "_hz", "_numbers", "_seconds", "_shift_s", "waiting")

    def __init__(self, clock_hz: float | None) -> None:
        self.waiting: list[Packet] = []
        self._hz, self._shift_s = 0.0, 0.0
        self._first: Packet | None = None  # given out before the unit was known
        self._numbers = Unwrapper([(2**bits, 64) for bits in (8, 16, *_WRAP_BITS)], 0)
        if clock_hz is not None:
            self._set(clock_hz)

    def check(self, packet: Packet) -> None:
        if self._hz and packet.stamps and abs(t := packet.stamps[0]) > MAX_CLOCK_S * self._hz:
            raise InputError(f"t is {t:g}, but this sensor's clock has been in a coarser unit: keep to one")

    def push(self, packet: Packet) -> list[Packet]:
        if packet.seq is not None:
            packet.seq = self._numbers(packet.seq)
        if not packet.stamps:
            packet.t = packet.arrived_s if packet.seq is None else packet.seq * NUMBER_S
            return [packet]
        if self._hz:
            return self._in_seconds(packet)
        if packet.fs_hz and self._first is None:
            self._first = packet
            packet.t = packet.stamps[0] if abs(packet.stamps[0]) <= MAX_CLOCK_S else 0.0
            return [packet]
        self.waiting.append(packet)
        return self._settle(final=len(self.waiting) >= _MOST_WAITING)

    def seconds(self, stamp: float, near_s: float) -> float:
        """Another channel's stamp, in this clock's unit or in seconds, as `push` counts time."""
        if not self._hz:
            return stamp
        zero_s = self._shift_s + self._seconds.offset
        return min(zero_s + stamp / self._hz, zero_s + stamp, key=lambda t: abs(t - near_s))

    def as_sent(self, t_s: float) -> float:
        """A time as `push` counts it, in seconds from the sender's own zero."""
        if not self._hz and self._first is not None and (first := self._first.stamps[0]) > MAX_CLOCK_S:
            return t_s + next(
                (first / hz for hz in _CLOCKS_HZ if first / hz < 1e10), 0.0
            )  # if it is Unix time
        return t_s - self._shift_s

    def flush(self) -> list[Packet]:
        return self._settle(final=True) if self.waiting else []

    def _settle(self, *, final: bool) -> list[Packet]:
        first = self._first
        packets = self.waiting if first is None else [first, *self.waiting]
        if (clock_hz := _unit(packets, final=final)) is None:
            del self.waiting[: -_MOST_WAITING // 2 if final else 0]
            if sum(map(len, self.waiting)) > 100 * _MOST_WAITING:
                self.waiting.clear()
            return []
        self._set(clock_hz)
        if first is not None:
            first_s = self._seconds(first.stamps[0] / clock_hz)
            self._shift_s = 0.0 if clock_hz == 1 else first.t - first_s
        waiting, self.waiting, self._first = self.waiting, [], None
        return [part for packet in waiting for part in self._in_seconds(packet)]

    def _set(self, clock_hz: float) -> None:
        ticks_hz = (1e3, 1e6) if clock_hz in _CLOCKS_HZ else (clock_hz,)
        periods_s = [2**bits / hz for hz in ticks_hz for bits in _WRAP_BITS]
        if 1 < clock_hz < 1e6:
            periods_s += [2**bits / clock_hz for bits in (16, 24)]
        self._seconds = Unwrapper([(period_s, min(period_s / 20, 30.0)) for period_s in periods_s], 0.0)
        self._hz = clock_hz

    def _in_seconds(self, packet: Packet) -> list[Packet]:
        """Cut where its clock goes back, since the two sides belong to different runs."""
        stamps = packet.stamps = [self._seconds(stamp / self._hz) + self._shift_s for stamp in packet.stamps]
        parts = [packet]
        if len(stamps) > 1:
            cuts = [i for i in range(1, len(stamps)) if stamps[i] < stamps[i - 1] - _JUMP_S][:_MOST_CUTS]
            parts = [packet.groups(start, stop) for start, stop in pairwise([0, *cuts, len(stamps)])]
        for part in parts:
            part.t = part.stamps[0]
        return parts


def _unit(packets: list[Packet], *, final: bool) -> float | None:
    """Ticks per second, from the ticks per sample. A stamp's size cannot tell: ns since boot look like ms."""
    samples: dict[float, int] = {}
    for packet in packets:
        for stamp in packet.stamps:
            samples[stamp] = samples.get(stamp, 0) + packet.group
    stamps, fs_hz, arrived_s = sorted(samples), packets[0].fs_hz, packets[-1].arrived_s
    if not (steps := [(after - before) / samples[before] for before, after in pairwise(stamps)]):
        return 1.0 if final and fs_hz and abs(stamps[0]) <= MAX_CLOCK_S else None
    possible = [hz for hz in _CLOCKS_HZ if abs(packets[-1].stamps[0]) <= MAX_CLOCK_S * hz]
    for hz in possible:
        if arrived_s > 1e9 and abs(stamps[-1] / hz - arrived_s) < 86_400:
            return hz
    elapsed_s = arrived_s - packets[0].arrived_s
    if elapsed_s > 1:
        possible = [hz for hz in possible if (stamps[-1] - stamps[0]) / hz > _SLOWEST_PACE * elapsed_s] or [
            possible[0]
        ]
    seen_hz = max(median_low(steps) * _MIDDLE_FS_HZ if not fs_hz else min(steps) * fs_hz, 1e-9)
    nearest = min(possible, key=lambda hz: abs(math.log(seen_hz / hz)))
    if not fs_hz:
        return nearest if final or len(steps) >= 3 else None
    if nearest == possible[0] == 1:
        return nearest
    # One long step may be a gap in seconds.
    if len(steps) < 2 and not final:
        return None
    return nearest if abs(math.log(seen_hz / nearest)) < (1.0 if len(steps) > 1 else 0.05) else possible[0]
