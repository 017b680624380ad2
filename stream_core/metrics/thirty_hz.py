"""Any sample rate to the 30 Hz on which ActiGraph counts are defined."""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads its slow parts when they are first used
from numpy.typing import NDArray

from ingest.block import Floats
from stream_core.filters import Filter, filter_sections, sections

Indices = NDArray[np.intp]

# Up and down factors (Neishabouri et al. 2022).
FACTORS = {30: (1, 1), 40: (3, 4), 50: (3, 5), 60: (1, 2), 70: (3, 7), 80: (3, 8), 90: (1, 3), 100: (3, 10)}
_CLOCK_TOLERANCE = 0.005  # a measured rate this near an official one is that rate on an imperfect clock
_GAIN, _POLE = 3 * math.pi / (math.pi + 6), (math.pi - 6) / (math.pi + 6)
# ActiLife puts two zeros after each sample, and filters by y[k] = GAIN (u[k] + u[k−1]) − POLE y[k−1].
# The second of each three outputs then obeys a filter at the input's own rate. The others follow from it.
_B, _A = np.array([_GAIN * (1 - _POLE), 0]), np.array([1, _POLE**3])
_OF_INPUT, _OF_SECOND = np.array([_GAIN / _POLE, 0, 0]), np.array([-1 / _POLE, 1, -_POLE])
_ANTI_ALIAS_HZ = 10.0  # flat where the counts filter passes anything, and 38 dB down at 30 Hz


@lru_cache(maxsize=64)
def is_official(fs_hz: float) -> bool:
    return round(fs_hz, 4) in FACTORS


def resampler(fs_hz: float) -> "Official | Interpolated":
    nominal = 10 * round(fs_hz / 10)
    if nominal in FACTORS and abs(fs_hz / nominal - 1) <= _CLOCK_TOLERANCE:
        return Official(*FACTORS[nominal])
    return Interpolated(fs_hz)


class Official:
    """ActiLife's resampling. It aliases, and is kept so because cut-points were fitted to it."""

    def __init__(self, up: int, down: int) -> None:
        self._up, self._down, self._second = up, down, Filter(_B, _A)

    def update(self, samples: Floats, offset: int) -> tuple[Floats, Indices]:
        """The new 30 Hz samples, and for each the row of `samples` that completed it."""
        plan = _cached_plan if len(samples) <= 10_000 else _plan
        rows, of_input, of_second = plan(self._up, self._down, offset % self._down, len(samples))
        if self._up == 1:
            return samples.take(rows, 0), rows
        return samples.take(rows, 0) * of_input + self._second.update(samples).take(rows, 0) * of_second, rows


def _plan(up: int, down: int, offset: int, count: int) -> tuple[Indices, Floats, Floats]:
    """The row of each sample that is kept, and its weights."""
    rows, phases = np.divmod(np.arange(-offset * up % down, up * count, down), up)
    of_input, of_second = (np.repeat(each[phases, None], 3, axis=1) for each in (_OF_INPUT, _OF_SECOND))
    return rows, of_input, of_second


_cached_plan = lru_cache(maxsize=256)(_plan)


class Interpolated:
    """A low-pass against aliasing, then a four-point cubic that runs two samples late to stay causal."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._state = np.zeros((3, 2, 2))
        self._last = np.zeros((3, 3))
        self._made = 0

    def update(self, samples: Floats, offset: int) -> tuple[Floats, Indices]:
        """The new 30 Hz samples, and for each the row of `samples` that completed it."""
        if offset == 0:
            self._last[:] = samples[0]
        if self._fs_hz > 30:
            sos = sections(4, _ANTI_ALIAS_HZ, self._fs_hz)
            if offset == 0:
                self._state = scipy.signal.sosfilt_zi(sos) * samples[0, :, None, None]
            samples, self._state = filter_sections(sos, samples, self._state)
        stop = offset + len(samples)
        positions = np.arange(self._made, int(stop * 30 / self._fs_hz) + 2) * self._fs_hz / 30
        positions = positions[positions < stop]
        self._made += len(positions)
        whole = positions.astype(np.intp)
        rows, u = whole - offset, (positions - whole)[:, None]
        padded = np.concatenate([self._last, samples])
        self._last = padded[-3:].copy()
        a, b, c, d = (padded[rows + shift] for shift in range(4))
        outer = u * (u - 1) * (d * (u + 1) - a * (u - 2)) / 6
        inner = (u + 1) * (u - 2) * (b * (u - 1) - c * u) / 2
        return outer + inner, rows
