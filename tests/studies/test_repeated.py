"""The tests on repeated measures, against SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import mixedlm
from statsmodels.stats.diagnostic import lilliefors
from statsmodels.stats.multitest import multipletests

from studies.compare import repeated


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_t_tests():
    first, second = normal(9), 1 + 2 * normal(9, seed=1)
    for ours, theirs in (
        (repeated.paired_t(second - first), stats.ttest_rel(second, first)),
        (repeated.welch_t(first[:5], second), stats.ttest_ind(second, first[:5], equal_var=False)),
    ):
        assert ours.p == pytest.approx(theirs.pvalue)
        assert (ours.mean - ours.margin, ours.mean + ours.margin) == pytest.approx(
            theirs.confidence_interval()
        )


@pytest.mark.parametrize("changes", [0.5 + normal(20), [1, 1, -1, 2, 2, 3, 0, -2, 4], 0.1 + normal(300)])
def test_wilcoxon(changes):
    assert repeated.wilcoxon(changes) == pytest.approx(tuple(stats.wilcoxon(changes)))


def test_friedman_with_ties_and_with_few_people():
    many = (normal(20, 4) + np.array([0, 0.3, 0.6, 0])).round()
    assert repeated.friedman(many) == pytest.approx(tuple(stats.friedmanchisquare(*many.T)))
    assert repeated.friedman(np.tile([1.0, 2, 3], (3, 1))) == pytest.approx((6, 1 / 36), abs=0.003)
    few = normal(4, 3) + np.arange(3)
    exact = stats.permutation_test(
        few.T, lambda *each: stats.friedmanchisquare(*each).statistic, permutation_type="samples",
        alternative="greater", vectorized=False,
    )  # fmt: skip
    assert repeated.friedman(few) == pytest.approx((exact.statistic, exact.pvalue), abs=0.01)


def test_holm():
    ps = [0.001, 0.04, 0.03, 0.6, 0.012, 0.9]
    assert repeated.holm(ps) == pytest.approx(multipletests(ps, method="holm")[1])


@pytest.mark.parametrize("values", [normal(12), np.exp(normal(30)), normal(8) ** 2])
def test_normality(values):
    assert repeated.normality(values) == pytest.approx(lilliefors(values), abs=0.015)


def test_the_distance_of_quantile_curves_is_that_of_their_samples():
    samples = normal(5000), 0.5 + 2 * normal(5000, seed=1)
    curves = (np.quantile(each, np.linspace(0, 1, 101)) for each in samples)
    assert repeated.curve_distance(*curves) == pytest.approx(stats.ks_2samp(*samples).statistic, abs=0.015)


def test_the_mixed_model_s_effects_with_stages_missing():
    group = np.repeat([0, 1, 2], [5, 7, 4])
    values = normal(16, 3) + 2 * normal(16, 1, seed=1) + np.outer(group, [0, 0.5, 1])
    values[[0, 6], [1, 2]] = np.nan
    person, stage = np.nonzero(~np.isnan(values))
    rows = pd.DataFrame({"y": values[person, stage], "g": group[person], "s": stage})
    theirs = mixedlm("y ~ C(g, Sum) * C(s, Sum)", rows, groups=person).fit()
    found = repeated.stage_by_group(values, group)
    for name, own in (("group", slice(1, 3)), ("stage", slice(3, 5)), ("both", slice(5, 9))):
        effect, covariance = theirs.fe_params.to_numpy()[own], theirs.cov_params().to_numpy()[own, own]
        assert found[name].f == pytest.approx(
            effect @ np.linalg.solve(covariance, effect) / len(effect), rel=0.02
        )
    assert found["group"].freedom == (2, 13)


def test_two_groups_and_two_stages_are_t_tests_of_sums_and_changes():
    group, values = np.repeat([0, 1], 6), normal(12, 2) + 3 * normal(12, 1, seed=1)
    found = repeated.stage_by_group(values, group)
    for name, weights in (("group", [1, 1]), ("both", [1, -1])):
        assert found[name].p == pytest.approx(
            stats.ttest_ind(*(values @ weights).reshape(2, 6)).pvalue, rel=1e-3
        )


def test_stages_of_very_different_spread_give_few_false_interactions():
    group, cohorts = np.repeat([0, 1], 6), normal(300, 12, 5) * [1, 1, 2, 5, 60]
    assert np.mean([repeated.stage_by_group(each, group)["both"].p < 0.05 for each in cohorts]) < 0.08


def test_too_little_data_gives_the_reason():
    assert repeated.paired_t([1, 2]) == "needs 3 people"
    assert repeated.paired_t([1, 1, 1]) == "no spread"
    assert repeated.wilcoxon([1, 2, 3, 4, 5]) == "needs 6 people"
    assert repeated.friedman(normal(2, 4)) == "needs 3 people with every stage"
    assert repeated.normality([1, 2, 4]) == "needs 5"
    assert "each group" in repeated.stage_by_group(normal(5, 3), np.array([0, 0, 0, 1, 1]))
