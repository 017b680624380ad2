"""Finds the lags at which a limb's signal repeats, by its autocorrelation."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from ingest.block import Floats
from ingest.compiled import Cube, IntVector, Matrix, Written, compiled, inlined
from stream_core.gait.recent import RecentSignal

RECENT_S = 2.0  # the stretch that is compared with earlier ones
LONGEST_S = 2.0
SMOOTH_HZ = 5.0  # impacts are too brief to line up from stride to stride: damp what is faster than this
DRIFT_HZ = 0.4  # slower than this is a change of posture
MAGNITUDE_WEIGHT = 2.0  # the magnitude ignores how a wrist turns, so it repeats best
MIN_SIMILARITY = 0.3

_BATCH = 24  # windows at a time, which fit a processor's cache
_LANES = 4  # NumPy transforms rows in groups, and any that are left over by other code, with other rounding


class Period(Struct, frozen=True, gc=False):
    samples: float
    similarity: float  # 1 for an exact repeat; a change of size counts against it, as does one of shape


class Autocorrelation:
    """Compares the latest `RECENT_S` of the three axes and the magnitude with the same length at each lag."""

    def __init__(self, fs_hz: float) -> None:
        self.recent, self.longest = round(RECENT_S * fs_hz), round(LONGEST_S * fs_hz)
        self.length = self.recent + self.longest + 1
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
        size, recent, windows = self._size, self.recent, len(stops)
        smooth = np.zeros((windows, 4, size))
        _fill_backwards(acc, stops, self.length, recent, smooth)
        waves, latest = np.empty((2, windows, 4, size // 2 + 1), complex)
        np.fft.rfft(smooth, out=waves)
        parts = waves.view(float)
        parts *= self._damping
        np.fft.irfft(waves, size, out=smooth)
        np.fft.rfft(smooth[:, :, :recent], size, out=latest)
        shared = np.zeros((-(-windows // _LANES) * _LANES, size // 2 + 1), complex)
        _cross_spectra(parts, latest.view(float), shared.view(float))
        peaks = np.empty((windows * self.longest, 3))
        return peaks[: _find_peaks(smooth, np.fft.irfft(shared, size), stops, self.length, recent, peaks)]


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
def _cross_spectra(waves: Cube, latest: Cube, shared: Written[Matrix]) -> None:
    """Sums one spectrum times the other's conjugate over a window's rows. Real and imaginary alternate."""
    for window in range(len(waves)):
        for k in range(waves.shape[2] // 2):
            real = imaginary = 0.0
            for row in range(4):
                a, b = waves[window, row, 2 * k], waves[window, row, 2 * k + 1]
                c, d = latest[window, row, 2 * k], latest[window, row, 2 * k + 1]
                real, imaginary = real + (a * c + b * d), imaginary + (b * c - a * d)
            shared[window, 2 * k], shared[window, 2 * k + 1] = real, imaginary


@compiled
def _find_peaks(
    smooth: Cube, shared: Matrix, stops: IntVector, length: int, recent: int, peaks: Written[Matrix]
) -> int:
    """Fills a row for each peak of the similarity, with its window, lag and height. Gives their number."""
    count, energy = 0, np.zeros(length + 1)  # the energy up to each row
    for window in range(len(stops)):
        rows, total = min(length, stops[window]), 0.0
        for i in range(rows):
            a, b, c, d = (
                smooth[window, 0, i],
                smooth[window, 1, i],
                smooth[window, 2, i],
                smooth[window, 3, i],
            )
            energy[i + 1] = total = total + (a * a + b * b + c * c + d * d)
        before = at = lowest = math.inf
        for lag in range(rows - recent + 1):
            after = 2 * shared[window, lag] / (energy[lag + recent] - energy[lag] + (energy[recent] + 1e-9))
            # A slow drift matches itself at every lag, so the similarity must have dipped.
            if before < at >= after and at > MIN_SIMILARITY and lowest < 0.5 * at:
                shift, height = _parabola_top(before, at, after)
                peaks[count, 0], peaks[count, 1], peaks[count, 2] = window, lag - 1 + shift, height
                count += 1
            before, at, lowest = at, after, min(lowest, at)
    return count


@inlined
def _parabola_top(before: float, at: float, after: float) -> tuple[float, float]:
    """Through three points, of which the middle one is highest: how far from that it lies, and how high."""
    shift = (after - before) / (2 * ((at - before) + (at - after)))
    return shift, at + (after - before) * shift / 4
