"""Batches of differing size that carry one stamp, of their first sample or of their last."""

import json

import numpy as np
import pytest

from tests.signals import simulated
from tests.streams import NOW_S, receive


def batches(acc, fs, sizes, *, at_end, jitter_s=0.0, **more):
    rng, start = np.random.default_rng(0), 0
    for size in sizes:
        if len(rows := acc[start : start + size]):
            t = (start + (len(rows) - 1) * at_end) / fs + rng.uniform(0, jitter_s)
            start += len(rows)
            samples = [dict(zip("xyz", row, strict=True)) for row in rows.tolist()]
            message = {"timestamp": round((7e8 + t) * 1e9), "samples": samples} | more
            yield NOW_S + start / fs, json.dumps(message).encode()


def assert_whole(got, acc, fs, rel=0.001):
    np.testing.assert_allclose(got.acc, acc)
    assert got.counts == {}
    assert got.t_s[-1] == pytest.approx((len(acc) - 1) / fs, rel=rel)


@pytest.mark.parametrize("at_end", [True, False])
@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("fs", "fewest", "most"), [(52, 25, 69), (200, 30, 40), (13, 1, 9), (104, 3, 200)])
@pytest.mark.parametrize("seed", range(3))
def test_the_rate_is_right_and_there_are_no_gaps(fs, fewest, most, at_end, stated, seed):
    acc, sizes = simulated("walk 40", fs=fs), np.random.default_rng(seed).integers(fewest, most + 1, 999)
    more = {"sampleRate": fs} if stated else {}
    assert_whole(receive(list(batches(acc, fs, sizes, at_end=at_end, **more))), acc, fs)


@pytest.mark.parametrize("at_end", [True, False])
@pytest.mark.parametrize("sizes", [[36] * 15 + [20, 60] * 99, [36] * 9 + [72] + [36] * 99, [5] + [52] * 99])
def test_sizes_that_change_late_or_once(sizes, at_end):
    acc = simulated("walk 40", fs=52)
    assert_whole(receive(list(batches(acc, 52, sizes, at_end=at_end))), acc, 52)


def test_stamps_taken_on_receipt():
    acc, sizes = simulated("walk 40", fs=52), np.random.default_rng(1).integers(25, 70, 99)
    assert_whole(receive(list(batches(acc, 52, sizes, at_end=True, jitter_s=0.03))), acc, 52, rel=0.01)


@pytest.mark.parametrize("at_end", [True, False])
@pytest.mark.parametrize("lost", [2, 20])
def test_a_lost_batch_is_one_gap_of_its_own_length(at_end, lost):
    acc, sizes = simulated("walk 40", fs=52), np.random.default_rng(2).integers(25, 70, 99)
    messages = list(batches(acc, 52, sizes, at_end=at_end))
    got = receive(messages[:lost] + messages[lost + 1 :])
    kept = np.delete(np.arange(len(acc)), slice(sizes[:lost].sum(), sizes[: lost + 1].sum()))
    assert got.counts == {"gaps": 1}
    np.testing.assert_allclose(got.t_s, kept / 52, atol=0.02)
