"""Sliding windows at 25 Hz, whatever the sensor's own rate."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.activity.features.base import Extractor, Features, Ints
from stream_core.filters import Filter, low_pass

FS_HZ = 25
LOW_PASS_HZ = 8.0  # under half of the slowest rate taken, so that every rate shows the same band
_DELAY_S = 0.1  # a cubic needs two samples ahead, and at 20 Hz they take this long
_TAPS = np.arange(-1, 3)


class _RunResampler:
    """Resamples one run of samples. Tick k is the signal at k / FS_HZ seconds, less the delay."""

    def __init__(self, block: Block) -> None:
        self.waiting: list[Floats] = []
        self._fs_hz, self._start_s = block.fs_hz, float(block.t_s[0]) + _DELAY_S
        self._filter = Filter(*low_pass(4, LOW_PASS_HZ, block.fs_hz), steady=True)
        self._tail, self._count = np.empty((0, 3)), 0
        self._tick = math.ceil((self._start_s + 1.5 / block.fs_hz) * FS_HZ)

    def take(self) -> tuple[Ints, Floats]:
        new = self._filter.update(np.concatenate(self.waiting))
        samples, first = np.concatenate((self._tail, new)), self._count - len(self._tail)
        self.waiting, self._tail, self._count = [], samples[-4:].copy(), self._count + len(new)
        ticks = np.arange(self._tick, math.ceil((self._start_s + self._count / self._fs_hz) * FS_HZ))
        place = (ticks / FS_HZ - self._start_s) * self._fs_hz
        place = place[: place.searchsorted(self._count - 2)]
        self._tick += len(place)
        index = place.astype(np.int64)
        u = (place - index)[:, None]
        p, q, r, s = samples[index - first + _TAPS[:, None]]
        catmull_rom = q + 0.5 * u * (r - p + u * (2 * p - 5 * q + 4 * r - s + u * (3 * (q - r) + s - p)))
        return ticks[: len(place)], catmull_rom


class Windowed(Extractor):
    """Leaves only `describe` to write. A window closes up over a gap, and a short one repeats itself."""

    MIN_S: ClassVar[float] = 1.5

    def __init__(self) -> None:
        self._run: _RunResampler | None = None
        self._ticks, self._acc = np.empty(0, np.int64), np.empty((0, 3))
        self._taken_s = 0

    @abstractmethod
    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        """(n, 3, WINDOW_S × FS_HZ) in g to (n, len(NAMES)). No row may depend on a later one, nor on n."""

    def update(self, block: Block, settings: Settings) -> None:
        if block.offset == 0 or self._run is None:
            self._resample()
            self._run = _RunResampler(block)
        self._run.waiting.append(block.acc)

    def take(self, until_s: int) -> Features:
        windows, end_s = self.windows(until_s)
        return Features(end_s, self.describe(windows, end_s)) if len(end_s) else self.joined()

    def windows(self, until_s: int) -> tuple[Floats, Ints]:
        """Take the seconds as `describe` wants them."""
        self._resample()
        size, ticks, acc = self.WINDOW_S * FS_HZ, self._ticks, self._acc
        fresh = ticks[slice(*ticks.searchsorted((self._taken_s * FS_HZ, until_s * FS_HZ)))]
        end_s = np.array(sorted(set((fresh // FS_HZ + 1).tolist())), np.int64)
        stop = ticks.searchsorted(end_s * FS_HZ)
        count = np.minimum(stop - ticks.searchsorted(end_s * FS_HZ - 2 * size), size)
        self._taken_s = max(self._taken_s, until_s)
        kept = ticks.searchsorted(self._taken_s * FS_HZ - 2 * size)
        self._ticks, self._acc = ticks[kept:], acc[kept:]
        if not (enough := count >= self.MIN_S * FS_HZ).all():
            end_s, stop, count = end_s[enough], stop[enough], count[enough]
        rows = stop[:, None] - 1 - np.arange(size - 1, -1, -1) % count[:, None]
        return np.ascontiguousarray(acc[rows].transpose(0, 2, 1)), end_s

    def _resample(self) -> None:
        if self._run is not None and self._run.waiting:
            ticks, acc = self._run.take()
            self._ticks, self._acc = np.concatenate((self._ticks, ticks)), np.concatenate((self._acc, acc))
