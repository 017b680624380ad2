"""Cubic splines through samples."""

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, compiled, inlined


@compiled
def spline(knots: Vector, values: Matrix, places: Vector, natural: bool) -> Floats:
    """Each column's spline at rising `places`, which lie within the knots.

    If it is not `natural`, its ends are "not a knot". Then the three knots at each end must be 1 apart, and
    no place may lie among them.

    >>> spline(np.arange(3.0), np.array([[0.0], [1.0], [0.0]]), np.array([0.5, 1.0]), True).tolist()
    [[0.6875], [1.0]]
    """
    bends, found, knot = _bends(knots, values, natural), np.empty((len(places), values.shape[1])), 0
    for row in range(len(places)):
        while knot + 1 < len(knots) and knots[knot + 1] <= places[row]:
            knot += 1
        after = min(knot + 1, len(knots) - 1)
        width = knots[after] - knots[knot]
        u = (places[row] - knots[knot]) / width if width > 0 else 0.0
        sag = u * (1 - u) * width * width
        for column in range(values.shape[1]):
            line = values[knot, column] + u * (values[after, column] - values[knot, column])
            found[row, column] = line - sag * ((2 - u) * bends[knot, column] + (1 + u) * bends[after, column])
    return found


@inlined
def _bends(knots: Vector, values: Matrix, natural: bool) -> Floats:
    """A sixth of the second derivative at each inner knot, by the Thomas algorithm."""
    last = len(knots) - 1
    bends, ratios = np.zeros(values.shape), np.zeros(len(knots))
    for knot in range(1, last):
        before, after = knots[knot] - knots[knot - 1], knots[knot + 1] - knots[knot]
        lower, middle, upper = before, 2 * (before + after), after
        if not natural and (knot == 1 or knot == last - 1):
            lower, middle, upper = 0.0, 6.0, 0.0
        scale, per_before, per_after = 1 / (middle - lower * ratios[knot - 1]), 1 / before, 1 / after
        ratios[knot] = upper * scale
        for column in range(values.shape[1]):
            value = values[knot, column]
            turn = (values[knot + 1, column] - value) * per_after - (
                value - values[knot - 1, column]
            ) * per_before
            bends[knot, column] = (turn - lower * bends[knot - 1, column]) * scale
    for knot in range(last - 2, 0, -1):
        for column in range(values.shape[1]):
            bends[knot, column] -= ratios[knot] * bends[knot + 1, column]
    return bends
