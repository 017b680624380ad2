"""Statistics on one value for each person. Where the data cannot support one, it gives the reason as text."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ingest.block import Floats
from stream_core.activity.features.base import Ints
from studies.compare.statistics import PERMUTATIONS, Significance, Values, same
from studies.mixed import ALPHA, mixed_model

MIN_WILCOXON = 6  # five people who all change one way reach only p = 0.06
MIN_PEOPLE, MIN_NORMALITY, CHI_SQUARE_FROM = 3, 5, 15
_MAX_EXACT = 200
_FEW = f"needs {MIN_PEOPLE} people"


class Difference(NamedTuple):
    """A mean difference, half of its 95 % interval, and its t test."""

    mean: float
    margin: float
    p: float


class FTest(NamedTuple):
    """The test of one effect."""

    f: float
    freedom: tuple[float, float]
    p: float


def paired_t(differences: Values) -> Difference | str:
    if (n := len(differences)) < MIN_PEOPLE:
        return _FEW
    if same(differences):
        return "no spread"
    return _t_test(float(np.mean(differences)), float(np.var(differences, ddof=1)) / n, n - 1)


def welch_t(first: Values, second: Values) -> Difference | str:
    """The second less the first, without taking their variances as equal."""
    if min(len(first), len(second)) < MIN_PEOPLE:
        return f"{_FEW} in each"
    if same(first) and same(second):
        return "no spread"
    one, other = (float(np.var(values, ddof=1)) / len(values) for values in (first, second))
    freedom = (one + other) ** 2 / (one**2 / (len(first) - 1) + other**2 / (len(second) - 1))
    return _t_test(float(np.mean(second) - np.mean(first)), one + other, freedom)


def _t_test(mean: float, variance: float, freedom: float) -> Difference:
    error = math.sqrt(variance)
    p = 2 * float(special.stdtr(freedom, -abs(mean) / error))
    return Difference(mean, float(special.stdtrit(freedom, 1 - ALPHA / 2)) * error, p)


def wilcoxon(differences: Values) -> Significance | str:
    """Two-sided, without the zeros. It is exact with ties too, where SciPy's takes a tenth of a second."""
    if len(differences) < MIN_WILCOXON:
        return f"needs {MIN_WILCOXON} people"
    if not len(changes := np.array([each for each in differences if each])):
        return "no spread"
    if len(changes) > _MAX_EXACT:
        result = stats.wilcoxon(changes)
        return Significance(float(result.statistic), float(result.pvalue))
    doubled = np.rint(2 * stats.rankdata(abs(changes))).astype(int)  # tied ranks are halves
    chance = np.zeros(doubled.sum() + 1)
    chance[0] = 1
    for rank in doubled:
        chance = (chance + np.roll(chance, rank)) / 2
    least = min(doubled[changes > 0].sum(), doubled[changes < 0].sum())
    return Significance(float(least / 2), min(2 * float(chance[: least + 1].sum()), 1.0))


def friedman(values: Floats) -> Significance | str:
    """A row for each person, and a column for each stage. For few people, p comes from shuffled ranks."""
    people, stages = values.shape
    if stages < 3:
        return "needs 3 stages"
    if people < MIN_PEOPLE:
        return f"{_FEW} with every stage"
    ranks = stats.rankdata(values, axis=1) - (stages + 1) / 2
    if not ranks.any():
        return "no spread"
    apart = float((ranks.sum(axis=0) ** 2).sum())
    statistic = (stages - 1) * apart / float((ranks**2).sum())
    if people >= CHI_SQUARE_FROM:
        return Significance(statistic, float(stats.chi2.sf(statistic, stages - 1)))
    shuffled = _shuffled_ranks(tuple(sorted(map(tuple, np.sort(ranks).tolist()))))
    return Significance(statistic, (1 + int((shuffled >= apart - 1e-9).sum())) / (PERMUTATIONS + 1))


@lru_cache(maxsize=16)
def _shuffled_ranks(ranks: tuple[tuple[float, ...], ...]) -> Floats:
    rng = np.random.default_rng(0)
    totals = sum(rng.permuted(np.tile(row, (PERMUTATIONS, 1)), axis=1) for row in ranks)
    return np.asarray(np.square(totals).sum(axis=1), float)


