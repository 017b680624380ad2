"""VQF without a magnetometer, which would only fix the heading.

Laidig & Seel 2023, Information Fusion 91, with its default parameters. The gyroscope is integrated into an
almost inertial frame, the acceleration is low-passed there, and the frame is tilted until that points up.
A Kalman filter takes the gyroscope's bias from rest, and in motion from the tilt that was needed.
"""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined

_Three = tuple[float, float, float]
_Quaternion = tuple[float, float, float, float]
_Rotation = tuple[_Three, _Three, _Three]

_GRAVITY_TAU_S = 3.0
_REST_TAU_S, _REST_S, _REST_RAD_S, _REST_MS2 = 0.5, 1.5, math.radians(2), 0.5
_MOST_BIAS_RAD_S = math.radians(2)
# Standard deviations of the bias, in deg/s. A measurement's is the one at which the estimate settles.
_AT_START, _IN_MOTION, _AT_REST, _DRIFT = 0.5, 0.1, 0.03, 0.1
_DRIFT_S = 100.0
_VERTICAL_WEIGHT = 1e-4  # motion does not show the bias about the vertical, which slowly goes to zero
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)

# Where each part of the state starts. The covariance is xx, yy, zz, xy, xz, yz.
_INTEGRATED, _TILT, _BIAS, _COVARIANCE, _STILL_S, _TURNS, _PULLS = 0, 4, 8, 11, 17, 18, 19
# The same for the signals that are smoothed. The rotation is delayed as gravity is, to explain its tilt.
_GYR, _ACC, _GRAVITY, _ROTATION, _TURNED_BIAS, _SMOOTHED = 0, 3, 6, 9, 18, 21


class Vqf:
    """Gives the unit vector that points up at each sample, on the sensor's axes."""

    def __init__(self, fs_hz: float) -> None:
        self._step_s = 1 / fs_hz
        self._state, self._smoothers = np.zeros(_PULLS + 1), np.zeros((_SMOOTHED, 2))
        self._state[[_INTEGRATED, _TILT]], self._state[_COVARIANCE : _COVARIANCE + 3] = (
            1,
            _AT_START * _AT_START,
        )

    def update(self, gyr_rad_s: Floats, acc_ms2: Floats) -> Floats:
        return _track(gyr_rad_s, acc_ms2, self._step_s, self._state, self._smoothers)


@compiled
def _track(
    gyr: Matrix, acc: Matrix, step_s: float, state: Written[Vector], smoothers: Written[Matrix]
) -> Floats:
    up, fast, slow = (
        np.empty((len(gyr), 3)),
        _smoother(_REST_TAU_S, step_s),
        _smoother(_GRAVITY_TAU_S, step_s),
    )
    integrated, tilt, bias = _four(state, _INTEGRATED), _four(state, _TILT), _three(state, _BIAS)
    for row in range(len(gyr)):
        turn, pull = _three(gyr[row], 0), _three(acc[row], 0)
        state[_TURNS] += 1
        usual = _smoothed(turn, smoothers, _GYR, float(state[_TURNS]), fast)
        if _length(_less(turn, usual)) >= _REST_RAD_S or _limited(usual) != usual:
            state[_STILL_S] = 0.0
        integrated = _turned(integrated, _less(turn, bias), step_s)
        if pull == (0.0, 0.0, 0.0):  # a missing sample
            up[row, 0], up[row, 1], up[row, 2] = _matrix(_product(tilt, integrated))[2]
            continue

        state[_PULLS] = count = float(state[_PULLS]) + 1
        moved = _length(_less(pull, _smoothed(pull, smoothers, _ACC, count, fast))) >= _REST_MS2
        state[_STILL_S] = 0.0 if moved else state[_STILL_S] + step_s
        gravity = _smoothed(_times(_matrix(integrated), pull), smoothers, _GRAVITY, count, slow)
        tilt, lean_x, lean_y = _upright(tilt, gravity)
        rotation = _matrix(_product(tilt, integrated))
        up[row, 0], up[row, 1], up[row, 2] = rotation[2]

        delayed = (
            _smoothed(rotation[0], smoothers, _ROTATION, count, slow),
            _smoothed(rotation[1], smoothers, _ROTATION + 3, count, slow),
            _smoothed(rotation[2], smoothers, _ROTATION + 6, count, slow),
        )
        x, y, _ = _smoothed(_times(rotation, bias), smoothers, _TURNED_BIAS, count, slow)
        resting = state[_STILL_S] >= _REST_S
        seen = usual if resting else (x - lean_y / step_s, y + lean_x / step_s, 0.0)
        bias = _filtered_bias(bias, state, _AXES if resting else delayed, seen, resting, step_s)
    for index in range(4):
        state[_INTEGRATED + index], state[_TILT + index] = integrated[index], tilt[index]
    state[_BIAS], state[_BIAS + 1], state[_BIAS + 2] = bias
    return up


@inlined
def _turned(orientation: _Quaternion, rad_s: _Three, step_s: float) -> _Quaternion:
    rate = _length(rad_s)
    if rate == 0:
        return orientation
    half = rate * step_s / 2
    scale = math.sin(half) / rate
    return _product(orientation, (math.cos(half), scale * rad_s[0], scale * rad_s[1], scale * rad_s[2]))


