"""Zooming, against the samples themselves."""

import tracemalloc

import numpy as np
import pytest

from recordings.explore.pyramid import SeriesWriter, trace

FS_HZ, GAP_S, SPIKE_AT = 100, (9_000, 9_400), 1_234_567


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    t_s = np.arange(2_000_000) / FS_HZ
    values = np.random.default_rng(0).normal(size=(len(t_s), 2)).astype("f4")
    values[SPIKE_AT] = 16, -16
    kept = (t_s < GAP_S[0]) | (t_s >= GAP_S[1])
    t_s, values, folder = t_s[kept], values[kept], tmp_path_factory.mktemp("pyramid")
    writer = SeriesWriter(folder / "acc", "xy", 1.5 / FS_HZ)
    for at in range(0, len(t_s), 77_777):
        writer.add(t_s[at : at + 77_777], values[at : at + 77_777])
    return folder, writer.finish(), t_s, values


@pytest.mark.parametrize("length_s", [20_000, 3000, 170, 40, 3, 0.05])
def test_a_peak_of_one_sample_keeps_its_height_and_place_in_few_points(stored, length_s):
    at_s = SPIKE_AT / FS_HZ
    tracemalloc.start()
    drawn = trace(*stored[:2], at_s - 0.6 * length_s, at_s + 0.4 * length_s, 1000)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (np.nanmax(drawn.values[:, 0]), np.nanmin(drawn.values[:, 1])) == (16, -16)
    assert drawn.t_s[np.nanargmax(drawn.values[:, 0])] == pytest.approx(at_s, abs=length_s / 500)
    assert len(drawn.t_s) < 2100
    assert peak_bytes < 2e6  # the series has 32 MB


def test_each_pair_of_points_is_the_least_and_greatest_of_its_stretch(stored):
    folder, series, t_s, values = stored
    drawn = trace(folder, series, 1000, 8000, 50)
    for (from_s, to_s), pair in zip(drawn.t_s.reshape(-1, 2), drawn.values.reshape(-1, 2, 2), strict=True):
        inside = values[t_s.searchsorted(from_s) : t_s.searchsorted(to_s, "right")]
        assert pair.tolist() == [inside.min(0).tolist(), inside.max(0).tolist()]


def test_a_close_view_has_the_samples_themselves(stored):
    folder, series, t_s, values = stored
    drawn = trace(folder, series, 10.005, 10.095, 1000)
    assert drawn.exact
    assert (drawn.t_s.tolist(), drawn.values.tolist()) == (
        t_s[1000:1011].tolist(),
        values[1000:1011].tolist(),
    )


@pytest.mark.parametrize("span_s", [(0, 20_000), (8900, 9500), (8999, 9001), (9100, 9200)])
def test_the_gap_is_the_only_break_and_its_ends_are_exact(stored, span_s):
    drawn = trace(*stored[:2], *span_s, 1000)
    (at,) = np.flatnonzero(np.isnan(drawn.values[:, 0]))
    assert (drawn.t_s[at - 1], drawn.t_s[at + 1]) == (GAP_S[0] - 1 / FS_HZ, GAP_S[1])


@pytest.mark.parametrize("span_s", [(-100, -50), (30_000, 90_000)])
def test_a_view_beside_the_samples_holds_none(stored, span_s):
    t_s = trace(*stored[:2], *span_s, 1000).t_s
    assert not ((t_s >= span_s[0]) & (t_s <= span_s[1])).any()
