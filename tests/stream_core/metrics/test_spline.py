import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from stream_core.metrics.spline import spline

VALUES = np.random.default_rng(0).normal(size=(40, 3))


@pytest.mark.parametrize("count", [2, 3, 4, 40])
def test_a_natural_spline_is_scipys(count):
    knots, places = np.arange(float(count)), np.linspace(0, count - 1, 77)
    theirs = CubicSpline(knots, VALUES[:count], bc_type="natural")(places)
    assert spline(knots, VALUES[:count], places, True) == pytest.approx(theirs, abs=1e-12)


def test_so_is_one_across_holes_whose_ends_are_not_knots():
    knots, places = np.array([0, 1, 2, 3, 5.5, 8, 9, 15, 21, 22, 23, 24]), np.arange(3.0, 22)
    theirs = CubicSpline(knots, VALUES[:12])(places)
    assert spline(knots, VALUES[:12], places, False) == pytest.approx(theirs, abs=1e-12)
