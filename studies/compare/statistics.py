"""The statistics of the comparisons. Where the data cannot support one, it gives the reason as text."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from ingest.block import Floats
from studies.mixed import ALPHA

MIN_REPEATS, MIN_SHAPIRO, MIN_CHI_SQUARE = 3, 5, 5
PERMUTATIONS = 19_999
_MAX_EXACT = 60  # values in all

Values = Sequence[float]


class Spread(NamedTuple):
    """A mean, with the SD and the coefficient of variation about it."""

    mean: float
    sd: float
    cv_pct: float | None


class Significance(NamedTuple):
    """A test's statistic and its p value."""

    statistic: float
    p: float


class LineFit(NamedTuple):
    """A straight line, and the share of the variance that it explains."""

    intercept: float
    slope: float
    r_squared: float


def spread(values: Values) -> Spread | str:
    if len(values) < MIN_REPEATS:
        return f"needs {MIN_REPEATS} repeats"
    mean, sd = float(np.mean(values)), float(np.std(values, ddof=1))
    return Spread(mean, sd, 100 * sd / mean if mean > 0 else None)


def shapiro_wilk(values: Values) -> Significance | str:
    if len(values) < MIN_SHAPIRO:
        return f"needs {MIN_SHAPIRO} repeats"
    if same(values):
        return "no spread"
    result = stats.shapiro(values)
    return Significance(float(result.statistic), float(result.pvalue))


def mann_whitney(first: Values, second: Values) -> Significance | str:
    """Two-sided. U is the smaller of the two, as in printed tables."""
    both = [*first, *second]
    if not _could_differ([len(first), len(second)]):
        return "too few repeats"
    if same(both):
        return "no spread"
    exact = len(set(both)) == len(both) <= _MAX_EXACT
    result = stats.mannwhitneyu(first, second, method="exact" if exact else "asymptotic")
    u = float(result.statistic)
    return Significance(min(u, len(first) * len(second) - u), float(result.pvalue))


def kruskal_wallis(groups: Sequence[Values]) -> Significance | str:
    """Small groups get their p from shuffled ranks, since H then strays from the chi-square law."""
    sizes, every = [len(group) for group in groups], [value for group in groups for value in group]
    if len(groups) < 2 or not _could_differ(sizes):
        return "too few repeats"
    if same(every):
        return "no spread"
    result = stats.kruskal(*groups)
    if min(sizes) >= MIN_CHI_SQUARE:
        return Significance(float(result.statistic), float(result.pvalue))
    ranks = np.tile(stats.rankdata(every), (PERMUTATIONS + 1, 1))
    ranks[1:] = np.random.default_rng(0).permuted(ranks[1:], axis=1)
    apart = (np.add.reduceat(ranks, np.cumsum([0, *sizes[:-1]]), axis=1) ** 2 / sizes).sum(axis=1)
    return Significance(float(result.statistic), float(np.mean(apart >= apart[0] * (1 - 1e-12))))


def cmc(curves: Sequence[Values] | Floats) -> float | str:
    """The coefficient of multiple correlation of curves on one grid.

    >>> round(cmc([[1, 2, 3], [2, 3, 4]]), 4)
    0.7385
    """
    if len(curves) < 2:
        return "needs 2 curves"
    y = np.array(curves)
    within, total = y.var(axis=0, ddof=1).mean(), y.var(ddof=1)
    return math.sqrt(1 - within / total) if total > 0 and within <= total else "undefined"


def robust_fit(x: Values, y: Values, levels: str = "MET levels") -> LineFit | str:
    """The Theil–Sen line. R² is taken about that line with every point in, so an outlier lowers it."""
    if len(set(x)) < MIN_REPEATS:
        return f"needs {MIN_REPEATS} {levels}"
    if same(y):
        return "no spread"
    xs, ys = np.array(x), np.array(y)
    run, rise = (np.subtract.outer(values, values) for values in (xs, ys))
    slope = float(np.median(rise[run > 0] / run[run > 0]))
    intercept = float(np.median(ys - slope * xs))
    return LineFit(intercept, slope, float(1 - np.mean((ys - intercept - slope * xs) ** 2) / ys.var()))


def usual_range(earlier: Values) -> tuple[float, float] | str:
    """The 95 % prediction interval for one more value from the same normal distribution."""
    if len(earlier) < MIN_REPEATS:
        return f"needs {MIN_REPEATS} earlier runs"
    if same(earlier):
        return "no spread"
    n, mean = len(earlier), float(np.mean(earlier))
    half = float(stats.t.ppf(1 - ALPHA / 2, n - 1) * np.std(earlier, ddof=1) * math.sqrt(1 + 1 / n))
    return mean - half, mean + half


def same(values: Values) -> bool:
    return math.isclose(min(values), max(values), rel_tol=1e-9, abs_tol=1e-12)


def _could_differ(sizes: list[int]) -> bool:
    """Whether even groups that lie wholly apart would reach p < 0.05."""
    ways = math.factorial(sum(sizes)) // math.prod(map(math.factorial, sizes))
    return min(sizes) >= MIN_REPEATS and 20 * math.factorial(len(sizes)) < ways
