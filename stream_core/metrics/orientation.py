"""Finds which way is up on the sensor's axes, and checks that by whether vertical acceleration averages 0."""

import math

import numpy as np

from ingest.block import GRAVITY_MS2, Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined
from stream_core.filters import low_pass
from stream_core.metrics.magnitude import mean
from stream_core.metrics.vqf import Vqf

CUTOFF_HZ = 0.25  # under the slowest arm swing, about 0.6 Hz, yet follows a new posture in 2 s
_NOTHING_MS2 = 1e-6  # rounding error, which the cube root in EEact would raise into view

ENMO, VERTICAL, HORIZONTAL = range(3)
"""The columns of body acceleration, in m/s²: signed ENMO, the part along gravity without it, and the rest."""

FASTEST_RAD_S = 70.0  # 4000°/s, the widest range of a body-worn gyroscope: anything faster is in deg/s
_STILL_MS2 = 0.3
_SAG_MS2 = 0.5  # the vertical that is lost to a tilt error of 18°
_ROUGH_MS2 = 0.3  # 14°, or a poor calibration
_LOST_MS2 = 1.5  # 32°: the error in VA is then as large as VA
_SPEED_CHANGE_MS = 1.5  # in vertical speed between the ends of a stretch, as in running
_NO_GRAVITY_MS2 = (-0.5 * GRAVITY_MS2, 2 * GRAVITY_MS2)  # a swinging limb adds up to 1 g of its own


class LowPass:
    """Writes a run's body acceleration, with up where the low-passed signal points. It lags in a turn."""

    def __init__(self, fs_hz: float) -> None:
        # Only the direction is used, so a zero state gives a mean of the samples so far. A steady
        # state would take the first sample for gravity, even in the middle of a footfall.
        (self._b, self._a), self._state = low_pass(2, CUTOFF_HZ, fs_hz), np.zeros((2, 3))

    def update(self, acc: Floats, body: Floats) -> None:
        _split_by_low_pass(acc, self._b, self._a, self._state, GRAVITY_MS2, body)


class Fusion:
    """Writes a run's body acceleration, by VQF (Laidig & Seel 2023)."""

    def __init__(self, fs_hz: float) -> None:
        self._filter = Vqf(fs_hz)

    def update(self, acc: Floats, gyr: Floats, body: Floats) -> None:
        _split(acc, self._filter.update(gyr, acc * GRAVITY_MS2), GRAVITY_MS2, body)


@compiled
def _split_by_low_pass(
    acc: Matrix, b: Vector, a: Vector, state: Written[Matrix], gravity_ms2: float, body: Written[Matrix]
) -> None:
    (b0, b1, b2), (_, a1, a2), (x1, y1, z1), (x2, y2, z2) = b, a, state[0], state[1]
    for row in range(len(body)):
        x, y, z = acc[row, 0], acc[row, 1], acc[row, 2]
        u, v, w = x1 + b0 * x, y1 + b0 * y, z1 + b0 * z
        x1, y1, z1 = x2 + x * b1 - u * a1, y2 + y * b1 - v * a1, z2 + z * b1 - w * a1
        x2, y2, z2 = x * b2 - u * a2, y * b2 - v * a2, z * b2 - w * a2
        body[row, ENMO], body[row, VERTICAL], body[row, HORIZONTAL] = _parts(x, y, z, u, v, w, gravity_ms2)
    state[0, 0], state[0, 1], state[0, 2], state[1, 0], state[1, 1], state[1, 2] = x1, y1, z1, x2, y2, z2


@compiled
def _split(acc: Matrix, up: Matrix, gravity_ms2: float, body: Written[Matrix]) -> None:
    for row in range(len(body)):
        x, y, z, u, v, w = acc[row, 0], acc[row, 1], acc[row, 2], up[row, 0], up[row, 1], up[row, 2]
        body[row, ENMO], body[row, VERTICAL], body[row, HORIZONTAL] = _parts(x, y, z, u, v, w, gravity_ms2)


@inlined
def _parts(
    x: float, y: float, z: float, u: float, v: float, w: float, gravity_ms2: float
) -> tuple[float, float, float]:
    """The body acceleration of a sample x, y, z, given a vector u, v, w of any length that points up."""
    enmo = (math.sqrt(x * x + y * y + z * z) - 1) * gravity_ms2
    length = max(math.sqrt(u * u + v * v + w * w), 1e-100)
    u, v, w = u / length, v / length, w / length
    along = x * u + y * v + z * w
    x, y, z = x - along * u, y - along * v, z - along * w
    vertical, horizontal = (along - 1) * gravity_ms2, math.sqrt(x * x + y * y + z * z) * gravity_ms2
    return (
        enmo,
        vertical if abs(vertical) >= _NOTHING_MS2 else 0.0,
        horizontal if horizontal >= _NOTHING_MS2 else 0.0,
    )


def fusion_fails(plain: Floats, fused: Floats, turn_rad_s: Floats) -> bool:
    """Whether fusion loses gravity that the accelerometer sees, or finds movement that nothing explains.

    `plain` (low-passed) and `fused` are rows of body acceleration.
    """
    if mean(fused[:, VERTICAL]) < min(mean(plain[:, VERTICAL]), 0) - _SAG_MS2:
        return True
    plain_h, fused_h = mean(plain[:, HORIZONTAL]), mean(fused[:, HORIZONTAL])
    if abs(fused_h - plain_h) <= _STILL_MS2:
        return False
    still = plain_h < _STILL_MS2 and plain[:, VERTICAL].std() < _STILL_MS2
    return bool(still or not turn_rad_s.any())


def va_flags(va_ms2: Floats, length_s: float, fused: bool) -> list[str]:
    """The flag that the mean of VA calls for, if any. People stay near the ground, so it should be zero."""
    bias, slack = mean(va_ms2), _SPEED_CHANGE_MS / max(length_s, 1)
    if not _NO_GRAVITY_MS2[0] < bias < _NO_GRAVITY_MS2[1] or (not fused and bias < -_LOST_MS2 - slack):
        return ["vertical_unknown"]
    return ["orientation_rough"] if not fused and abs(bias) > _ROUGH_MS2 + slack else []