def holm(ps: Sequence[float | str]) -> list[float | str]:
    """Holm's correction. A reason stays as it is, and counts as no test.

    >>> holm([0.01, "too few", 0.04, 0.03])
    [0.03, 'too few', 0.06, 0.06]
    """
    tests = sorted((p, at) for at, p in enumerate(ps) if not isinstance(p, str))
    corrected, highest = list(ps), 0.0
    for done, (p, at) in enumerate(tests):
        corrected[at] = highest = min(max(highest, (len(tests) - done) * p), 1.0)
    return corrected


def normality(values: Values) -> Significance | str:
    """Kolmogorov–Smirnov. Mean and SD come from the values, so p is simulated for that case (Lilliefors)."""
    if len(values) < MIN_NORMALITY:
        return f"needs {MIN_NORMALITY}"
    if same(values):
        return "no spread"
    distance = float(_from_normal(np.array([values]))[0])
    return Significance(distance, (1 + int((_by_chance(len(values)) >= distance).sum())) / (PERMUTATIONS + 1))


def _from_normal(rows: Floats) -> Floats:
    n, z = rows.shape[1], stats.zscore(np.sort(rows), axis=1, ddof=1)
    below = special.ndtr(z) - np.arange(n) / n
    return np.asarray(np.maximum(below, 1 / n - below).max(axis=1), float)


@lru_cache(maxsize=16)
def _by_chance(n: int) -> Floats:
    return _from_normal(np.random.default_rng(0).normal(size=(PERMUTATIONS, n)))


def curve_distance(first: Values, second: Values) -> float:
    """The two-sample Kolmogorov–Smirnov D of two quantile curves, to within their step.

    >>> round(curve_distance(np.linspace(0, 1, 101), np.linspace(0.255, 1.255, 101)), 2)
    0.26
    """
    both = np.r_[first, second]
    one, other = (np.searchsorted(curve, both, "right") / len(curve) for curve in (first, second))
    return float(abs(one - other).max())


def stage_by_group(values: Floats, group: Ints) -> dict[str, FTest] | str:
    """The effects of group, stage and both, in a mixed model. `values` is NaN where a person lacks a stage.

    Stages differ greatly in spread, which the model does not know. So the tests within people get the
    Greenhouse–Geisser correction, from those who did every stage.
    """
    known, (people, stages), groups = ~np.isnan(values), values.shape, int(group.max()) + 1
    if min(known[group == each].sum(axis=0).min() for each in range(groups)) < MIN_PEOPLE:
        return f"{_FEW} of each group in each stage"
    person, stage = np.nonzero(known)
    cells = np.array([np.nanmean(values[group == each], axis=0) for each in range(groups)])
    residuals = values - cells[group]
    if same((residuals - np.nanmean(residuals, axis=1, keepdims=True))[known].tolist()):
        return "no spread"
    of_group, of_stage = _sum_coded(group[person], groups), _sum_coded(stage, stages)
    both = (of_group[:, :, None] * of_stage[:, None, :]).reshape(len(person), -1)
    model = mixed_model(values[known], np.column_stack((of_group, of_stage, both)), person)
    whole = known.all(axis=1)
    epsilon, within = _epsilon(residuals[whole], groups), len(person) - people - groups * (stages - 1)
    found, start = {}, 1
    for name, terms in (("group", of_group), ("stage", of_stage), ("both", both)):
        own, count = slice(start, start := start + terms.shape[1]), terms.shape[1]
        effect = model.coefficients[own]
        f = float(effect @ np.linalg.solve(model.covariance[own, own], effect)) / count
        freedom = (count, people - groups) if name == "group" else (epsilon * count, epsilon * max(within, 1))
        found[name] = FTest(f, freedom, float(stats.f.sf(f, *freedom)))
    return found


def _sum_coded(level: Ints, count: int) -> Floats:
    return np.asarray(np.vstack((np.eye(count - 1), -np.ones(count - 1)))[level], float)


def _epsilon(residuals: Floats, groups: int) -> float:
    """With too few people, it is the least that it can be."""
    people, stages = residuals.shape
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    if people < groups + 2 or not (spread := centred.T @ centred).any():
        return 1 / int(stages - 1)
    return float(np.trace(spread) ** 2 / ((stages - 1) * (spread**2).sum()))
