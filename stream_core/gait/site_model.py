"""Tells from two strides where on the body a sensor is: their features, and a small network."""

import json
import math
from functools import cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.gait import harmonics
from stream_core.gait.harmonics import POINTS
from stream_core.gait.periods import Autocorrelation
from stream_core.gait.step import RecentSignal
from stream_core.metrics.magnitude import magnitude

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
    points, waves = np.empty((POINTS, 3)), np.empty((9, 8))
    harmonics.of_two_periods(trace.acc, stop - 1 - 2 * stride - trace.dropped, 2 * stride, points, waves)
    (x, y, z, *_), *moving = waves[:, :6].tolist()
    gravity_g = math.hypot(x, y, z) / 2
    if not GRAVITY_G[0] < gravity_g < GRAVITY_G[1]:
        return None
    up = [part / (2 * gravity_g) for part in (x, y, z)]
    size_powers, (mean_g, sd_g, *quantiles_g) = _of_magnitude(magnitude(points))
    amplitudes, relations = _of_harmonics(moving, up, size_powers)
    stride_s = stride / trace.fs_hz
    sizes = *amplitudes, stride_s, gravity_g, mean_g, sd_g, *quantiles_g
    features = np.array([math.log(size + _FLOOR_G) for size in sizes] + relations)
    return Strides(features, stride_s < RUNNING_STRIDE_S and sd_g > RUNNING_SD_G, mean_g > HARD_G)


def _of_magnitude(sizes: Floats) -> tuple[list[float], list[float]]:
    """The power of its first eight harmonics of the stride. Its mean, its SD and three quantiles."""
    mean, *waves = (np.fft.rfft(sizes)[:17:2] / (POINTS // 2)).tolist()
    sizes = np.sort(sizes)
    quantiles = [sizes.item(at) for at in (POINTS // 16, POINTS // 2, -POINTS // 16)]
    sizes -= (mean_g := mean.real / 2)
    return [abs(wave) ** 2 for wave in waves], [mean_g, math.sqrt(sizes.dot(sizes) / POINTS), *quantiles]


def _of_harmonics(
    waves: list[list[float]], up: list[float], size_powers: list[float]
) -> tuple[list[float], list[float]]:
    """The amplitudes of the vertical, the horizontal and the magnitude, and how the harmonics are related."""
    (x, y, z), vertical, level, powers = up, [], [], []
    for wave, size_power in zip(waves, size_powers, strict=True):
        lift, (a, b, c) = harmonics.along(wave, up), harmonics.by_axis(wave)
        a, b, c = a - lift * x, b - lift * y, c - lift * z
        vertical.append(lift)
        level.append((a, b, c))
        powers.append((abs(lift) ** 2, abs(a) ** 2 + abs(b) ** 2 + abs(c) ** 2, size_power))
    higher = map(sum, zip(*powers[4:], strict=True))
    amplitudes = list(map(math.sqrt, chain(*powers[:4], higher)))
    # The trunk sways sideways once a stride and brakes twice. A limb does both in the plane of its swing.
    a, b, c = level[0]
    alike = [
        abs(a * d.conjugate() + b * e.conjugate() + c * f.conjugate())
        / (math.sqrt(powers[0][1] * power) + 1e-3)
        for (d, e, f), (_, power, _) in zip(level[1:3], powers[1:3], strict=True)
    ]
    timings = (square * vertical[1].conjugate() for square in (a * a + b * b + c * c, vertical[0] ** 2))
    swing, bounce = (timing / (abs(timing) + 1e-4) for timing in timings)
    return amplitudes, [*alike, swing.real, bounce.real, swing.imag, bounce.imag]


class SiteNetwork(NamedTuple):
    """Several networks of one hidden layer. Their mean is less sure than each, where none has been taught."""

    hidden: Floats  # (network, unit, feature)
    hidden_bias: Floats
    output: Floats  # (network, class, unit)
    output_bias: Floats

    def probabilities(self, features: Floats) -> Floats:
        """For each of `CLASSES`."""
        units = np.maximum(np.matvec(self.hidden, features) + self.hidden_bias, 0.0)
        scores = np.matvec(self.output, units) + self.output_bias
        odds = np.exp(scores - np.maximum.reduce(scores, 1, keepdims=True))
        mean: Floats = np.add.reduce(odds / np.add.reduce(odds, 1, keepdims=True)) / len(odds)
        return mean


@cache
def shipped() -> SiteNetwork:
    """Fitted by `python -m validation.site_fit`."""
    stored = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return SiteNetwork(*(np.array(stored[key]) for key in SiteNetwork._fields))
