"""Each rise and fall of the trunk, whichever way the sensor is worn."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from stream_core.filters import Filter, bilinear

GRAVITY_S = 1.0  # time constant of the direction of gravity
HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ = 0.5, 1.0, 3.0
FLOOR_G = 0.012  # of the filtered signal: above the sway of standing, below a frail walk


class Bounce(NamedTuple):
    position: float  # where the filtered signal falls through zero
    seen: int  # the sample that showed it
    height_g: float  # of the crest before it


class Bounces:
    """Band-passes the acceleration along gravity, so that one crest is left of each step.

    The filter falls off from 1 Hz, which removes the harmonics of slow walking. The faster steps of running
    lose most of their size to it, and can afford to.
    """

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz, self._band = fs_hz, Filter(*_band_pass(fs_hz))
        self._mean = Filter(np.ones(1), np.array([1.0, -math.exp(-1 / (GRAVITY_S * fs_hz))]))
        self._count, self._last_g, self._crest_g = 0, 0.0, 0.0

    def update(self, acc: Floats) -> list[Bounce]:
        up = self._mean.update(acc)
        along, square = (up * acc).T, (up * up).T
        vertical = (along[0] + along[1] + along[2]) / np.sqrt(square[0] + square[1] + square[2] + 1e-12)
        bounces, last_g, crest_g = [], self._last_g, self._crest_g
        for index, value_g in enumerate(self._band.update(vertical - 1).tolist(), self._count):
            if value_g > crest_g:
                crest_g = value_g
            elif value_g <= 0 < last_g:
                if crest_g > FLOOR_G:
                    bounces.append(Bounce(index - value_g / (value_g - last_g), index, crest_g))
                crest_g = 0.0
            last_g = value_g
        self._count, self._last_g, self._crest_g = self._count + len(acc), last_g, crest_g
        return bounces

    def delay(self, period: float) -> float:
        """How long after the peak of a sine its `Bounce` comes. Both times are in samples."""
        hz = self._fs_hz / math.pi * math.tan(math.pi / period)  # as the bilinear transform warps it
        low = hz / LOW_PASS_HZ
        lag = math.atan(hz / LEAK_HZ) + math.atan2(math.sqrt(2) * low, 1 - low**2)
        return period * (0.25 + (lag - math.atan(HIGH_PASS_HZ / hz)) / (2 * math.pi))


@lru_cache(maxsize=64)
def _band_pass(fs_hz: float) -> tuple[Floats, Floats]:
    high, leak, low = (2 * math.pi * hz for hz in (HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ))
    poles = [-high, -leak, low * cmath.rect(1, 0.75 * math.pi), low * cmath.rect(1, -0.75 * math.pi)]
    return bilinear(leak * low**2, 1, np.array(poles), fs_hz)
