"""Tells from two strides where on the body a sensor is: their features, and a small network."""

import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.compiled import Cube, Matrix, Vector, Written, compiled, inlined
from stream_core.gait import harmonics
from stream_core.gait.harmonics import POINTS
from stream_core.gait.periods import Autocorrelation
from stream_core.gait.recent import RecentSignal
from stream_core.gait.tables import sort_known
from stream_core.shares import to_shares

GROUPS = ("trunk", "wrist", "thigh", "lower_leg")
CLASSES = (*GROUPS, "other")  # the last is a rhythm that is not gait, such as pedalling or shaking
WEIGHTS = Path(__file__).with_name("site_model.json")

RATE_HZ = 25.0
STRIDE_S = (0.52, 1.6)
MIN_SIMILARITY = 0.7
NEAR_BEST = 0.92  # two strides match about as well as one
MIN_SD_G = 0.06  # of the magnitude
GRAVITY_G = (0.6, 6.0)
RUNNING_STRIDE_S, RUNNING_SD_G = 0.9, 0.5
HARD_G = 1.8  # mean magnitude. A fast runner's pelvis reaches 1.65
_FLOOR_G = 0.02  # amplitudes are taken as logarithms, and under this they are noise
_HARMONICS, _APART = 8, 4  # of the stride: those that are used, and those that have features of their own
_FEATURES = 28


class Strides(NamedTuple):
    """Two strides, described so that the way the sensor is turned does not matter."""

    features: Floats
    running: bool
    hard: bool  # too much so for any trunk


def describe(trace: RecentSignal, autocorrelation: Autocorrelation, stop: int) -> Strides | None:
    """The last two strides before row `stop`, or `None` without a clear rhythm."""
    if trace.movement_g(stop - autocorrelation.length, stop) < MIN_SD_G:
        return None
    (periods,) = autocorrelation.periods(trace, [stop])
    periods = [p for p in periods if STRIDE_S[0] < p.samples / trace.fs_hz < STRIDE_S[1]]
    best = max((p.similarity for p in periods), default=0.0)
    if best < MIN_SIMILARITY:
        return None
    stride = next(p.samples for p in periods if p.similarity >= NEAR_BEST * best)
    points, waves = np.empty((POINTS, 3)), np.empty((_HARMONICS + 1, 8))
    harmonics.of_two_periods(trace.acc, stop - 1 - 2 * stride - trace.dropped, 2 * stride, points, waves)
    gravity_g = math.hypot(*waves[0, :3].tolist()) / 2
    if not GRAVITY_G[0] < gravity_g < GRAVITY_G[1]:
        return None
    features, stride_s = np.empty(_FEATURES), stride / trace.fs_hz
    mean_g, sd_g = _fill_features(points, waves, stride_s, gravity_g, features)
    return Strides(features, stride_s < RUNNING_STRIDE_S and sd_g > RUNNING_SD_G, mean_g > HARD_G)


