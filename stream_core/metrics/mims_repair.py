"""Rebuild clipped peaks in a 100 Hz signal, by MIMSunit's method (John et al. 2019)."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # loads its slow parts when they are first used
from numpy.typing import NDArray

from ingest.block import Floats

_MARGIN_G = 0.15  # five times the assumed noise of 0.03 g: a sample this near the limit is suspect
_SHAPE = 0.026  # of the gamma distribution that is 95 % sure of clipping at three times the noise
_SIDE = 5  # samples fitted on each side of a stretch, its own outermost one included
_SMOOTHING = 256 ** (3 * 0.6 - 1)  # R's smooth.spline at spar = 0.6, relative to its trace ratio
_TRACED = slice(2, _SIDE - 1)  # the coefficients that R's trace ratio counts
LONGEST = 50  # samples: no limb holds a peak for longer, and the extrapolation would run wild


class _Splines(NamedTuple):
    """Cubic B-splines on [0, 1]."""

    values: Floats  # at the samples
    penalty: Floats  # of roughness
    slopes: Floats  # at the two ends, per sample


@cache
def _splines() -> _Splines:
    x = np.linspace(0, 1, _SIDE)
    basis = scipy.interpolate.BSpline(np.pad(x, 3, mode="edge"), np.eye(_SIDE + 2), 3)
    left, right = basis(x[:-1], 2), basis(x[1:], 2)  # second derivatives are linear between knots
    penalty = (left.T @ (2 * left + right) + right.T @ (left + 2 * right)) * x[1] / 6
    return _Splines(basis(x), penalty, basis(x, 1)[[0, -1]] * x[1])


def repair(samples: Floats, limits: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The samples with clipped stretches redrawn, and which rows had an axis near its limit."""
    above, below = samples - (limits[:3] - _MARGIN_G), -samples - (limits[3:] - _MARGIN_G)
    suspect = (above > 0) | (below > 0)
    repaired = samples.copy()
    for axis in np.flatnonzero(suspect.any(axis=0)):
        high, low = (scipy.special.gammainc(_SHAPE, np.maximum(by[:, axis], 0)) for by in (above, below))
        _redraw(repaired[:, axis], np.asarray(high - low, dtype=np.float64))
    return repaired, np.asarray(suspect.any(axis=1))


def _redraw(values: Floats, marks: Floats) -> None:
    """`marks` is the probability that each sample is clipped, negative at the lower limit."""
    sides = marks.round()
    edges = np.flatnonzero(sides[1:] != sides[:-1]) + 1
    first, last = edges[:-1], edges[1:] - 1  # a stretch still open at either end has no pair of edges
    fit = (sides[first] != 0) & (first >= _SIDE - 1) & (last + _SIDE <= len(values))
    fit &= last - first < LONGEST
    first, last = first[fit], last[fit]
    if not len(first):
        return
    # MIMSunit weighs by 1 − the signed mark, so the two limits are not treated alike. Kept, to agree.
    rows = np.concatenate([first - _SIDE + 1, last])[:, None] + np.arange(_SIDE)
    before, after = np.split(_smooth(values[rows], 1 - marks[rows]), 2)
    reach, slopes = (last - first) / 2, _splines().slopes
    from_left = before[:, -1] + reach * (before * slopes[1]).sum(axis=1)
    from_right = after[:, 0] - reach * (after * slopes[0]).sum(axis=1)

    dropped = np.zeros(len(values), dtype=bool)
    for start, end in zip(first.tolist(), last.tolist(), strict=True):
        dropped[start : end + 1] = True
    x = np.concatenate([np.flatnonzero(~dropped), first + reach])
    y = np.concatenate([values[~dropped], (from_left + from_right) / 2])
    order = x.argsort()
    values[dropped] = scipy.interpolate.CubicSpline(x[order], y[order])(np.flatnonzero(dropped))


def _smooth(values: Floats, weights: Floats) -> Floats:
    """The coefficients of a weighted smoothing spline through each row."""
    basis, penalty, _ = _splines()
    gram = (weights[:, :, None, None] * (basis[:, :, None] * basis[:, None, :])).sum(axis=1)
    ratio = gram.diagonal(axis1=1, axis2=2)[:, _TRACED].sum(axis=1) / penalty.diagonal()[_TRACED].sum()
    target = ((weights * values)[:, :, None] * basis).sum(axis=1)
    system = gram + (_SMOOTHING * ratio)[:, None, None] * penalty
    return np.asarray(np.linalg.solve(system, target[:, :, None])[:, :, 0], dtype=np.float64)
