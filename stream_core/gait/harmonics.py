"""The harmonics of a stretch of acceleration, resampled to a fixed number of points.

A stretch is given by its `start` and `length` in the rows of `acc`, and both may have a fraction. A harmonic
is six columns: the real parts of its complex amplitude along x, y and z, and then the imaginary parts.
"""

import math
from collections.abc import Sequence

import numpy as np

from ingest.compiled import Matrix, Written, compiled, inlined

POINTS = 128
TINY_G = 1e-11  # added to a size that is divided by

_HALF = POINTS // 2
_COS, _SIN = (wave(2 * math.pi / POINTS * np.arange(POINTS)) for wave in (np.cos, np.sin))
_Harmonic = tuple[float, float, float, float, float, float]


def along(harmonic: Sequence[float], direction: Sequence[float]) -> complex:
    (a, b, c, d, e, f), (x, y, z) = harmonic, direction
    return complex(a * x + b * y + c * z, d * x + e * y + f * z)


@inlined
def of_stride(
    acc: Matrix, start: float, length: float, points: Matrix, waves: Matrix
) -> tuple[float, float, float]:
    """Fills `points`, and `waves` with five or more harmonics of the stretch, from twice its mean up.

    Over a stride the mean is gravity. Gives its size, and the amplitudes along it at once and twice the
    step rate.
    """
    _resample(acc, start, length, 0.5, points)
    folded = np.empty((POINTS, 3))  # the halves' sum has the even harmonics, and their difference the odd
    for point in range(_HALF):
        for axis in range(3):
            early, late = points[point, axis], points[_HALF + point, axis]
            folded[point, axis], folded[_HALF + point, axis] = (early + late) / 2, (early - late) / 2
    for k in range(len(waves)):
        harmonic = _harmonic(folded, k % 2, k)
        for column in range(6):
            waves[k, column] = harmonic[column]
    x, y, z = waves[0, 0], waves[0, 1], waves[0, 2]
    total = math.sqrt(x * x + y * y + z * z) + TINY_G
    return float(total / 2), float(_along_mean(waves, 2) / total), float(_along_mean(waves, 4) / total)


@compiled
def of_two_periods(
    acc: Matrix, start: float, length: float, points: Written[Matrix], waves: Written[Matrix]
) -> None:
    """Fills `points`, and `waves` with the mean harmonics of the stretch's halves, from twice their mean up.

    Two more columns hold the power that the halves share, and their mean power.
    """
    _resample(acc, start, length, 0.0, points)
    for k in range(len(waves)):
        old = _harmonic(points, 0, 2 * k)
        new = _harmonic(points, 1, 2 * k)
        shared = power = 0.0
        for column in range(6):
            waves[k, column] = (old[column] + new[column]) / 2
            shared += old[column] * new[column]
            power += old[column] * old[column] + new[column] * new[column]
        waves[k, 6], waves[k, 7] = shared, power / 2


@inlined
def _resample(acc: Matrix, start: float, length: float, shift: float, points: Matrix) -> None:
    """By linear interpolation. The first point lies `shift` of their spacing after the start."""
    first = int(start)
    for point in range(POINTS):
        position = (point + shift) / POINTS * length + (start - first)
        row, part = first + int(position), position - int(position)
        for axis in range(3):
            low = acc[row, axis]
            points[point, axis] = low + (acc[row + 1, axis] - low) * part


@inlined
def _harmonic(points: Matrix, half: int, cycles: int) -> _Harmonic:
    """Over the first or second half of the points, of the wave that has these cycles in both."""
    a = b = c = d = e = f = 0.0
    for at in range(_HALF):
        turn, point = cycles * at % POINTS, half * _HALF + at
        cos, sin, x, y, z = _COS[turn], _SIN[turn], points[point, 0], points[point, 1], points[point, 2]
        a, b, c, d, e, f = a + x * cos, b + y * cos, c + z * cos, d - x * sin, e - y * sin, f - z * sin
    scale = 2 / _HALF
    return a * scale, b * scale, c * scale, d * scale, e * scale, f * scale


@inlined
def _along_mean(waves: Matrix, k: int) -> float:
    """A harmonic's amplitude along the mean, times the size of the first row."""
    x, y, z = waves[0, 0], waves[0, 1], waves[0, 2]
    real = waves[k, 0] * x + waves[k, 1] * y + waves[k, 2] * z
    imaginary = waves[k, 3] * x + waves[k, 4] * y + waves[k, 5] * z
    return math.sqrt(real * real + imaginary * imaginary)