@compiled
def _fill_features(
    points: Matrix, waves: Matrix, stride_s: float, gravity_g: float, features: Written[Vector]
) -> tuple[float, float]:
    """Gives the mean and SD of the magnitude too.

    The first features are logs: of the amplitudes of the vertical, the horizontal and the magnitude at each
    harmonic, of the stride's time, of gravity, and of the magnitude's mean, SD and three quantiles.
    """
    count, mean_g, variance = len(points), 0.0, 0.0
    sizes = np.empty(count)
    for i in range(count):
        sizes[i] = math.sqrt(
            points[i, 0] * points[i, 0] + points[i, 1] * points[i, 1] + points[i, 2] * points[i, 2]
        )
        mean_g += sizes[i] / count
    for i in range(count):
        variance += (sizes[i] - mean_g) * (sizes[i] - mean_g) / count
    parts, powers = _split(waves, gravity_g), np.zeros((_APART + 1, 3))
    for k in range(1, _HARMONICS + 1):
        row = min(k - 1, _APART)
        powers[row, 0] += parts[k, 6] * parts[k, 6] + parts[k, 7] * parts[k, 7]
        powers[row, 1] += _product(parts, k, k, -1.0)[0]
        powers[row, 2] += _power(sizes, 2 * k)
    sort_known(sizes, sizes)
    others = (
        stride_s,
        gravity_g,
        mean_g,
        math.sqrt(variance),
        sizes[count // 16],
        sizes[count // 2],
        sizes[-count // 16],
    )
    for i in range(powers.size):
        features[i] = math.log(math.sqrt(powers[i // 3, i % 3]) + _FLOOR_G)
    for i in range(len(others)):
        features[powers.size + i] = math.log(others[i] + _FLOOR_G)
    _fill_relations(parts, powers, features[powers.size + len(others) :])
    return float(mean_g), math.sqrt(variance)


@inlined
def _fill_relations(parts: Matrix, powers: Matrix, features: Vector) -> None:
    """How alike the horizontal's directions are, and how swing and lift are timed against the step.

    The trunk sways sideways once a stride and brakes twice. A limb does both in the plane of its swing.
    """
    for k in range(2, 4):
        a, b = _product(parts, 1, k, -1.0)
        features[k - 2] = math.sqrt(a * a + b * b) / (math.sqrt(powers[0, 1] * powers[k - 1, 1]) + 1e-3)
    a, b, c, d = parts[1, 6], parts[1, 7], parts[2, 6], parts[2, 7]
    squares = _product(parts, 1, 1, 1.0), (a * a - b * b, 2 * a * b)
    for i in range(2):
        real, imaginary = squares[i][0] * c + squares[i][1] * d, squares[i][1] * c - squares[i][0] * d
        size = math.sqrt(real * real + imaginary * imaginary) + 1e-4
        features[2 + i], features[4 + i] = real / size, imaginary / size


@inlined
def _split(waves: Matrix, gravity_g: float) -> Matrix:
    """Each harmonic's horizontal, in six columns, and the real and imaginary part of its vertical."""
    parts = np.zeros((len(waves), 8))
    for k in range(len(waves)):
        for column in range(6):
            parts[k, 6 + column // 3] += waves[k, column] * waves[0, column % 3] / (2 * gravity_g)
        for column in range(6):
            lift = parts[k, 6 + column // 3]
            parts[k, column] = waves[k, column] - lift * waves[0, column % 3] / (2 * gravity_g)
    return parts


@inlined
def _product(parts: Matrix, one: int, other: int, sign: float) -> tuple[float, float]:
    """The complex dot product of two harmonics' horizontals. A `sign` of −1 conjugates the other."""
    real = imaginary = 0.0
    for axis in range(3):
        a, b, c, d = parts[one, axis], parts[one, axis + 3], parts[other, axis], sign * parts[other, axis + 3]
        real, imaginary = real + (a * c - b * d), imaginary + (a * d + b * c)
    return real, imaginary


@inlined
def _power(values: Vector, cycles: int) -> float:
    """The squared amplitude of the wave that has these cycles in the values."""
    angle = 2 * math.pi * cycles / len(values)
    cos, sin, real, imaginary = math.cos(angle), math.sin(angle), 0.0, 0.0
    for value in values:
        real, imaginary = real * cos - imaginary * sin + value, real * sin + imaginary * cos
    return 4 * (real * real + imaginary * imaginary) / (len(values) * len(values))


class SiteNetwork(NamedTuple):
    """Several networks of one hidden layer. Their mean is less sure than each, where none has been taught."""

    hidden: Floats  # (network, unit, feature)
    hidden_bias: Floats
    output: Floats  # (network, class, unit)
    output_bias: Floats

    def probabilities(self, features: Floats) -> Floats:
        """For each of `CLASSES`."""
        return _probabilities(features, *self)


@compiled
def _probabilities(
    features: Vector, hidden: Cube, hidden_bias: Matrix, output: Cube, output_bias: Matrix
) -> Vector:
    mean = np.zeros(output.shape[1])
    for network in range(len(hidden)):
        units = _layer(features, hidden[network], hidden_bias[network], -math.inf)
        shares = _layer(units, output[network], output_bias[network], 0.0)
        to_shares(shares)
        for at in range(len(shares)):
            mean[at] += shares[at] / len(hidden)
    return mean


@inlined
def _layer(inputs: Vector, weights: Matrix, bias: Vector, floor: float) -> Vector:
    """The weighted sums of inputs, of which none counts for less than `floor`."""
    sums = np.empty(len(bias))
    for unit in range(len(bias)):
        total = bias[unit]
        for at in range(len(inputs)):
            total += weights[unit, at] * max(inputs[at], floor)
        sums[unit] = total
    return sums


@cache
def shipped() -> SiteNetwork:
    """Fitted by `python -m validation.site_fit`."""
    stored = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return SiteNetwork(*(np.array(stored[key]) for key in SiteNetwork._fields))
