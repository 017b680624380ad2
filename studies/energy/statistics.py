"""Oliveira's statistics (2023): the mixed model, the ROC curve, and agreement with the measurement."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM

from ingest.block import Floats
from stream_core.activity.features.base import Ints

ALPHA = 0.05
_LEAST_SD = 1e-3  # ml/kg/min. Values that fit exactly have no likelihood to maximise, so they are dithered


class Mixed(NamedTuple):
    """A fitted linear mixed model."""

    coefficients: Floats  # the intercept first
    margins: Floats  # half of each 95 % interval
    p: Floats
    between_sd: float
    within_sd: float


class Roc(NamedTuple):
    """A ROC curve and its best cut-point."""

    cut: float  # with the greatest Youden index
    gap: tuple[float, float]  # the observed values on either side of it
    sensitivity: float
    specificity: float
    auc: float
    curve: tuple[Floats, Floats]  # 1 − specificity, and sensitivity


class Agreement(NamedTuple):
    """The errors of a prediction. Differences are predicted less measured."""

    mae: float
    mape_pct: float
    rmse: float
    bias: float
    limits: tuple[float, float]
    slope: float  # of the difference on the mean: the proportional bias
    slope_p: float


def mixed_model(y: Floats, terms: Floats, person: Ints) -> Mixed:
    """By REML, with a random intercept for each person."""
    design = np.column_stack((np.ones(len(y)), terms))
    scale = np.abs(design).max(axis=0)
    design, (_, person, sizes) = design / scale, np.unique(person, return_inverse=True, return_counts=True)
    dithered = y + np.random.default_rng(0).normal(0, _LEAST_SD, len(y))
    # Where people hardly differ, the default gradient search can end on an intercept of 0 without failing.
    with warnings.catch_warnings(action="ignore"):  # and any search warns of that boundary
        fitted = MixedLM(dithered, design, person).fit(method="powell")
    between, within = float(fitted.cov_re[0, 0]), float(fitted.scale)
    # Its standard errors fail at the same boundary, so these are those of generalised least squares.
    totals = np.array([np.bincount(person, column) for column in design.T]).T
    weighted = design - (totals * (between / (within + sizes * between))[:, None])[person]
    inverse = np.linalg.pinv(weighted.T @ design)
    coefficients, errors = inverse @ weighted.T @ y, np.sqrt(within * np.abs(np.diagonal(inverse)))
    # A term that is constant within each person has only as many observations as there are people.
    personal = np.isclose(design, (totals / sizes[:, None])[person]).all(axis=0)
    freedom = np.where(personal, len(sizes) - personal.sum(), len(y) - len(sizes) - (~personal).sum()).clip(1)
    margins, p = stats.t.isf(ALPHA / 2, freedom) * errors, 2 * stats.t.sf(abs(coefficients) / errors, freedom)
    return Mixed(coefficients / scale, margins / scale, p, math.sqrt(between), math.sqrt(within))


def roc(x: Floats, positive: NDArray[np.bool_]) -> Roc | None:
    """The cut lies midway between two observed values. `None` unless the positive ones are the higher."""
    values = np.unique(x)
    if len(values) < 2 or positive.all() or not positive.any():
        return None
    hits, alarms = (
        1 - np.sort(side).searchsorted([*values, np.inf]) / len(side) for side in (x[positive], x[~positive])
    )
    youden, auc = (hits - alarms)[1:-1], float(-np.trapezoid(hits, alarms))
    best = np.flatnonzero(youden >= youden.max() - 1e-12)
    at = int(best[len(best) // 2]) + 1
    low, high = float(values[at - 1]), float(values[at])
    found = Roc((low + high) / 2, (low, high), float(hits[at]), float(1 - alarms[at]), auc, (alarms, hits))
    return found if auc > 0.5 else None


def agreement(predicted: Floats, measured: Floats, person: Ints) -> Agreement:
    """The test of proportional bias allows for each person giving several stages."""
    error, mean = predicted - measured, (predicted + measured) / 2
    bias, reach = float(error.mean()), 1.96 * float(error.std(ddof=1))
    with warnings.catch_warnings(action="ignore"):  # without any error, the p value is 0/0
        line = OLS(error, np.column_stack((np.ones(len(mean)), mean)))
        line = line.fit(cov_type="cluster", cov_kwds={"groups": person}, use_t=True)
        slope, p = float(line.params[1]), float(line.pvalues[1])
    mae, mape, square = (float(each.mean()) for each in (abs(error), abs(error) / measured, error**2))
    return Agreement(mae, 100 * mape, math.sqrt(square), bias, (bias - reach, bias + reach), slope, p)
