"""Tells a machine's shaking from a body's movement: a machine keeps to one frequency, without overtones."""

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from stream_core.activity.features.base import FS_HZ
from stream_core.activity.features.motion import WINDOW_S

# The share of the movement in one tone from which it is a machine's. A sensor's noise takes some of a slight
# tone. A smooth runner's trunk reaches 0.96, and a crank swings a leg almost as a sine.
_PURE_IF_SLIGHT, _PURE, _PURE_ON_LEG = 0.92, 0.98, 0.99
_SLIGHT_G = 0.12
_STILL_G = 0.008
_SIZE, _FFT = WINDOW_S * FS_HZ, 256
_LOWEST = round(0.45 * _FFT / FS_HZ)  # under this lie breathing and slow turns
_TAPER, _TICKS = np.hanning(_SIZE), np.arange(_SIZE) - (_SIZE - 1) / 2


def is_machine(windows: Floats, *, on_leg: bool) -> NDArray[np.bool_]:
    """Whether each of these (n, 3, 100) windows holds one steady tone, and little else."""
    x = windows - windows.sum(axis=2, keepdims=True) / _SIZE
    energy = (x * x).sum(axis=2).sum(axis=1)
    found: NDArray[np.bool_] = energy > _SIZE * _STILL_G**2
    if found.any():
        slight = energy[found] < _SIZE * _SLIGHT_G**2
        pure = np.where(slight, _PURE_IF_SLIGHT, _PURE_ON_LEG if on_leg else _PURE)
        found[found] = _in_one_tone(x[found]) > pure * energy[found]
    return found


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
