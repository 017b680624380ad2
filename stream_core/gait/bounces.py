"""Finds each rise and fall of the trunk, by band-passing the acceleration along gravity."""

import cmath
import math
from functools import lru_cache

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, inlined
from stream_core.filters import bilinear

GRAVITY_S = 1.0  # time constant of the direction of gravity
HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ = 0.5, 1.0, 3.0
FAINT_G = 0.004  # the step that brings the feet together, or one of a pivot, hardly lifts the body
FLOOR_G = 0.012  # of the filtered signal: above the sway of standing, below a frail walk
STEP_S = (0.18, 1.25)  # from one bounce to the next

# The columns of a table of bounces.
POSITION = 0  # where the filtered signal falls through zero
SAMPLE = 1  # the row that showed it
HEIGHT_G = 2  # of the crest before it


@inlined
def delay(period: float, fs_hz: float) -> float:
    """How long after the peak of a sine its bounce comes. Both times are in samples."""
    hz = fs_hz / math.pi * math.tan(math.pi / period)  # as the bilinear transform warps it
    low = hz / LOW_PASS_HZ
    lag = math.atan(hz / LEAK_HZ) + math.atan2(math.sqrt(2) * low, 1 - low * low)
    return period * (0.25 + (lag - math.atan(HIGH_PASS_HZ / hz)) / (2 * math.pi))


@lru_cache(maxsize=64)
def band_pass(fs_hz: float) -> Floats:
    """Its b and a, as two rows. It falls off from 1 Hz, which removes the harmonics of slow walking.

    The faster steps of running lose most of their size to it, and can afford to.
    """
    high, leak, low = (2 * math.pi * hz for hz in (HIGH_PASS_HZ, LEAK_HZ, LOW_PASS_HZ))
    poles = [-high, -leak, low * cmath.rect(1, 0.75 * math.pi), low * cmath.rect(1, -0.75 * math.pi)]
    return np.array(bilinear(leak * low**2, 1, np.array(poles), fs_hz))


@inlined
def find(acc: Matrix, first: int, fs_hz: float, band: Matrix, state: Vector) -> Matrix:
    """The bounces in the next rows, which begin with number `first`.

    `state` is gravity, the filter's four delays, its last value and its crest.
    """
    bounces, decay = np.empty((len(acc) // 2 + 1, 3)), math.exp(-1 / (GRAVITY_S * fs_hz))
    b0, b1, b2, b3, b4 = band[0, 0], band[0, 1], band[0, 2], band[0, 3], band[0, 4]
    a1, a2, a3, a4 = band[1, 1], band[1, 2], band[1, 3], band[1, 4]
    u, v, w, last_g, crest_g = state[0], state[1], state[2], state[7], state[8]
    d1, d2, d3, d4 = state[3], state[4], state[5], state[6]
    count = 0
    for i in range(len(acc)):
        x, y, z = acc[i, 0], acc[i, 1], acc[i, 2]
        u, v, w = decay * u + x, decay * v + y, decay * w + z
        lift_g = (u * x + v * y + w * z) / math.sqrt(u * u + v * v + w * w + 1e-12) - 1
        value_g = d1 + b0 * lift_g
        d1, d2 = d2 + lift_g * b1 - value_g * a1, d3 + lift_g * b2 - value_g * a2
        d3, d4 = d4 + lift_g * b3 - value_g * a3, lift_g * b4 - value_g * a4
        if value_g > crest_g:
            crest_g = value_g
        elif value_g <= 0 < last_g:
            if crest_g > FAINT_G:
                bounces[count, POSITION] = first + i - value_g / (value_g - last_g)
                bounces[count, SAMPLE], bounces[count, HEIGHT_G] = first + i, crest_g
                count += 1
            crest_g = 0.0
        last_g = value_g
    state[0], state[1], state[2], state[7], state[8] = u, v, w, last_g, crest_g
    state[3], state[4], state[5], state[6] = d1, d2, d3, d4
    return bounces[:count]
