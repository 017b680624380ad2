"""VQF without a magnetometer, in plain Python, for the systems that the `vqf` package has no wheel for.

Laidig & Seel 2023, Information Fusion 91, with its default parameters. The gyroscope is integrated into an
almost inertial frame, the acceleration is low-passed there, and the frame is tilted until that points up.
A Kalman filter takes the gyroscope's bias from rest, and in motion from the tilt that was needed.
"""

import math
from collections.abc import Sequence

import numpy as np

from ingest.block import Floats

Quaternion = tuple[float, float, float, float]
Vector = Sequence[float]

_GRAVITY_TAU_S = 3.0
_REST_TAU_S, _REST_S, _REST_RAD_S, _REST_MS2 = 0.5, 1.5, math.radians(2), 0.5
_MOST_BIAS_RAD_S = math.radians(2)
# Standard deviations of the bias, in deg/s. A measurement's is the one at which the estimate settles.
_AT_START, _IN_MOTION, _AT_REST, _DRIFT = 0.5, 0.1, 0.03, 0.1
_DRIFT_S = 100.0
_VERTICAL_WEIGHT = 1e-4  # motion does not show the bias about the vertical, which slowly goes to zero
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Vqf:
    """Gives the orientation at each sample, as a quaternion w, x, y, z whose heading is arbitrary."""

    def __init__(self, fs_hz: float) -> None:
        self._step_s = step_s = 1 / fs_hz
        self._integrated: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self._tilt: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self._gravity = _Smoother(_GRAVITY_TAU_S, step_s)
        self._rotation = _Smoother(_GRAVITY_TAU_S, step_s)  # delayed as gravity is, to explain its tilt
        self._gyr, self._acc = _Smoother(_REST_TAU_S, step_s), _Smoother(_REST_TAU_S, step_s)
        self._still_s = 0.0
        self._bias = _Bias(step_s)

    def update(self, gyr_rad_s: Floats, acc_ms2: Floats) -> Floats:
        found = list(map(self._step, gyr_rad_s.tolist(), acc_ms2.tolist()))
        return np.array(found).reshape(-1, 4)

    def _step(self, gyr: Vector, acc: Vector) -> Quaternion:
        usual = self._gyr.update(gyr)
        if math.dist(gyr, usual) >= _REST_RAD_S or max(map(abs, usual)) > _MOST_BIAS_RAD_S:
            self._still_s = 0.0
        bias = self._bias.rad_s
        x, y, z = gyr[0] - bias[0], gyr[1] - bias[1], gyr[2] - bias[2]
        if 0 < (rate := math.hypot(x, y, z)) < math.inf:
            half = rate * self._step_s / 2
            scale = math.sin(half) / rate
            self._integrated = _product(self._integrated, (math.cos(half), scale * x, scale * y, scale * z))
        if not any(acc):  # a missing sample
            return _product(self._tilt, self._integrated)

        moved = math.dist(acc, self._acc.update(acc)) >= _REST_MS2
        self._still_s = 0.0 if moved else self._still_s + self._step_s
        gravity = self._gravity.update(_times(_matrix(self._integrated), acc))
        x, y, z = _times(_matrix(self._tilt), gravity)
        size = math.hypot(x, y, z) or 1.0
        x, y, w = x / size, y / size, math.sqrt(max(z / size + 1, 0.0) / 2)
        upright = (w, y / (2 * w), -x / (2 * w), 0.0) if w > 1e-6 else (0.0, 1.0, 0.0, 0.0)
        self._tilt = _product(upright, self._tilt)
        orientation = _product(self._tilt, self._integrated)

        rotation = _matrix(orientation)
        slow = self._rotation.update((*rotation, *_times(rotation, bias)[:2]))
        if self._still_s >= _REST_S:
            self._bias.update(_AXES, usual, resting=True)
        else:
            seen = slow[9] - y / self._step_s, slow[10] + x / self._step_s, 0.0
            self._bias.update((slow[:3], slow[3:6], slow[6:9]), seen, resting=False)
        return orientation


