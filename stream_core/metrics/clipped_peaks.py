"""MIMSunit's repair of clipped peaks (John et al. 2019), at 100 Hz.

A smoothing spline on each side of a clipped stretch is carried on straight to its middle. A spline through
the mean of the two, and through the samples that are sound, then replaces the stretch.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined
from stream_core.metrics.spline import spline

MARGIN_G = 0.15  # five times the assumed noise of 0.03 g: a sample this near the limit is suspect
_SHAPE = 0.026  # of the gamma distribution that is 95 % sure of clipping at three times the noise
_GAMMA = math.gamma(1 + _SHAPE)
_FURTHEST_G = 20.0  # any further, and a sample would have no weight at all, so that a fit could fail
_SIDE = 5  # samples fitted on each side of a stretch, its own outermost one included
_SMOOTHING = 256 ** (3 * 0.6 - 1)  # R's smooth.spline at spar = 0.6, relative to its trace ratio
_LONGEST_PEAK = 50  # samples: no limb holds a peak for longer, and the extrapolation would run wild

# The cubic B-splines with a knot at each of a side's samples: their values there, and second derivatives.
_BASIS = np.array([
    [12, 0, 0, 0, 0, 0, 0],
    [0, 3, 7, 2, 0, 0, 0],
    [0, 0, 2, 8, 2, 0, 0],
    [0, 0, 0, 2, 7, 3, 0],
    [0, 0, 0, 0, 0, 0, 12],
]) / 12  # fmt: skip
_BENDS = np.array([
    [12, -18, 6, 0, 0, 0, 0],
    [0, 3, -5, 2, 0, 0, 0],
    [0, 0, 2, -4, 2, 0, 0],
    [0, 0, 0, 2, -5, 3, 0],
    [0, 0, 0, 0, 6, -18, 12],
]) / 2  # fmt: skip
_TERMS = _SIDE + 2
_END_SLOPE = 3.0  # per sample, and per difference of the two outermost coefficients
_LEFT, _RIGHT = _BENDS[:-1], _BENDS[1:]  # second derivatives are linear between knots
_PENALTY = (_LEFT.T @ (2 * _LEFT + _RIGHT) + _RIGHT.T @ (_LEFT + 2 * _RIGHT)) / 6
_FIRST_TRACED, _SECOND_TRACED = 2, 3  # the coefficients that R's trace ratio counts


def repaired(samples: Floats, limits: Floats) -> tuple[Floats, NDArray[np.bool_]] | None:
    """The samples with clipped stretches redrawn, and which rows had an axis near its limit, if any had."""
    marks = np.zeros((3, len(samples)))
    if not _mark(samples, limits, marks):
        return None
    samples = samples.copy()
    for axis in range(3):
        knots, values, dropped = _knots(samples[:, axis], marks[axis])
        if len(dropped):
            samples[dropped.astype(np.intp), axis] = spline(knots, values, dropped, False)[:, 0]
    return samples, np.logical_or.reduce(marks)


@compiled
def _mark(samples: Matrix, limits: Vector, marks: Written[Matrix]) -> bool:
    """Writes the probability that each sample is clipped, negative at the lower limit, and says if any is."""
    found = False
    for axis in range(3):
        high, low = limits[axis] - MARGIN_G, limits[3 + axis] - MARGIN_G
        for row in range(len(samples)):
            value = samples[row, axis]
            if abs(value) > (high if value > 0 else low):
                marks[axis, row] = _probability(value - high) if value > 0 else -_probability(-value - low)
                found = True
    return found


@inlined
def _probability(excess_g: float) -> float:
    """The gamma distribution function, by its power series."""
    x = min(excess_g, _FURTHEST_G)
    total = term = 1.0
    divisor = _SHAPE
    while term > 1e-17 * total:
        divisor += 1
        term *= x / divisor
        total += term
    return total * math.exp(_SHAPE * math.log(x) - x) / _GAMMA


@compiled
def _knots(values: Vector, marks: Vector) -> tuple[Floats, Floats, Floats]:
    """The places and values that an axis is redrawn through, and the places of the samples that it drops."""
    count = len(values)
    knots, heights, dropped = np.empty(count), np.empty((count, 1)), np.empty(count)
    first = kept = lost = 0
    while first < count:
        last, side = first, round(marks[first])
        while last + 1 < count and round(marks[last + 1]) == side:
            last += 1
        if side != 0 and first >= _SIDE - 1 and last + _SIDE <= count and last - first < _LONGEST_PEAK:
            knots[kept], heights[kept, 0] = (first + last) / 2, _peak(values, marks, first, last)
            kept += 1
            for row in range(first, last + 1):
                dropped[lost], lost = row, lost + 1
        else:
            for row in range(first, last + 1):
                knots[kept], heights[kept, 0], kept = row, values[row], kept + 1
        first = last + 1
    return knots[:kept], heights[:kept], dropped[:lost]


@inlined
def _peak(values: Vector, marks: Vector, first: int, last: int) -> float:
    before, after = _smooth(values, marks, first - _SIDE + 1), _smooth(values, marks, last)
    reach = _END_SLOPE * (last - first) / 2
    from_left = before[-1] + reach * (before[-1] - before[-2])
    from_right = after[0] + reach * (after[0] - after[1])
    return float(from_left + from_right) / 2


@inlined
def _smooth(values: Vector, marks: Vector, start: int) -> Floats:
    """The coefficients of a weighted smoothing spline through one side's samples."""
    system, target = np.zeros((_TERMS, _TERMS)), np.zeros(_TERMS)
    for sample in range(_SIDE):
        # MIMSunit weighs by 1 − the signed mark, so the two limits are not treated alike. Kept, to agree.
        weight = 1 - marks[start + sample]
        for i in range(_TERMS):
            target[i] += weight * values[start + sample] * _BASIS[sample, i]
            for j in range(_TERMS):
                system[i, j] += weight * _BASIS[sample, i] * _BASIS[sample, j]
    smoothing = _SMOOTHING * _trace(system) / _trace(_PENALTY)
    for i in range(_TERMS):
        for j in range(_TERMS):
            system[i, j] += smoothing * _PENALTY[i, j]
    _solve(system, target)
    return target


@inlined
def _trace(matrix: Matrix) -> float:
    return float(matrix[_FIRST_TRACED, _FIRST_TRACED] + matrix[_SECOND_TRACED, _SECOND_TRACED])


@inlined
def _solve(system: Matrix, target: Vector) -> None:
    """Gaussian elimination in place. A positive definite system needs no pivots."""
    for i in range(_TERMS):
        for below in range(i + 1, _TERMS):
            factor = system[below, i] / system[i, i]
            target[below] -= factor * target[i]
            for j in range(i + 1, _TERMS):
                system[below, j] -= factor * system[i, j]
    for i in range(_TERMS - 1, -1, -1):
        for j in range(i + 1, _TERMS):
            target[i] -= system[i, j] * target[j]
        target[i] /= system[i, i]
