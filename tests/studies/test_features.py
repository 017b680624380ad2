"""SVELTE's and Musa's features against SciPy, known signals and the pipeline's own metrics."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats

import kinelive
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.activity.features import EXTRACTORS, extractor, musa
from stream_core.activity.features.base import extract_array
from stream_core.activity.features.musa import Musa
from stream_core.activity.features.svelte import Svelte
from stream_core.processor import EPSILON_S
from studies.activity.examples import WINDOW_S
from validation.drive import placed


def named(kind, row):
    return dict(zip(kind.NAMES, row, strict=True))


def test_musa_s_statistics_are_scipy_s():
    window = np.random.default_rng(0).normal([[0.3], [-0.9], [0.1]], 0.2, (3, 25))
    got = dict(zip(musa.STATISTICS, musa.statistics(window[None])[0], strict=True))
    expected = {"magnitude_g": np.linalg.norm(window, axis=0).mean()}
    for axis, other, x, y in zip("xyz", "yzx", window, np.roll(window, -1, axis=0), strict=True):
        hz, power = signal.periodogram(x, 25, scaling="spectrum")
        own = {"sum": x.sum(), "mean": x.mean(), "sd": x.std(), "cv": abs(stats.variation(x)), "power": x @ x}
        own |= {"iqr": stats.iqr(x), "peak_to_peak": np.ptp(x), "skewness": stats.skew(x)}
        own |= {"kurtosis": stats.kurtosis(x, fisher=False), "peaks": len(signal.find_peaks(x)[0])}
        own |= {"autocorrelation": np.correlate(*[stats.zscore(x)] * 2, "full")[25] / 25}
        own |= {"median_crossings": np.diff(x > np.median(x)).sum(), "log_energy": np.log(x**2 + 1).sum()}
        own |= {"dominant_hz": hz[power.argmax()], "dominant_g": np.sqrt(2 * power.max())}
        own |= {"entropy": stats.entropy(power[1:])}
        expected |= {f"{name}_{axis}": value for name, value in own.items()}
        expected[f"correlation_{axis}{other}"] = stats.pearsonr(x, y).statistic
    assert got == pytest.approx(expected)


def test_musa_s_metrics_are_the_pipeline_s_of_each_second():
    acc = Wearer("stand 3, run 6").record(Accelerometer("hip"))
    end_s, values = extract_array(Musa, acc, 100, Settings(age_y=41, sex="f", mass_kg=64, height_cm=160))
    epochs = kinelive.analyze(acc, fs_hz=100, epoch_s=1).epochs
    assert end_s.tolist() == list(range(1, 10))
    assert values[:, :3].tolist() == [[epoch[name] for name in musa.METRICS] for epoch in epochs]
    assert values[0, 3:6] == pytest.approx([41, 1, 25])


@pytest.mark.parametrize("fs_hz", [25, 100, 285.71])
def test_svelte_finds_a_known_tone_at_any_rate(fs_hz):
    wave = 0.2 * np.sin(2 * np.pi * 2 * np.arange(int(8 * fs_hz)) / fs_hz)
    got = named(
        Svelte, extract_array(Svelte, np.outer(wave, (0, 1, 0)) + np.array((0, 1, 0)), fs_hz).values[-1]
    )
    assert (got["mean_y"], got["mean_hz_y"], got["mean_hz_r"]) == pytest.approx((1, 2, 2), abs=0.01)
    assert np.exp(got["log_energy_y"]) == pytest.approx(0.2**2 / 2, rel=0.02)
    assert got["spread_hz_y"] < 0.25


def play(kind, size, every_s, snapshots=False):
    """Three runs with gaps and changes of rate, of which the last is dead still."""
    one, parts, taken_s, rng = kind(), [], 0, np.random.default_rng(0)
    for start_s, end_s, fs_hz, noise in ((0, 5.3, 50, 0.3), (5.7, 9.2, 31.3, 0.3), (12.95, 17, 20, 0)):
        t_s = start_s + np.arange(int((end_s - start_s) * fs_hz)) / fs_hz
        acc = rng.normal((0, 1, 0), noise, (len(t_s), 3))
        for at in range(0, len(t_s), size):
            if (now_s := int(t_s[at] + EPSILON_S)) >= taken_s + every_s:
                parts.append(one.pop_features(taken_s := now_s))
            rows = slice(at, at + size)
            one.update(placed(t_s[rows], fs_hz, at, acc[rows]), Settings())
            one = pickle.loads(pickle.dumps(one)) if snapshots else one
    return kind.joined([*parts, one.pop_features(17)])


@pytest.mark.parametrize("kind", [Musa, Svelte])
def test_packets_reads_and_snapshots_change_no_bit(kind):
    expected = play(kind, 1000, 60)
    assert len(expected.end_s) >= 11
    assert np.isfinite(expected.values).all()
    for other in (play(kind, 1, 1), play(kind, 17, 3, snapshots=True)):
        assert np.array_equal(other.end_s, expected.end_s)
        assert np.array_equal(other.values, expected.values)


def test_no_window_is_longer_than_training_allows_for():
    assert max(extractor(name).WINDOW_S for name in EXTRACTORS) == WINDOW_S
