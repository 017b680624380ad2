"""Recursive filters that keep their state from block to block, designed by `scipy.signal`.

That package is slow to load, and the dashboard imports the processors only for their fields.
So no filter is designed before it is first used.

Where a sensor sleeps and repeats one sample, the activity's features are those of a filter's rounding errors.
So the warped edge, the gain and the steady state are spelt out, to keep the released results to the last bit.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads its slow parts when they are first used
from numpy.typing import NDArray

from ingest.block import Floats


class Filter:
    """Applies b / a along the first axis. It starts from zero, or `steady` as if the first sample had lasted.

    >>> halving = Filter(np.ones(1), np.array([1, -0.5]))
    >>> halving.update(np.array([4.0, 0.0])).tolist(), halving.update(np.array([0.0])).tolist()
    ([4.0, 2.0], [1.0])
    """

    def __init__(self, b: Floats, a: Floats, *, steady: bool = False) -> None:
        self._b, self._a, self._steady = b, a, steady
        self._state: Floats | None = None

    def update(self, samples: Floats) -> Floats:
        """Filter the next samples, of which there must be at least one."""
        b, a = self._b, self._a
        if self._state is None:
            terms = b - a * (b.sum() / a.sum()) if self._steady else np.zeros(len(a))
            self._state = np.multiply.outer(terms[:0:-1].cumsum()[::-1], samples[0])
        passed, self._state = scipy.signal.lfilter(b, a, samples, 0, zi=self._state)
        return passed


@lru_cache(maxsize=128)
def low_pass(order: int, hz: float, fs_hz: float) -> tuple[Floats, Floats]:
    """The b and a of a Butterworth filter."""
    if not 0 < hz < fs_hz / 2:
        raise ValueError(f"a filter at {fs_hz} Hz cannot have an edge at {hz} Hz")
    edge = 2 * fs_hz * math.tan(math.pi * hz / fs_hz)
    _, poles, gain = scipy.signal.butter(order, edge, analog=True, output="zpk")
    return bilinear(float(gain), 0, poles, fs_hz)


def bilinear(gain: float, power: int, poles: NDArray[np.complex128], fs_hz: float) -> tuple[Floats, Floats]:
    """The b and a for the analogue filter gain × s^power / ∏(s − pole), with s in rad/s."""
    zeros, digital, _ = scipy.signal.bilinear_zpk(np.zeros(power), poles, gain, fs_hz)
    gain = gain * (2 * fs_hz) ** power / np.prod(2 * fs_hz - poles).real
    return gain * np.poly(zeros), np.array(np.poly(digital).real, float)


@lru_cache(maxsize=64)
def sections(order: int, hz: float | tuple[float, float], fs_hz: float) -> Floats:
    """The second-order sections of a Butterworth low-pass, or with two edges a band-pass."""
    return scipy.signal.butter(order, hz, "band" if isinstance(hz, tuple) else "low", output="sos", fs=fs_hz)


def filter_sections(sos: Floats, samples: Floats, state: Floats) -> tuple[Floats, Floats]:
    """Filters (n, 3) samples from a (3, sections, 2) state, and gives the state after them too.

    This calls the private loop of `scipy.signal.sosfilt`, whose checks would add 6 % to a whole analysis.
    """
    axes, state = samples.T.copy(), state.copy()
    scipy.signal._sosfilt._sosfilt(sos, axes, state)  # type: ignore[attr-defined]
    return axes.T, state
