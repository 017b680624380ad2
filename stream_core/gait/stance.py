"""Reads the stances of a running stride, from mid-flight to mid-flight, as the trunk felt them.

Over a stride the mean acceleration is gravity. That gives the vertical, and the reading that stands for body
weight. Forces are in units of that reading. Amplitudes stay in g: an offset or a cut-off peak moves the mean
without changing their scale. A share is a part of the mean step time.
"""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, inlined
from stream_core.gait import column
from stream_core.gait.harmonics import TINY_G

POINTS, HARMONICS = 128, 7  # of the stride, as `harmonics.of_stride` gives them
SMOOTHING = 0.03  # SD of a Gaussian, as a share of the stride: about 21 ms, or −3 dB at 6 Hz
EDGE_BW = 0.2  # body weight is crossed over this range, so that the time above it is not a whole count
LOWEST_RANGE_G = 1.4  # just under 1.5 g, the smallest range that the settings accept

_STEP = POINTS // 2
_REACH = 32  # points. Further out the Gaussian is lost in rounding
_GAUSSIAN = np.exp(-2 * (math.pi * SMOOTHING * np.arange(_STEP + 1)) ** 2)
_WEIGHTS = np.fft.irfft(_GAUSSIAN)[: _REACH + 1].copy()

Direction = tuple[float, float, float]


def _half_sine_loads(shares: Floats) -> Floats:
    """What `_load` finds as loaded, in half sines of these widths."""
    from_middle = np.abs((np.arange(POINTS) + 0.5) / _STEP % 1 - 0.5)
    force = np.pi / 2 / shares[:, None] * np.cos(np.pi * np.minimum(from_middle / shares[:, None], 0.5))
    mean = force.mean(axis=1, keepdims=True)
    gravity_g = mean + TINY_G / 2
    smooth = np.fft.irfft(np.fft.rfft(force * mean / gravity_g**2) * _GAUSSIAN)
    loads: Floats = smooth.clip(0, 1).mean(axis=1)
    return loads


_SHARES = np.linspace(0.2, 1.3, 45)  # above 1 there is no flight
_LOADED = _half_sine_loads(_SHARES)


@inlined
def read_stance(
    points: Matrix, waves: Matrix, gravity_g: float, half: int, acc: Matrix, step: Vector
) -> tuple[float, float]:
    """Fills a step's columns from `TIMED` on, with the stance in the first or second half of a stride.

    `acc` holds the stride's own samples. It gives the stance's middle from the start of the stride, and its
    step's length, both in steps.
    """
    up = waves[0, 0] / (2 * gravity_g), waves[0, 1] / (2 * gravity_g), waves[0, 2] / (2 * gravity_g)
    force = _smooth_force(points, up, gravity_g)
    first, second = _load(force, 0), _load(force, _STEP)
    timed, above, centre = second if half else first
    both, middle = (first[0] + second[0]) / 2, half + centre
    step[column.TIMED], step[column.TIMED_STRIDE] = timed, both
    step[column.ABOVE], step[column.ABOVE_STRIDE] = above, (first[1] + second[1]) / 2
    step[column.BRAKING], step[column.SWING], step[column.LIMP] = _amplitudes(waves, up)
    step[column.MISFIT], step[column.CLIPPED] = _misfit(waves, up, gravity_g, both), _has_flat_top(acc)
    mean_g, upward, forward = _directions(points, middle, timed)
    for axis in range(3):
        step[column.MEAN_G + axis], step[column.UP + axis] = mean_g[axis], upward[axis]
        step[column.FORWARD + axis] = forward[axis]
    return middle, 1 + second[2] - first[2]


@inlined
def _smooth_force(points: Matrix, up: Direction, gravity_g: float) -> Vector:
    """The vertical force, smoothed as if the stride repeated."""
    force, smooth = np.empty(POINTS + 2 * _REACH), np.empty(POINTS)
    for i in range(POINTS):
        force[_REACH + i] = (points[i, 0] * up[0] + points[i, 1] * up[1] + points[i, 2] * up[2]) / gravity_g
        smooth[i] = _WEIGHTS[0] * force[_REACH + i]
    for i in range(_REACH):
        force[i], force[_REACH + POINTS + i] = force[POINTS + i], force[_REACH + i]
    for away in range(1, _REACH + 1):
        weight = _WEIGHTS[away]
        for i in range(POINTS):
            smooth[i] += weight * (force[_REACH + i - away] + force[_REACH + i + away])
    return smooth


@inlined
def _load(force: Vector, first: int) -> tuple[float, float, float]:
    """How the step from a point on carries the body: its half sine's share, its share above body weight,
    and the centre of its load. Force above body weight is no load, so an impact spike cannot raise that.
    """
    loaded = moment = above = impulse = 0.0
    for i in range(_STEP):
        force_bw = force[first + i]
        load = min(max(force_bw, 0.0), 1.0)
        loaded, moment, impulse = loaded + load, moment + load * ((i + 0.5) / _STEP), impulse + force_bw
        above += min(max((force_bw - 1) * (1 / EDGE_BW) + 0.5, 0.0), 1.0)
    loaded, moment = loaded / _STEP, moment / _STEP
    return _half_sine_share(loaded, impulse / _STEP), float(above / _STEP), float(moment / (loaded + 1e-9))


