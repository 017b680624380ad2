"""Tells a machine's shaking from a body's movement: a machine keeps to one frequency, without overtones."""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Cube, Matrix, Vector, Written, compiled, inlined
from stream_core.activity.features.motion import WINDOW_S
from stream_core.activity.features.windows import FS_HZ

# The share of the movement in one tone from which it is a machine's. A sensor's noise takes some of a slight
# tone. A smooth runner's trunk reaches 0.96, and a crank swings a leg almost as a sine.
_PURE_IF_SLIGHT, _PURE, _PURE_ON_LEG = 0.92, 0.98, 0.99
_SLIGHT_G = 0.12
_STILL_G = 0.008
_SIZE, _FFT = WINDOW_S * FS_HZ, 256
_LOWEST = round(0.45 * _FFT / FS_HZ)  # under this lie breathing and slow turns
_TAPER, _TICKS = np.hanning(_SIZE), np.arange(_SIZE) - (_SIZE - 1) / 2
# In the spectra of `motion`, a tone leaks at most this share out of its lobe. The first bins hold the mean.
_LOBE_BINS, _LEAK, _MEAN_BINS = 7, 0.01, 3


def is_machine(windows: Floats, power: Floats, *, on_leg: bool) -> list[bool]:
    """Whether each of these (n, 3, 100) windows holds one steady tone, and little else.

    `power` is that of their `Motion`. It rules out most, which saves fitting a sine to them.
    """
    needed, found = np.zeros(len(windows)), [False] * len(windows)
    if _screen(windows, power, _PURE_ON_LEG if on_leg else _PURE, needed):
        x = windows[likely := np.flatnonzero(needed)]
        x -= x.sum(axis=2, keepdims=True) / _SIZE
        for i, explained in zip(likely.tolist(), _in_one_tone(x).tolist(), strict=True):
            found[i] = explained > needed.item(i)
    return found


@compiled
def _screen(windows: Cube, power: Cube, pure: float, needed: Written[Vector]) -> int:
    """Counts the windows that may be a machine's, and writes the sum of squares that a sine must explain."""
    likely = 0
    for i in range(len(windows)):
        variance = _variance(windows[i])
        share = _PURE_IF_SLIGHT if variance < _SLIGHT_G * _SLIGHT_G else pure
        # What a sine leaves counts double at most, if it all lies where the taper is highest.
        allowed = math.sqrt(_LEAK) + math.sqrt(2 * (1 - share))
        if variance > _STILL_G * _STILL_G and _outside_lobe(power[i]) < allowed * allowed * variance:
            needed[i] = share * variance * windows.shape[2]
            likely += 1
    return likely


@inlined
def _variance(window: Matrix) -> float:
    size, x, y, z, squares = window.shape[1], 0.0, 0.0, 0.0, 0.0
    for t in range(size):
        x, y, z = x + window[0, t], y + window[1, t], z + window[2, t]
    x, y, z = x / size, y / size, z / size
    for t in range(size):
        dx, dy, dz = window[0, t] - x, window[1, t] - y, window[2, t] - z
        squares += dx * dx + dy * dy + dz * dz
    return float(squares / size)


@inlined
def _outside_lobe(power: Matrix) -> float:
    """The power of the three directions that lies outside their strongest run of bins."""
    total = lobe = strongest = 0.0
    for k in range(_MEAN_BINS, power.shape[1]):
        entering, left = power[0, k] + power[1, k] + power[2, k], k - _LOBE_BINS
        leaving = power[0, left] + power[1, left] + power[2, left] if left >= _MEAN_BINS else 0.0
        total, lobe = total + entering, lobe + (entering - leaving)
        strongest = max(strongest, lobe)
    return total - strongest


def _in_one_tone(x: Floats) -> Floats:
    """The sum of squares that the best sine explains."""
    spectrum = np.fft.rfft(x * _TAPER, _FFT)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1) + 1e-30
    peak = power[:, _LOWEST:-1].argmax(axis=1) + _LOWEST
    before, at, after = (np.log(power[np.arange(len(x)), peak + i]) for i in (-1, 0, 1))
    shift = ((after - before) / (2 * np.maximum(2 * at - before - after, 1e-9))).clip(
        -1, 1
    )  # a parabola's top
    angle = (2 * np.pi / _FFT * (peak + shift))[:, None] * _TICKS
    # About the middle of the window, the sine and the cosine are orthogonal.
    waves = np.stack((np.sin(angle), np.cos(angle)), axis=1)
    waves -= waves.mean(axis=2, keepdims=True)
    fitted = np.square(x @ waves.transpose(0, 2, 1)).sum(axis=1) / ((waves * waves).sum(axis=2) + 1e-12)
    explained: Floats = fitted.sum(axis=1)
    return explained
