"""The statistics of a span's acceleration from which its quality is judged."""

import math
from typing import NamedTuple

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, compiled, inlined

Triple = tuple[float, float, float]
_OfAxis = tuple[float, float, float, float]


class Moments(NamedTuple):
    """Of each axis, and the mean magnitude.

    >>> import numpy as np
    >>> moments = Moments.of(np.array([[0.0, 0.0, 1.0], [0.0, 0.0, -3.0]]))
    >>> moments.variances[2], moments.size, moments.pull
    (4.0, 2.0, 1.0)
    """

    means: Triple
    variances: Triple
    lows: Triple
    highs: Triple
    size: float

    @classmethod
    def of(cls, acc: Floats) -> "Moments":
        """Of one sample or more."""
        return cls(*_moments(acc))

    @property
    def pull(self) -> float:
        """The length of the mean vector."""
        return math.hypot(*self.means)

    @property
    def size_sd(self) -> float:
        """The standard deviation of the magnitude."""
        return math.sqrt(max(sum(self.variances) + self.pull**2 - self.size**2, 0.0))


@compiled
def _moments(acc: Matrix) -> tuple[Triple, Triple, Triple, Triple, float]:
    total = 0.0
    for row in range(len(acc)):
        total += math.sqrt(acc[row, 0] * acc[row, 0] + acc[row, 1] * acc[row, 1] + acc[row, 2] * acc[row, 2])
    x, y, z = _of_axis(acc[:, 0]), _of_axis(acc[:, 1]), _of_axis(acc[:, 2])
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2]), (x[3], y[3], z[3]), total / len(acc)


@inlined
def _of_axis(values: Vector) -> _OfAxis:
    """The mean, variance, least and most. Squares about the first value keep a small spread accurate."""
    total = squares = 0.0
    first = low = high = values[0]
    for row in range(len(values)):
        value = values[row]
        total, squares = total + value, squares + (value - first) * (value - first)
        low, high = min(low, value), max(high, value)
    mean = total / len(values)
    variance = max(squares / len(values) - (mean - first) * (mean - first), 0.0)
    return float(mean), float(variance), float(low), float(high)
