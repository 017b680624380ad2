"""Finds the lags at which a limb's signal repeats, by its autocorrelation."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from ingest.block import Floats
from ingest.compiled import Cube, IntVector, Matrix, Vector, Written, compiled, inlined
from stream_core.gait.recent import RecentSignal

RECENT_S = 2.0  # the stretch that is compared with earlier ones
LONGEST_S = 2.0
SMOOTH_HZ = 5.0  # impacts are too brief to line up from stride to stride: damp what is faster than this
DRIFT_HZ = 0.4  # slower than this is a change of posture
MAGNITUDE_WEIGHT = 2.0  # the magnitude ignores how a wrist turns, so it repeats best
MIN_SIMILARITY = 0.3

_BATCH = 12  # windows at a time, which fit a processor's cache
_MOST = 200  # recent rows, and lags, at up to 99 Hz. With a fixed bound, a loop takes several lags at once


class Period(Struct, frozen=True, gc=False):
    samples: float
    similarity: float  # 1 for an exact repeat; a change of size counts against it, as does one of shape


class Autocorrelation:
    """Compares the latest `RECENT_S` of the three axes and the magnitude with the same length at each lag."""

    def __init__(self, fs_hz: float) -> None:
        self.recent, self.longest = round(RECENT_S * fs_hz), round(LONGEST_S * fs_hz)
        self.length = self.recent + self.longest + 1
        assert max(self.recent, self.longest + 2) <= _MOST
        self._size = next(filter(_transforms_fast, itertools.count(self.length * 5 // 4)))
        self._damping = _damping(self._size, fs_hz)

    def periods(self, trace: RecentSignal, stops: Sequence[int]) -> list[list[Period]]:
        """For each stop, the lags at which up to `length` rows before it repeat, shortest first."""
        found: list[list[Period]] = [[] for _ in stops]
        for first in range(0, len(stops), _BATCH):
            ends = np.array([stop - trace.dropped for stop in stops[first : first + _BATCH]], np.int64)
            for window, lag, similarity in self._peaks(trace.acc, ends).tolist():
                found[first + int(window)].append(Period(lag, similarity))
        return found

    def _peaks(self, acc: Floats, stops: IntVector) -> Floats:
        windows = np.zeros((len(stops), 4, self._size))
        _fill_backwards(acc, stops, self.length, self.recent, windows)
        waves = np.fft.rfft(windows, out=np.empty((len(stops), 4, self._size // 2 + 1), complex))
        parts = waves.view(float)
        parts *= self._damping
        return _find_peaks(np.fft.irfft(waves, self._size, out=windows), stops, self.length, self.recent)


def _transforms_fast(size: int) -> bool:
    """Whether it has no prime factor above 5."""
    return pow(30, size.bit_length(), size) == 0


@lru_cache(maxsize=64)
def _damping(size: int, fs_hz: float) -> Floats:
    """For the real and the imaginary part of each frequency."""
    hz = np.fft.rfftfreq(size, 1 / fs_hz).repeat(2)
    damping: Floats = np.exp(-0.5 * (hz / SMOOTH_HZ) ** 2) - np.exp(-0.5 * (hz / DRIFT_HZ) ** 2)
    return damping


@compiled
def _fill_backwards(acc: Matrix, stops: IntVector, length: int, recent: int, windows: Written[Cube]) -> None:
    """The axes and the magnitude from each stop back, less their recent means."""
    for window in range(len(stops)):
        last, rows = stops[window] - 1, windows[window]
        a = b = c = d = 0.0
        for back in range(min(length, last + 1)):
            x, y, z = acc[last - back, 0], acc[last - back, 1], acc[last - back, 2]
            size = MAGNITUDE_WEIGHT * math.sqrt(x * x + y * y + z * z)
            rows[0, back], rows[1, back], rows[2, back], rows[3, back] = x, y, z, size
            if back < recent:
                a, b, c, d = a + x, b + y, c + z, d + size
        a, b, c, d = a / recent, b / recent, c / recent, d / recent
        for back in range(min(length, last + 1)):
            rows[0, back], rows[1, back] = rows[0, back] - a, rows[1, back] - b
            rows[2, back], rows[3, back] = rows[2, back] - c, rows[3, back] - d


@compiled
def _find_peaks(smooth: Cube, stops: IntVector, length: int, recent: int) -> Matrix:
    """A row for each peak of the similarity, with its window, lag and height."""
    peaks, count = np.empty((len(stops) * length // 2, 3)), 0
    for window in range(len(stops)):
        rows = min(length, stops[window])
        shared, energy = _products(smooth[window], rows, recent)
        before = at = lowest = math.inf
        for lag in range(rows - recent + 1):
            after = 2 * shared[lag] / (energy[lag + recent] - energy[lag] + (energy[recent] + 1e-9))
            # A slow drift matches itself at every lag, so the similarity must have dipped.
            if before < at >= after and at > MIN_SIMILARITY and lowest < 0.5 * at:
                shift, height = _parabola_top(before, at, after)
                peaks[count, 0], peaks[count, 1], peaks[count, 2] = window, lag - 1 + shift, height
                count += 1
            before, at, lowest = at, after, min(lowest, at)
    return peaks[:count]


@inlined
def _products(window: Matrix, rows: int, recent: int) -> tuple[Vector, Vector]:
    """The sum of products of the `recent` rows with those at each lag, and the energy up to each row."""
    shared, energy, values = np.zeros(_MOST), np.zeros(rows + 1), np.empty((4, 2 * _MOST))
    for row in range(rows):
        a, b, c, d = window[0, row], window[1, row], window[2, row], window[3, row]
        values[0, row], values[1, row], values[2, row], values[3, row] = a, b, c, d
        energy[row + 1] = energy[row] + (a * a + b * b + c * c + d * d)
    for row in range(min(recent, _MOST)):
        a, b, c, d = values[0, row], values[1, row], values[2, row], values[3, row]
        for lag in range(min(rows - recent + 1, _MOST)):
            at = row + lag
            shared[lag] += a * values[0, at] + b * values[1, at] + c * values[2, at] + d * values[3, at]
    return shared, energy


@inlined
def _parabola_top(before: float, at: float, after: float) -> tuple[float, float]:
    """Through three points, of which the middle one is highest: how far from that it lies, and how high."""
    shift = (after - before) / (2 * ((at - before) + (at - after)))
    return shift, at + (after - before) * shift / 4