@inlined
def _upright(tilt: _Quaternion, gravity: _Three) -> tuple[_Quaternion, float, float]:
    """The tilt that makes gravity point up, and how far that leant along x and y under the old one."""
    x, y, z = leaning = _times(_matrix(tilt), gravity)
    size = max(_length(leaning), 1e-300)
    x, y, w = x / size, y / size, math.sqrt(max(z / size + 1, 0.0) / 2)
    correction = (w, y / (2 * w), -x / (2 * w), 0.0) if w > 1e-6 else (0.0, 1.0, 0.0, 0.0)
    return _product(correction, tilt), x, y


@inlined
def _filtered_bias(
    bias: _Three, state: Vector, rows: _Rotation, measured: _Three, resting: bool, step_s: float
) -> _Three:
    """A step of the Kalman filter. Its three measurements are independent, so they are taken in turn."""
    drift, most = _DRIFT * _DRIFT * step_s / _DRIFT_S, _AT_START * _AT_START
    variance = _AT_REST * _AT_REST if resting else _IN_MOTION * _IN_MOTION
    noise = variance * variance / drift + variance
    for index in range(_COVARIANCE, _COVARIANCE + 3):
        if state[index] < most:
            state[index] += drift
    (xx, yy, zz), (xy, xz, yz) = _three(state, _COVARIANCE), _three(state, _COVARIANCE + 3)
    errors, dx, dy, dz = _limited(_less(measured, _times(rows, bias))), 0.0, 0.0, 0.0
    for index in range(3):
        a, b, c = rows[index]
        error = errors[index] - a * dx - b * dy - c * dz
        px, py, pz = a * xx + b * xy + c * xz, a * xy + b * yy + c * yz, a * xz + b * yz + c * zz
        total = (noise if resting or index < 2 else noise / _VERTICAL_WEIGHT) + a * px + b * py + c * pz
        kx, ky, kz = px / total, py / total, pz / total
        dx, dy, dz = dx + kx * error, dy + ky * error, dz + kz * error
        xx, yy, zz = xx - kx * px, yy - ky * py, zz - kz * pz
        xy, xz, yz = xy - kx * py, xz - kx * pz, yz - ky * pz
    for index, value in enumerate((xx, yy, zz, xy, xz, yz)):
        state[_COVARIANCE + index] = value
    return _limited((bias[0] + dx, bias[1] + dy, bias[2] + dz))


@inlined
def _smoother(tau_s: float, step_s: float) -> tuple[float, float, float, float]:
    """A Butterworth low-pass of order 2: b0, a1, a2, and the samples for which it first gives the mean."""
    c, first = math.tan(math.sqrt(2) / (2 * tau_s) * step_s), max(int(tau_s / step_s) - 1, 1)
    while first * step_s < tau_s:
        first += 1
    d = c * c + math.sqrt(2) * c + 1
    return c * c / d, 2 * (c * c - 1) / d, (1 - math.sqrt(2) * c + c * c) / d, float(first)


@inlined
def _smoothed(
    values: _Three, states: Matrix, row: int, count: float, smoother: tuple[float, float, float, float]
) -> _Three:
    """Takes the `count`th sample of three signals, whose states start at `row`."""
    return (
        _smooth(values[0], states, row, count, smoother),
        _smooth(values[1], states, row + 1, count, smoother),
        _smooth(values[2], states, row + 2, count, smoother),
    )


@inlined
def _smooth(
    x: float, states: Matrix, row: int, count: float, smoother: tuple[float, float, float, float]
) -> float:
    b, a1, a2, first = smoother
    one, two = float(states[row, 0]), float(states[row, 1])
    if count > first:
        y = b * x + one
        one, two = 2 * b * x - a1 * y + two, b * x - a2 * y
    else:
        y = (one + x) / count
        one, two = (y * (1 - b), y * (b - a2)) if count == first else (one + x, 0.0)
    states[row, 0], states[row, 1] = one, two
    return y


@inlined
def _limited(rad_s: _Three) -> _Three:
    (x, y, z), most = rad_s, _MOST_BIAS_RAD_S
    return min(max(x, -most), most), min(max(y, -most), most), min(max(z, -most), most)


@inlined
def _product(p: _Quaternion, q: _Quaternion) -> _Quaternion:
    """Scaled to length 1, so that rounding errors do not build up."""
    (a, b, c, d), (e, f, g, h) = p, q
    w, x = a * e - b * f - c * g - d * h, a * f + b * e + c * h - d * g
    y, z = a * g - b * h + c * e + d * f, a * h + b * g - c * f + d * e
    size = math.sqrt(w * w + x * x + y * y + z * z)
    return w / size, x / size, y / size, z / size


@inlined
def _matrix(q: _Quaternion) -> _Rotation:
    w, x, y, z = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


@inlined
def _times(matrix: _Rotation, vector: _Three) -> _Three:
    ((a, b, c), (d, e, f), (g, h, i)), (x, y, z) = matrix, vector
    return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z


@inlined
def _less(p: _Three, q: _Three) -> _Three:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@inlined
def _length(p: _Three) -> float:
    return math.sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2])


@inlined
def _three(state: Vector, start: int) -> _Three:
    return float(state[start]), float(state[start + 1]), float(state[start + 2])


@inlined
def _four(state: Vector, start: int) -> _Quaternion:
    x, y, z = _three(state, start + 1)
    return float(state[start]), x, y, z
