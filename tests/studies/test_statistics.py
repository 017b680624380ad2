"""Against printed tables, values worked by hand, SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from studies.compare import statistics as ours


def test_spread_by_hand():
    assert ours.spread([9, 10, 11]) == (10, 1, 10)
    assert ours.spread([-1, 0, 1]).cv_pct is None


def test_mann_whitney_by_counting():
    # Of the 70 ways to split eight ranks, one has U = 0, one U = 1 and two U = 2, on each side.
    assert ours.mann_whitney([5, 6, 7, 8], [1, 2, 3, 4]) == pytest.approx((0, 2 / 70))
    assert ours.mann_whitney([1, 2, 3, 6], [4, 5, 7, 8]) == pytest.approx((2, 8 / 70))
    tied = [1, 2, 2, 3, 5], [2, 4, 5, 6, 6]
    assert ours.mann_whitney(*tied).p == pytest.approx(stats.mannwhitneyu(*tied).pvalue)


def test_kruskal_wallis_by_counting_and_against_scipy():
    # Three groups that lie wholly apart: H = 12 / 90 × (6² + 15² + 24²) / 3 − 30, in 6 of 1680 splits.
    h, p = ours.kruskal_wallis([[1, 2, 3], [4, 5, 6], [7, 8, 9]])
    assert (h, p) == (pytest.approx(7.2), pytest.approx(6 / 1680, abs=0.0013))
    groups = [[1, 2, 2, 7], [3, 5, 9], [4, 6, 8]]

    def statistic(*samples, axis):
        return stats.kruskal(*samples, axis=axis).statistic

    exact = stats.permutation_test(groups, statistic, n_resamples=np.inf, alternative="greater")
    assert ours.kruskal_wallis(groups).p == pytest.approx(exact.pvalue, abs=0.01)
    large = np.random.default_rng(1).normal([[0], [0.5], [1]], size=(3, 8)).tolist()
    assert ours.kruskal_wallis(large) == pytest.approx(tuple(stats.kruskal(*large)))


def test_cmc_by_hand():
    # W = 6 × 0.25 / 3 and V = 5.5 / 5.
    assert ours.cmc([[1, 2, 3], [2, 3, 4]]) == pytest.approx((1 - 0.5 / 1.1) ** 0.5)
    assert ours.cmc([[1, 2, 3]] * 3) == 1
    assert ours.cmc([[1, 2, 3], [3, 2, 1]]) == "undefined"


def test_the_fit_is_theil_sen_and_shrugs_off_an_outlier():
    x = np.repeat([1.3, 3.5, 6.0, 9.8], 4)
    y = 2 + 0.7 * x + np.random.default_rng(2).normal(0, 0.1, 16)
    fit, peer = ours.robust_fit(x.tolist(), y.tolist()), stats.theilslopes(y, x, method="joint")
    assert fit[:2] == pytest.approx((peer.intercept, peer.slope))
    assert fit.r_squared == pytest.approx(sm.OLS(y, sm.add_constant(x)).fit().rsquared, abs=0.002)
    y[-1] = 60
    spoilt = ours.robust_fit(x.tolist(), y.tolist())
    assert spoilt.slope == pytest.approx(0.7, abs=0.04)
    assert spoilt.r_squared < 0.5


def test_the_usual_range_is_a_prediction_interval():
    earlier = [231.0, 228.0, 236.0, 230.0]
    peer = sm.OLS(earlier, np.ones(4)).fit().get_prediction([1]).conf_int(obs=True)
    assert ours.usual_range(earlier) == pytest.approx(tuple(peer[0]))


@pytest.mark.parametrize(
    "outcome",
    [
        lambda: ours.spread([1, 2]),
        lambda: ours.shapiro_wilk([1, 2, 3, 4]),
        lambda: ours.shapiro_wilk([1] * 6),
        lambda: ours.mann_whitney([1, 2, 3], [4, 5, 6]),  # whose least p is 0.1
        lambda: ours.mann_whitney([1] * 5, [1] * 5),
        lambda: ours.kruskal_wallis([[1, 2, 3], [4, 5, 6]]),
        lambda: ours.kruskal_wallis([]),
        lambda: ours.robust_fit([1, 1, 2, 2], [1, 2, 3, 4]),
        lambda: ours.usual_range([1, 2]),
    ],
)
def test_too_little_data_gives_a_reason_and_no_number(outcome):
    assert isinstance(outcome(), str)
