import json
import pickle

import numpy as np
import pytest

from stream_core.metrics.distribution import Distribution
from stream_core.metrics.reductions import KEYS
from validation.metrics_data import hip_run
from validation.metrics_marin import distribution_errors


def fed(*batches):
    distribution = Distribution()
    for values in batches:
        distribution.update(np.repeat(np.reshape(values, (-1, 1)), 5, axis=1))
    return distribution


def assert_near_exact(acc):
    errors = distribution_errors(acc, 100)
    assert errors["level"] < 0.001
    assert errors["lcv"] < 0.005
    assert errors["shape"] < 0.002
    assert errors["quantile"] < 0.01


def test_a_real_run_is_near_exact(data):
    assert_near_exact(hip_run())


def test_a_still_sensor_with_an_offset_keeps_its_narrow_shape():
    assert_near_exact(np.random.default_rng(0).normal((0, 0, 1.04), 0.001, (20_000, 3)))


def test_ad_is_centred_on_the_whole_span():
    row = fed([1.0] * 100, [3.0] * 100).get()
    assert (row["ad_mean_ms2"], row["ad_rms_ms2"]) == pytest.approx((1, 1))
    assert row["quantiles"]["ad"][:50] == pytest.approx([-1] * 50, abs=0.01)


def test_size_stays_bounded_and_an_outlier_does_little_harm():
    batches = np.random.default_rng(0).normal(5, 1, (300, 500))
    distribution = fed([1e6], *batches)
    assert len(pickle.dumps(distribution)) < 18_000
    curve = distribution.get()["quantiles"]["vm"]
    assert curve[1:100] == pytest.approx(np.percentile(batches, range(1, 100)), abs=0.03)
    assert curve[100] == 1e6


@pytest.mark.parametrize("batches", [(), ([],), ([np.nan] * 20, [1.0] * 80)])
def test_too_little_is_unknown(batches):
    assert fed(*batches).get() == dict.fromkeys(KEYS) | {"quantiles": {}}


@pytest.mark.parametrize("values", [[2.0], [1.0, 3.0], [2.0] * 1000])
def test_few_or_equal_values_have_a_mean_but_no_shape(values):
    row = json.loads(json.dumps(fed(values).get(), allow_nan=False))
    assert (row["vm_mean_ms2"], row["vm_lskew"], len(row["quantiles"]["vm"])) == (2, None, 101)
