"""Resampling to the 30 Hz on which ActiGraph counts are defined."""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled
from stream_core.filters import filter_sections, sections, steady_sections

# Up and down factors (Neishabouri et al. 2022).
_FACTORS = {30: (1, 1), 40: (3, 4), 50: (3, 5), 60: (1, 2), 70: (3, 7), 80: (3, 8), 90: (1, 3), 100: (3, 10)}
_CLOCK_TOLERANCE = 0.005  # a measured rate this near an official one is that rate on an imperfect clock
_GAIN, _POLE = 3 * math.pi / (math.pi + 6), (math.pi - 6) / (math.pi + 6)
# ActiLife puts two zeros after each sample, and filters by y[k] = GAIN (u[k] + u[k−1]) − POLE y[k−1].
# The second of each three outputs then obeys a filter at the input's own rate. The others follow from it.
_SECOND_GAIN, _SECOND_POLE = _GAIN * (1 - _POLE), _POLE**3
_OF_INPUT, _OF_SECOND = np.array([_GAIN / _POLE, 0, 0]), np.array([-1 / _POLE, 1, -_POLE])
_ANTI_ALIAS_HZ = 10.0  # flat where the counts filter passes anything, and 38 dB down at 30 Hz


def is_official(fs_hz: float) -> bool:
    return round(fs_hz, 4) in _FACTORS


def resampler(fs_hz: float) -> "ActiLifeResampler | CubicResampler":
    nominal = 10 * round(fs_hz / 10)
    if nominal in _FACTORS and abs(fs_hz / nominal - 1) <= _CLOCK_TOLERANCE:
        return ActiLifeResampler(*_FACTORS[nominal])
    return CubicResampler(fs_hz)


class ActiLifeResampler:
    """ActiLife's resampling to 30 Hz. It aliases, and is kept so because cut-points were fitted to it."""

    def __init__(self, up: int, down: int) -> None:
        self._up, self._down, self._second = up, down, np.zeros(3)

    def update(self, t_s: Floats, samples: Floats, offset: int) -> tuple[Floats, Floats]:
        """The new 30 Hz samples, after the times of those that completed them."""
        first = -offset * self._up % self._down
        if self._up == 1:
            return t_s[first :: self._down], samples[first :: self._down]
        count = len(range(first, 3 * len(t_s), self._down))
        times, kept = np.empty(count), np.empty((count, 3))
        _tripled(t_s, samples, first, self._down, self._second, times, kept)
        return times, kept


@compiled
def _tripled(
    t_s: Vector,
    samples: Matrix,
    due: int,
    down: int,
    second: Written[Vector],
    times: Written[Vector],
    kept: Written[Matrix],
) -> None:
    """Triples the rate, and keeps one sample in `down`, from the one that is `due`."""
    (u, v, w), made = second, 0
    for row in range(len(samples)):
        x, y, z = samples[row, 0], samples[row, 1], samples[row, 2]
        u = _SECOND_GAIN * x - u * _SECOND_POLE
        v = _SECOND_GAIN * y - v * _SECOND_POLE
        w = _SECOND_GAIN * z - w * _SECOND_POLE
        if due < 3:
            a, b = _OF_INPUT[due], _OF_SECOND[due]
            kept[made, 0], kept[made, 1], kept[made, 2] = x * a + u * b, y * a + v * b, z * a + w * b
            times[made] = t_s[row]
            made, due = made + 1, due + down
        due -= 3
    second[0], second[1], second[2] = u, v, w


class CubicResampler:
    """Any rate to 30 Hz: a low-pass, then a four-point cubic that runs two samples late to stay causal."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._state = np.zeros((2, 2, 3))
        self._last = np.zeros((3, 3))
        self._made = 0

    def update(self, t_s: Floats, samples: Floats, offset: int) -> tuple[Floats, Floats]:
        """The new 30 Hz samples, after the times of those that completed them."""
        if offset == 0:
            self._last[:] = samples[0]
        padded = np.concatenate((self._last, samples))
        if self._fs_hz > 30:
            sos = sections(4, _ANTI_ALIAS_HZ, self._fs_hz)
            if offset == 0:
                self._state = np.multiply.outer(steady_sections(sos), samples[0])
            filter_sections(sos, samples, self._state, padded[3:])
        self._last = padded[-3:].copy()
        times, kept = _interpolated(t_s, padded, self._fs_hz, offset, self._made)
        self._made += len(times)
        return times, kept


@compiled
def _interpolated(t_s: Vector, padded: Matrix, fs_hz: float, offset: int, made: int) -> tuple[Floats, Floats]:
    """`padded` begins three samples before `t_s`."""
    count = 0
    while (made + count) * fs_hz / 30 < offset + len(t_s):
        count += 1
    times, kept = np.empty(count), np.empty((count, 3))
    for index in range(count):
        position = (made + index) * fs_hz / 30
        row, u = int(position) - offset, position - int(position)
        times[index] = t_s[row]
        for axis in range(3):
            a, b = padded[row, axis], padded[row + 1, axis]
            c, d = padded[row + 2, axis], padded[row + 3, axis]
            outer = u * (u - 1) * (d * (u + 1) - a * (u - 2)) / 6
            kept[index, axis] = outer + (u + 1) * (u - 2) * (b * (u - 1) - c * u) / 2
    return times, kept
