"""What every metric owes to a stream with gaps, changes of rate and changes of settings."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest

from ingest.settings import Settings
from stream_core.metrics.clipping import Clipping
from stream_core.metrics.counts import Counts
from stream_core.metrics.marin import Marin
from stream_core.metrics.mims import Mims
from stream_core.processor import EPSILON_S, Span
from stream_core.quality.clipping import ClippingDetector
from validation.drive import keys, placed

PROCESSORS = [Counts, Mims, Clipping, Marin]
LATER = Settings(counts_filter="low_frequency", range_g=2, mass_kg=90)
# Start, end, rate and number of sensors. The search for the range starts a new round at 120 s.
RUNS = [
    (100, 107.3, 100, 1),
    (107.513, 114.1, 52.3, 3),
    (114.2, 114.21, 25, 1),
    (114.37, 122.6, 20, 2),
    (126.99, 132, 285.71, 2),
    (132, 137, 30, 1),
]


def movement(t_s, rng):
    wave = np.sin(2 * np.pi * 2.7 * t_s)
    return (np.outer(wave, (0.5, 1.6, 0.3)) + rng.normal((0, 1, 0), 0.03, (len(t_s), 3))).clip(-2, 2).round(3)


def play(kind, runs=RUNS, size=None, snapshots=False, every_s=1):
    """Readings of a sliding 5 s window by its end, and the processor. `size` gives each block's length."""
    processor, rng, readings, ends = kind(5), np.random.default_rng(1), {}, []
    detector = ClippingDetector()
    for start_s, end_s, fs_hz, sensors in runs:
        t_s = start_s + np.arange(max(int((end_s - start_s) * fs_hz), 1)) / fs_hz
        acc, gyr, mag = movement(t_s, rng), *rng.normal(0, 0.02, (2, len(t_s), 3))
        seconds = np.floor(t_s + EPSILON_S).astype(int)
        for done, stop in pairwise([0, *np.flatnonzero(np.diff(seconds)) + 1, len(t_s)]):
            second = int(seconds[done])
            settings = LATER if 116 <= second < 129 else Settings()
            ends.append((second + 1, int(stop - done) / fs_hz))
            while done < stop:
                rows = slice(int(done), int(min(stop, done + size() if size else stop)))
                extra = (gyr[rows] if sensors > 1 else None, mag[rows] + 1 if sensors > 2 else None)
                processor.update(
                    detector.update(placed(t_s[rows], fs_hz, rows.start, acc[rows], *extra)), settings
                )
                if snapshots:
                    processor, detector = pickle.loads(pickle.dumps((processor, detector)))
                done = rows.stop
            if (second + 1) % every_s == 0:
                covered_s = min(sum(length for end, length in ends[-12:] if end > second - 4), 5)
                readings[second + 1] = processor.get(Span(second - 4, second + 1, covered_s, fs_hz, settings))
    return readings, processor


@pytest.mark.parametrize("processor", PROCESSORS)
def test_blocks_and_snapshots_change_no_bit(processor):
    rng, expected = np.random.default_rng(2), play(processor)[0]
    assert play(processor, size=lambda: 1)[0] == expected
    assert play(processor, size=lambda: rng.integers(1, 40), snapshots=True)[0] == expected


@pytest.mark.parametrize("processor", PROCESSORS)
def test_reading_changes_no_later_result(processor):
    often, seldom = play(processor)[0], play(processor, every_s=5)[0]
    assert len(seldom) > 4
    assert seldom == {end_s: often[end_s] for end_s in seldom}


@pytest.mark.parametrize("processor", PROCESSORS)
def test_results_are_declared_and_plain(processor):
    readings, instance = play(processor)
    for reading in readings.values():
        assert set(reading.values) <= set(keys(processor))
        assert set(reading.flags) <= set(processor.FLAGS)
        assert {type(value) for value in reading.values.values()} <= {int, float, str, type(None)}
        json.dumps([reading.values, instance.methods(LATER, 52.3)], allow_nan=False)


@pytest.mark.parametrize("processor", PROCESSORS)
def test_memory_is_constant(processor):
    short, long = (len(pickle.dumps(play(processor, [(200, end_s, 50, 2)])[1])) for end_s in (230, 500))
    assert long < 1.2 * short


@pytest.mark.parametrize(("processor", "name"), [(Counts, "counts"), (Mims, "mims")])
def test_sums_need_nine_tenths_of_the_span(processor, name):
    readings = play(processor)[0]
    assert (readings[129].values, readings[129].flags) == ({}, [f"{name}_incomplete"])
    assert f"{name}_approximate" in readings[110].flags


def test_a_short_gap_hardly_changes_the_rate_of_counts():
    whole, broken = (
        play(Counts, runs)[0][10].values
        for runs in ([(0, 10, 100, 1)], [(0, 7.04, 100, 1), (7.41, 10, 100, 1)])
    )
    assert broken["counts_y"] < whole["counts_y"]
    assert broken["vertical_cpm"] == pytest.approx(whole["vertical_cpm"], rel=0.1)


@pytest.mark.parametrize("processor", [Counts, Mims, Marin])
def test_a_run_after_a_gap_owes_nothing_to_the_one_before(processor):
    after = [(20.25, 30, 100, 2)]
    first, second = (play(processor, [(start_s, start_s + 4, 50, 1), *after])[0] for start_s in (0, 3.125))
    assert first[25].values
    assert first[25] == second[25]
