"""Tells from two strides where on the body a sensor is: their features, and a small network."""

import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.gait.limb import GRID, POINTS, Autocorrelation
from stream_core.gait.step import RecentSignal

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
    acc = trace.rows(stop - autocorrelation.length, stop)
    if np.sqrt((acc * acc).sum(axis=1)).std() < MIN_SD_G:
        return None
    periods = [p for p in autocorrelation.periods(acc) if STRIDE_S[0] < p.samples / trace.fs_hz < STRIDE_S[1]]
    best = max((p.similarity for p in periods), default=0.0)
    if best < MIN_SIMILARITY:
        return None
    stride = next(p.samples for p in periods if p.similarity >= NEAR_BEST * best)
    acc = trace.resample(stop - 1 - 2 * stride, 2 * stride, GRID)
    size = np.sqrt((acc * acc).sum(axis=1))
    waves = np.fft.rfft(np.column_stack((acc, size)), axis=0)[:17:2] / POINTS  # harmonics of the stride
    gravity_g = math.hypot(*waves[0, :3].real) / 2
    if not GRAVITY_G[0] < gravity_g < GRAVITY_G[1]:
        return None
    up = waves[0, :3].real / (2 * gravity_g)
    vertical = (waves[1:, :3] * up).sum(axis=1)
    level = waves[1:, :3] - vertical[:, None] * up
    power = np.column_stack((abs(vertical) ** 2, (abs(level) ** 2).sum(axis=1), abs(waves[1:, 3]) ** 2))
    amplitudes = np.sqrt(np.vstack((power[:4], power[4:].sum(axis=0)))).ravel()
    # The trunk sways sideways once a stride and brakes twice. A limb does both in the plane of its swing.
    alike = abs((level[0] * level[1:3].conj()).sum(axis=1)) / (np.sqrt(power[0, 1] * power[1:3, 1]) + 1e-3)
    swing = (level[0] * level[0]).sum()
    timing = np.array([swing, vertical[0] ** 2]) * vertical[1].conjugate()
    timing /= abs(timing) + 1e-4
    low, middle, high = np.sort(size)[[POINTS // 8, POINTS, -POINTS // 8]]
    stride_s, sd_g = stride / trace.fs_hz, float(size.std())
    sizes = np.array([*amplitudes, stride_s, gravity_g, size.mean(), sd_g, low, middle, high])
    features = np.concatenate((np.log(sizes + _FLOOR_G), alike, timing.real, timing.imag))
    return Strides(features, stride_s < RUNNING_STRIDE_S and sd_g > RUNNING_SD_G, bool(size.mean() > HARD_G))


class SiteNetwork(NamedTuple):
    """Several networks of one hidden layer. Their mean is less sure than each, where none has been taught."""

    hidden: Floats  # (network, unit, feature)
    hidden_bias: Floats
    output: Floats  # (network, class, unit)
    output_bias: Floats

    def probabilities(self, features: Floats) -> Floats:
        """For each of `CLASSES`."""
        units = np.maximum((self.hidden * features).sum(axis=2) + self.hidden_bias, 0.0)
        scores = (self.output * units[:, None]).sum(axis=2) + self.output_bias
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        mean: Floats = (odds / odds.sum(axis=1, keepdims=True)).mean(axis=0)
        return mean


@cache
def shipped() -> SiteNetwork:
    """Fitted by `python -m validation.site_fit`."""
    stored = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return SiteNetwork(*(np.array(stored[key]) for key in SiteNetwork._fields))
