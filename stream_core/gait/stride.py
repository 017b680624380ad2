"""The shape of one stride of the trunk: two steps, from mid-flight to mid-flight."""

import math
from operator import add
from typing import NamedTuple

import numpy as np

from ingest.block import Floats

POINTS = 128
GRID = (np.arange(POINTS) + 0.5) / POINTS
SMOOTHING = 0.03  # SD of a Gaussian, as a share of the stride: about 21 ms, or −3 dB at 6 Hz
EDGE_BW = 0.2  # body weight is crossed over this range, so that the time above it is not a whole count

_GAUSSIAN = np.exp(-2 * (math.pi * SMOOTHING * np.arange(POINTS // 2 + 1)) ** 2)
# As matrices, since calling an FFT takes longer than multiplying by so few rows.
_FOURIER = np.fft.rfft(np.eye(POINTS), axis=0)
_HARMONICS = np.concatenate([_FOURIER[:7].real, _FOURIER[:7].imag]) * (2 / POINTS)
_SMOOTH = np.ascontiguousarray(np.fft.irfft(_FOURIER * _GAUSSIAN[:, None], axis=0))
_MEAN_AND_MOMENT = np.column_stack([np.ones(POINTS // 2), (2 * GRID)[: POINTS // 2]]) * (2 / POINTS)
_SCALES, _SHIFTS = np.array([[1.0], [1 / EDGE_BW], [1.0]]), np.array([[0.0], [0.5 - 1 / EDGE_BW], [0.0]])


class Stride:
    """Over a whole stride the body's acceleration averages zero, so the mean is gravity.

    That gives the vertical, and the reading that stands for body weight. Forces are in units of that reading.
    Amplitudes stay in g: an offset or a cut-off peak moves the mean without changing their scale.
    """

    def __init__(self, acc: Floats) -> None:
        """`acc` is the signal at the points of `GRID`."""
        self._acc, parts = acc, _HARMONICS.dot(acc).tolist()
        x, y, z = parts[0]
        total = math.hypot(x, y, z) + 1e-11
        self.gravity_g = total / 2
        self._up = x, y, z = x / total, y / total, z / total
        along = [a * x + b * y + c * z for a, b, c in parts]
        squares = [a * a + b * b + c * c for a, b, c in parts]
        vertical = list(map(complex, along[:7], along[7:]))
        power = list(map(add, squares[:7], squares[7:]))
        across = [max(power[k] - abs(vertical[k]) ** 2, 0.0) for k in (2, 4)]

        self.harmonics: list[complex] = [value / self.gravity_g for value in vertical[2::2]]
        """The vertical force at one, two and three times the step rate."""
        self.bounce = abs(vertical[2])
        """The vertical amplitude at the step rate."""
        self.braking = math.sqrt(sum(across))
        """The horizontal amplitude at once and twice the step rate. Sideways sway has none."""
        self.swing = math.sqrt(power[1])
        """The amplitude at the stride rate: small on the trunk, large on a limb."""
        self.limp = math.hypot(abs(vertical[1]), abs(vertical[3]), abs(vertical[5]))
        """The vertical amplitude that differs between the two steps."""

    def loads(self) -> list["Load"]:
        """How each of the two steps carries the body."""
        parts = _SMOOTH.dot(self._acc.dot(self._up)) / self.gravity_g * _SCALES + _SHIFTS
        cut = parts[:2]  # the force up to body weight, and whether it is above that. The third is all of it
        np.minimum(np.maximum(cut, 0.0, out=cut), 1.0, out=cut)
        sums = parts.reshape(6, -1).dot(_MEAN_AND_MOMENT).tolist()
        return [
            Load(loaded, above, moment / (loaded + 1e-9), whole)
            for (loaded, moment), (above, _), (whole, _) in (sums[::2], sums[1::2])
        ]


class Load(NamedTuple):
    """Shares of the mean step. The force is cut off at body weight, so an impact spike does not count."""

    loaded: float  # the mean of that force
    above: float  # the time above body weight
    centre: float  # its centroid, from the start of the step
    impulse: float  # the mean of the whole force: how long a step this one pays for
