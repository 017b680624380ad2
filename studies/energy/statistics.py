"""Oliveira's statistics (2023): the ROC curve, and agreement with the measurement."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from statsmodels.regression.linear_model import OLS

from ingest.block import Floats
from stream_core.activity.features.base import Ints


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
    bias_p: float  # of a t test on each person's mean difference
    r_squared: float  # the share of the measured variance that the prediction accounts for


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


def agreement(predicted: Floats, measured: Floats, person: Ints, whole: Floats | None = None) -> Agreement:
    """Both tests of bias allow for each person giving several stages.

    MAPE is a share of `whole`, if that is given: energy above rest is near zero in a quiet stage.
    """
    error, mean = predicted - measured, (predicted + measured) / 2
    bias, reach = float(error.mean()), 1.96 * float(error.std(ddof=1))
    with warnings.catch_warnings(action="ignore"):  # without any error, the p value is 0/0
        line = OLS(error, np.column_stack((np.ones(len(mean)), mean)))
        line = line.fit(cov_type="cluster", cov_kwds={"groups": person}, use_t=True)
        slope, p = float(line.params[1]), float(line.pvalues[1])
        own = [error[person == each].mean() for each in np.unique(person)]
        bias_p = float(stats.ttest_1samp(own, 0).pvalue)
    mae, square = float(abs(error).mean()), float((error**2).mean())
    mape_pct = 100 * float((abs(error) / (measured if whole is None else whole)).mean())
    limits, r_squared = (bias - reach, bias + reach), 1 - square / float(measured.var())
    return Agreement(mae, mape_pct, math.sqrt(square), bias, limits, slope, p, bias_p, r_squared)
