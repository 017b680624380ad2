"""Filter coefficients by the bilinear transform. The tests hold them to those of `scipy.signal`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats

Poles = NDArray[np.complex128]


class Design(NamedTuple):
    """A digital filter, with as many zeros as poles."""

    zeros: Floats
    poles: Poles
    gain: float

    def fraction(self) -> tuple[Floats, Floats]:
        """Numerator and denominator."""
        return self.gain * np.poly(self.zeros), np.array(np.poly(self.poles).real, np.float64)

    def sections(self) -> Floats:
        """Rows of both for each pair of conjugate poles, the least damped last. No pole may be real."""
        poles = sorted(self.poles[self.poles.imag > 0], key=abs)
        pairs = zip(np.sort(self.zeros).reshape(-1, 2), poles, strict=True)
        rows = np.array([[*np.poly(zeros), 1, -2 * pole.real, abs(pole) ** 2] for zeros, pole in pairs])
        rows[0, :3] *= self.gain
        return rows


def bilinear(gain: float, order: int, poles: Poles, fs_hz: float) -> Design:
    """Of the analogue filter gain × s^order / ∏(s − pole), with s in rad/s."""
    k = 2 * fs_hz
    zeros = np.array([1.0] * order + [-1.0] * (len(poles) - order))
    return Design(zeros, (k + poles) / (k - poles), gain * k**order / float(np.prod(k - poles).real))


def low_pass(order: int, hz: float, fs_hz: float) -> Design:
    """Butterworth's."""
    edge = _warped(hz, fs_hz)
    return bilinear(edge**order, 0, edge * _butterworth(order), fs_hz)


def band_pass(order: int, low_hz: float, high_hz: float, fs_hz: float) -> Design:
    """Butterworth's, with `order` poles for each edge."""
    low, high = _warped(low_hz, fs_hz), _warped(high_hz, fs_hz)
    middle = (high - low) / 2 * _butterworth(order)
    apart = np.sqrt(middle * middle - low * high)
    return bilinear((high - low) ** order, order, np.concatenate([middle + apart, middle - apart]), fs_hz)


def steady_state(b: Floats, a: Floats) -> Floats:
    """The state after an input of 1 for ever."""
    terms: Floats = b - a * (b.sum() / a.sum())
    return terms[:0:-1].cumsum()[::-1]


def steady_sections(sections: Floats) -> Floats:
    """The same for each section, whose input is 1 times the gain of those before it."""
    states, level = [], 1.0
    for b, a in sections.reshape(-1, 2, 3):
        states.append(level * steady_state(b, a))
        level *= b.sum() / a.sum()
    return np.array(states)


def _butterworth(order: int) -> Poles:
    """Spread evenly over the left half of the unit circle."""
    return -np.exp(0.5j * math.pi * np.arange(1 - order, order, 2) / order)


def _warped(hz: float, fs_hz: float) -> float:
    if not 0 < hz < fs_hz / 2:
        raise ValueError(f"a filter at {fs_hz} Hz cannot have an edge at {hz} Hz")
    return 2 * fs_hz * math.tan(math.pi * hz / fs_hz)
