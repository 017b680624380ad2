"""The linear mixed model with a random intercept for each person.

With one random effect, REML is a search along one number. That is a hundred times quicker than a general
fit, which counts when each person is left out for each site, metric and form. It also needs no lab extra.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ingest.block import Floats
from stream_core.activity.features.base import Ints

ALPHA = 0.05
_LEAST_SD = 1e-5  # as a share of the values' own. An exact fit has no likelihood to maximise
_LOG_RATIOS = (-15.0, 25.0)  # of the variance between people to that within them


class Mixed(NamedTuple):
    """A fitted linear mixed model."""

    coefficients: Floats  # the intercept first
    margins: Floats  # half of each 95 % interval
    p: Floats
    between_sd: float
    within_sd: float
    fixed_sd: float  # of what the terms alone predict
    covariance: Floats  # of the coefficients

    @property
    def r_squared(self) -> tuple[float, float]:
        """Marginal, of the terms alone, and conditional, with each person's intercept (Nakagawa 2013)."""
        fixed, between, within = self.fixed_sd**2, self.between_sd**2, self.within_sd**2
        return fixed / (fixed + between + within), (fixed + between) / (fixed + between + within)


class _Likelihood:
    """Generalised least squares, as a function of the log of the ratio of the variances."""

    def __init__(self, y: Floats, terms: Floats, person: Ints) -> None:
        design = np.column_stack((np.ones(len(y)), terms))
        self.scale = np.abs(design).max(axis=0).clip(1e-300)
        _, self.person, self.sizes = np.unique(person, return_inverse=True, return_counts=True)
        self.rows = np.column_stack((design / self.scale, y))
        self.means = np.array([np.bincount(self.person, each) / self.sizes for each in self.rows.T]).T
        self.within = self.rows - self.means[self.person]
        self._root = np.linalg.qr(self.within, mode="r")
        self._least = len(y) * (_LEAST_SD * (float(y.std()) or 1.0)) ** 2

    def solve(self, log_ratio: float) -> tuple[Floats, float, Floats]:
        """The coefficients, the residual sum of squares, and the whitened design."""
        weights = np.sqrt(self.sizes / (1 + self.sizes * math.exp(log_ratio)))
        rows = np.vstack((self._root, self.means * weights[:, None]))
        design, y = rows[:, :-1], rows[:, -1]
        coefficients = np.asarray(np.linalg.lstsq(design, y)[0], float)
        return coefficients, float(((y - design @ coefficients) ** 2).sum()) + self._least, design

    def best(self, *, restricted: bool) -> tuple[float, float]:
        """The log ratio with the least deviance, and that deviance less a constant."""

        def deviance(log_ratio: float) -> float:
            _, squares, design = self.solve(log_ratio)
            freedom = len(self.rows) - design.shape[1] * restricted
            total = freedom * math.log(squares) + np.log1p(self.sizes * math.exp(log_ratio)).sum()
            if restricted:
                total += 2 * np.log(np.linalg.svdvals(design).clip(1e-12)).sum()
            return float(total)

        found = optimize.minimize_scalar(
            deviance, bounds=_LOG_RATIOS, method="bounded", options={"xatol": 1e-4}
        )
        return float(found.x), float(found.fun)


def mixed_model(y: Floats, terms: Floats, person: Ints) -> Mixed:
    """By REML. Intervals and p values use the between-within degrees of freedom."""
    fit = _Likelihood(y, terms, person)
    log_ratio, _ = fit.best(restricted=True)
    coefficients, squares, design = fit.solve(log_ratio)
    within, inverse = squares / max(len(y) - len(coefficients), 1), np.linalg.pinv(design)
    covariance = within * inverse @ inverse.T
    errors, people = np.sqrt(np.diagonal(covariance)).clip(1e-300), len(fit.sizes)
    # A term that is constant within each person has only as many observations as there are people.
    personal = np.isclose(fit.within[:, :-1], 0).all(axis=0)
    freedom = np.where(personal, people - personal.sum(), len(y) - people - (~personal).sum()).clip(1)
    return Mixed(
        coefficients / fit.scale,
        stats.t.isf(ALPHA / 2, freedom) * errors / fit.scale,
        2 * stats.t.sf(abs(coefficients) / errors, freedom),
        math.sqrt(within * math.exp(log_ratio)),
        math.sqrt(within),
        float((fit.rows[:, :-1] @ coefficients).std(ddof=1)),
        covariance / np.outer(fit.scale, fit.scale),
    )


def deviance(y: Floats, terms: Floats, person: Ints) -> float:
    """By maximum likelihood and less a constant, to compare different terms on the same values."""
    return _Likelihood(y, terms, person).best(restricted=False)[1]
