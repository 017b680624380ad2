"""The periods with which a limb's movement repeats."""

from typing import NamedTuple

import numpy as np
import scipy  # loads its slow parts when they are first used

from ingest.block import Floats

RECENT_S = 2.0  # the stretch that is compared with earlier ones
LONGEST_S = 2.0
SMOOTH_HZ = 5.0  # impacts are too brief to line up from stride to stride: damp what is faster than this
DRIFT_HZ = 0.4  # slower than this is a change of posture
MAGNITUDE_WEIGHT = 2.0  # the magnitude ignores how a wrist turns, so it repeats best
MIN_LIKENESS = 0.3
NEAR_BEST = 0.8  # multiples of the period match too, so the shortest lag this close to the best wins


class Period(NamedTuple):
    samples: float
    likeness: float  # 1 for an exact repeat; a change of size counts against it, as does one of shape


class Rhythm:
    """Compares the latest `RECENT_S` of the three axes and the magnitude with the same length at each lag."""

    def __init__(self, fs_hz: float) -> None:
        self.recent = round(RECENT_S * fs_hz)
        self.length = self.recent + round(LONGEST_S * fs_hz) + 1
        self._size = scipy.fft.next_fast_len(self.length * 5 // 4, real=True)
        hz = np.fft.rfftfreq(self._size, 1 / fs_hz)
        self._damping = np.exp(-0.5 * (hz / SMOOTH_HZ) ** 2) - np.exp(-0.5 * (hz / DRIFT_HZ) ** 2)

    def periods(self, acc: Floats) -> list[Period]:
        """The lags at which `acc` repeats, shortest first. It holds up to `length` samples."""
        size, recent, lags = self._size, self.recent, len(acc) - self.recent + 1
        backwards = np.empty((4, len(acc)))
        backwards[:3] = acc[::-1].T
        backwards[3] = MAGNITUDE_WEIGHT * np.sqrt((backwards[:3] ** 2).sum(axis=0))
        waves = (
            np.fft.rfft(backwards - backwards[:, :recent].sum(axis=1)[:, None] / recent, size) * self._damping
        )
        smooth = np.fft.irfft(waves, size)
        shared = np.fft.irfft((waves * np.fft.rfft(smooth[:, :recent], size).conj()).sum(axis=0), size)[:lags]
        running = (smooth * smooth).sum(axis=0).cumsum()
        energy = running[recent - 1 : recent - 1 + lags].copy()
        energy[1:] -= running[: lags - 1]
        like = 2 * shared / (energy + (energy[0] + 1e-9))
        middle = like[1:-1]
        peaks = np.flatnonzero((middle > like[:-2]) & (middle >= like[2:]) & (middle > MIN_LIKENESS)) + 1
        values = like.tolist()
        return [
            _refined(lag, *values[lag - 1 : lag + 2])
            for lag in peaks.tolist()
            if min(values[:lag]) < 0.5 * values[lag]  # a slow drift matches itself at every lag
        ]


def shortest(periods: list[Period]) -> Period:
    best = max(period.likeness for period in periods)
    return next(period for period in periods if period.likeness >= NEAR_BEST * best)


def _refined(lag: int, before: float, at: float, after: float) -> Period:
    """The top of the parabola through three points."""
    shift = (after - before) / (2 * (2 * at - before - after))
    return Period(lag + shift, at + (after - before) * shift / 4)