@inlined
def _half_sine_share(loaded: float, impulse: float) -> float:
    """The width of the half sine with this mean load, and this mean force: how long a step it pays for."""
    impulse = min(max(impulse, 0.5), 1.5)
    loaded, above = min(max(loaded / impulse, _LOADED[0]), _LOADED[-1]), 1
    while _LOADED[above] < loaded:
        above += 1
    part = (loaded - _LOADED[above - 1]) / (_LOADED[above] - _LOADED[above - 1])
    return float(impulse * (_SHARES[above - 1] + part * (_SHARES[above] - _SHARES[above - 1])))


@inlined
def _vertical(waves: Matrix, k: int, up: Direction) -> tuple[float, float]:
    """The real and imaginary part of a harmonic's vertical."""
    real = waves[k, 0] * up[0] + waves[k, 1] * up[1] + waves[k, 2] * up[2]
    return real, waves[k, 3] * up[0] + waves[k, 4] * up[1] + waves[k, 5] * up[2]


@inlined
def _amplitudes(waves: Matrix, up: Direction) -> tuple[float, float, float]:
    """Braking is horizontal, at once and twice the step rate, where sideways sway has none. Swing is at the
    stride rate: small on the trunk, large on a limb. Limp is the vertical that differs between the steps.
    """
    braking = swing = limp = 0.0
    for k in range(1, HARMONICS - 1):
        real, imaginary = _vertical(waves, k, up)
        vertical, power = real * real + imaginary * imaginary, 0.0
        for part in range(6):
            power += waves[k, part] * waves[k, part]
        if k == 1:
            swing = power
        if k % 2:
            limp += vertical
        else:
            braking += max(power - vertical, 0.0)
    return math.sqrt(braking), math.sqrt(swing), math.sqrt(limp)


@inlined
def _misfit(waves: Matrix, up: Direction, gravity_g: float, share: float) -> float:
    """How far the force's first three harmonics of the step lie from a half sine's, with peaks aligned."""
    real, imaginary = _vertical(waves, 2, up)
    size = math.sqrt(real * real + imaginary * imaginary)
    back_cos, back_sin = real / size, -imaginary / size
    cos, sin, squares = 1.0, 0.0, 0.0
    for k in range(1, 4):
        cos, sin = cos * back_cos - sin * back_sin, cos * back_sin + sin * back_cos
        real, imaginary = _vertical(waves, 2 * k, up)
        in_phase = (real * cos - imaginary * sin) / gravity_g - _half_sine_harmonic(k * share)
        out_of_phase = (real * sin + imaginary * cos) / gravity_g
        squares += in_phase * in_phase + out_of_phase * out_of_phase
    return math.sqrt(squares)


@inlined
def _half_sine_harmonic(cycles: float) -> float:
    """The Fourier coefficient of a half sine of mean 1, for a wave with this many cycles in the contact."""
    if abs(cycles - 0.5) < 1e-6:
        return math.pi / 2
    return 2 * math.cos(math.pi * cycles) / (1 - 4 * cycles * cycles)


@inlined
def _directions(points: Matrix, centre: float, share: float) -> tuple[Direction, Direction, Direction]:
    """The mean over a stance, up and forward. `centre` and `share` are in steps."""
    middle, reach = round(centre * _STEP), max(round(share * _STEP / 2), 1)
    start, stop = max(middle - reach, 1), min(middle + reach, POINTS)
    a, b, c = _total(points, start, middle)
    d, e, f = _total(points, middle, stop)
    x, y, z = _total(points, 0, POINTS)
    up = x, y, z = _unit(x, y, z)
    mean_g = (a + d) / (stop - start), (b + e) / (stop - start), (c + f) / (stop - start)
    along = (d - a) * x + (e - b) * y + (f - c) * z  # the body brakes until mid-stance, and then speeds up
    return mean_g, up, _unit(d - a - along * x, e - b - along * y, f - c - along * z)


@inlined
def _total(points: Matrix, start: int, stop: int) -> Direction:
    x = y = z = 0.0
    for i in range(start, stop):
        x, y, z = x + points[i, 0], y + points[i, 1], z + points[i, 2]
    return float(x), float(y), float(z)


@inlined
def _unit(x: float, y: float, z: float) -> Direction:
    size = math.sqrt(x * x + y * y + z * z) + 1e-12
    return x / size, y / size, z / size


@inlined
def _has_flat_top(acc: Matrix) -> bool:
    """Whether an axis rests at its extreme for longer than a rounded peak would.

    Reaching the range is too strict a test: an impact that only touches it moves contact time by under 1 ms.
    """
    top_g, count = 0.0, 0
    for i in range(len(acc)):
        top_g = max(top_g, max(abs(acc[i, 0]), abs(acc[i, 1]), abs(acc[i, 2])))
    for i in range(len(acc)):
        for axis in range(3):
            if abs(acc[i, axis]) > 0.997 * top_g:
                count += 1
    return bool(top_g > LOWEST_RANGE_G and count >= 5 and count >= 0.08 * len(acc))
