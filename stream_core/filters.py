"""The design of recursive filters, and a loop for those in second-order sections.

They give the bits of `scipy.signal`, which takes a second to load. The bits matter: where a sensor sleeps
and repeats one sample, the activity's features are those of a filter's rounding errors.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.compiled import Cube, Matrix, Written, compiled

_Roots = NDArray[np.complex128]


@compiled
def filter_sections(sos: Matrix, samples: Matrix, state: Written[Cube], passed: Written[Matrix]) -> None:
    """Filters (n, 3) samples into the first columns of `passed`, and moves a (sections, 2, 3) state on."""
    for row in range(len(passed)):
        passed[row, 0], passed[row, 1], passed[row, 2] = samples[row, 0], samples[row, 1], samples[row, 2]
    for section in range(len(sos)):
        b0, b1, b2, _, a1, a2 = sos[section]
        (x1, y1, z1), (x2, y2, z2) = state[section, 0], state[section, 1]
        for row in range(len(passed)):  # the axes side by side, so that none waits for its last result
            x, y, z = passed[row, 0], passed[row, 1], passed[row, 2]
            u, v, w = b0 * x + x1, b0 * y + y1, b0 * z + z1
            x1, y1, z1 = b1 * x - a1 * u + x2, b1 * y - a1 * v + y2, b1 * z - a1 * w + z2
            x2, y2, z2 = b2 * x - a2 * u, b2 * y - a2 * v, b2 * z - a2 * w
            passed[row, 0], passed[row, 1], passed[row, 2] = u, v, w
        state[section, 0, 0], state[section, 0, 1], state[section, 0, 2] = x1, y1, z1
        state[section, 1, 0], state[section, 1, 1], state[section, 1, 2] = x2, y2, z2


def steady_state(b: Floats, a: Floats) -> Floats:
    """The state of b / a after an input of 1 that has lasted for ever."""
    terms: Floats = b - a * (b.sum() / a.sum())
    return terms[:0:-1].cumsum()[::-1]


def steady_sections(sos: Floats) -> Floats:
    """The same for each of a filter's sections, (sections, 2)."""
    gains = np.cumprod([1.0, *(sos[:-1, :3].sum(axis=1) / sos[:-1, 3:].sum(axis=1))])
    return np.array([gain * steady_state(row[:3], row[3:]) for gain, row in zip(gains, sos, strict=True)])


@lru_cache(maxsize=128)
def low_pass(order: int, hz: float, fs_hz: float) -> tuple[Floats, Floats]:
    """The b and a of a Butterworth filter."""
    _check_edge(hz, fs_hz)
    edge = 2 * fs_hz * math.tan(math.pi * hz / fs_hz)
    return bilinear(edge**order, 0, edge * _butterworth(order), fs_hz)


def bilinear(gain: float, power: int, poles: _Roots, fs_hz: float) -> tuple[Floats, Floats]:
    """The b and a for the analogue filter gain × s^power / ∏(s − pole), with s in rad/s."""
    zeros, digital = _digital_roots(power, poles, fs_hz)
    gain = gain * (2 * fs_hz) ** power / np.prod(2 * fs_hz - poles).real
    return gain * np.poly(zeros), np.array(np.poly(digital).real, float)


@lru_cache(maxsize=64)
def sections(order: int, hz: float | tuple[float, float], fs_hz: float) -> Floats:
    """The second-order sections of a Butterworth low-pass, or with two edges a band-pass, of even order."""
    for edge_hz in (edges_hz := np.atleast_1d(hz)):
        _check_edge(edge_hz, fs_hz)
    edges = (4 * np.tan(np.pi * (edges_hz / (fs_hz / 2)) / 2)).tolist()  # as if at a rate of 2 Hz
    if isinstance(hz, tuple):
        width, power = edges[1] - edges[0], order
        middle = _butterworth(order) * width / 2
        apart = np.sqrt(middle**2 - math.sqrt(edges[0] * edges[1]) ** 2)
        poles = np.concatenate([middle + apart, middle - apart])
    else:
        width, power, poles = edges[0], 0, edges[0] * _butterworth(order)
    sos = _paired(*_digital_roots(power, poles, 2))
    sos[0, :3] *= width**order * (4.0**power / np.prod(4 - poles)).real
    return sos


def _check_edge(hz: float, fs_hz: float) -> None:
    if not 0 < hz < fs_hz / 2:
        raise ValueError(f"a filter at {fs_hz} Hz cannot have an edge at {hz:g} Hz")


def _butterworth(order: int) -> _Roots:
    """The poles of the analogue low-pass with its edge at 1 rad/s."""
    return -np.exp(1j * np.pi * np.arange(1.0 - order, order, 2) / (2 * order))


def _digital_roots(power: int, poles: _Roots, fs_hz: float) -> tuple[Floats, _Roots]:
    """The zeros and poles that the bilinear transform makes of s^power / ∏(s − pole)."""
    return np.repeat([1.0, -1.0], [power, len(poles) - power]), (2 * fs_hz + poles) / (2 * fs_hz - poles)


def _paired(zeros: Floats, poles: _Roots) -> Floats:
    """A section for each pair of poles. The sharpest pair comes last, and has first choice of the zeros."""
    free, rows = zeros.tolist(), []
    for pole in sorted(poles[poles.imag > 0], key=abs, reverse=True):
        free.sort(key=lambda zero: abs(zero - pole))
        rows.append([*np.poly([free.pop(0), free.pop(0)]), *np.poly([pole, pole.conjugate()]).real])
    return np.array(rows[::-1])