class _Bias:
    """A Kalman filter for the gyroscope's bias. Its three measurements are independent, so taken in turn."""

    def __init__(self, step_s: float) -> None:
        self.rad_s: Vector = (0.0, 0.0, 0.0)
        self._drift = _DRIFT**2 * step_s / _DRIFT_S
        motion, rest = (sigma**4 / self._drift + sigma**2 for sigma in (_IN_MOTION, _AT_REST))
        self._noise = {False: (motion, motion, motion / _VERTICAL_WEIGHT), True: (rest, rest, rest)}
        self._covariance = (_AT_START**2,) * 3 + (0.0,) * 3

    def update(self, rows: Sequence[Vector], measured: Vector, *, resting: bool) -> None:
        xx, yy, zz, xy, xz, yz = self._covariance
        xx, yy, zz = (each + self._drift if each < _AT_START**2 else each for each in (xx, yy, zz))
        (x, y, z), dx, dy, dz = self.rad_s, 0.0, 0.0, 0.0
        for (a, b, c), value, noise in zip(rows, measured, self._noise[resting], strict=True):
            error = _limited(value - a * x - b * y - c * z) - a * dx - b * dy - c * dz
            px, py, pz = a * xx + b * xy + c * xz, a * xy + b * yy + c * yz, a * xz + b * yz + c * zz
            total = noise + a * px + b * py + c * pz
            kx, ky, kz = px / total, py / total, pz / total
            dx, dy, dz = dx + kx * error, dy + ky * error, dz + kz * error
            xx, yy, zz = xx - kx * px, yy - ky * py, zz - kz * pz
            xy, xz, yz = xy - kx * py, xz - kx * pz, yz - ky * pz
        self._covariance = xx, yy, zz, xy, xz, yz
        self.rad_s = _limited(x + dx), _limited(y + dy), _limited(z + dz)


class _Smoother:
    """A Butterworth low-pass of order 2, one sample at a time. For its first `tau_s` it gives the mean."""

    def __init__(self, tau_s: float, step_s: float) -> None:
        c = math.tan(math.sqrt(2) / (2 * tau_s) * step_s)
        d = c * c + math.sqrt(2) * c + 1
        self._terms = c * c / d, 2 * (c * c - 1) / d, (1 - math.sqrt(2) * c + c * c) / d
        self._tau_s, self._step_s, self._count = tau_s, step_s, 0
        self._sums: Vector = ()
        self._state: list[tuple[float, float]] = []

    def update(self, values: Vector) -> Vector:
        b, a1, a2 = self._terms
        if not self._state:
            self._count += 1
            self._sums = [s + x for s, x in zip(self._sums, values, strict=True)] if self._sums else values
            passed = [total / self._count for total in self._sums]
            if self._count * self._step_s >= self._tau_s:
                self._state = [(mean * (1 - b), mean * (b - a2)) for mean in passed]
            return passed
        passed, state = [], []
        for x, (first, second) in zip(values, self._state, strict=True):
            passed.append(y := b * x + first)
            state.append((2 * b * x - a1 * y + second, b * x - a2 * y))
        self._state = state
        return passed


def _limited(rad_s: float) -> float:
    return math.copysign(_MOST_BIAS_RAD_S, rad_s) if abs(rad_s) > _MOST_BIAS_RAD_S else rad_s


def _product(p: Quaternion, q: Quaternion) -> Quaternion:
    """Scaled to length 1, so that rounding errors do not build up."""
    (a, b, c, d), (e, f, g, h) = p, q
    w, x = a * e - b * f - c * g - d * h, a * f + b * e + c * h - d * g
    y, z = a * g - b * h + c * e + d * f, a * h + b * g - c * f + d * e
    size = math.hypot(w, x, y, z)
    return w / size, x / size, y / size, z / size


def _matrix(q: Quaternion) -> Vector:
    """The rotation matrix, row by row."""
    w, x, y, z = q
    return (
        1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y),
        2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x),
        2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y),
    )  # fmt: skip


def _times(matrix: Vector, vector: Vector) -> Vector:
    (a, b, c, d, e, f, g, h, i), (x, y, z) = matrix, vector
    return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z
