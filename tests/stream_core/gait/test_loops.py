"""Gait's compiled loops, against NumPy. Stillness is passed over."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import trim_mean

from simulators.wearer import Accelerometer, Wearer
from stream_core.gait import drift, harmonics, limb, periods, summary, tables
from stream_core.gait.recent import RecentSignal
from stream_core.gait.site_model import shipped


def recorded(script, site, fs_hz):
    return Wearer(script, asymmetry=0.05).record(Accelerometer(site, fs_hz, tilt_deg=(10, 20, 30)))


def resampled(acc, start, length, shift):
    positions = start + (np.arange(128) + shift) / 128 * length
    return np.column_stack([np.interp(positions, np.arange(len(acc)), axis) for axis in acc.T])


def test_harmonics_are_those_of_a_fourier_transform():
    acc, points, waves = recorded("run 3", "hip", 100), np.empty((128, 3)), np.empty((9, 8))
    gravity_g, bounce_g, _ = harmonics.of_stride(acc, 30.3, 71.9, points, waves[:, :6])
    true = np.fft.rfft(resampled(acc, 30.3, 71.9, 0.5), axis=0)[:9] / 64
    assert waves[:, :3] + 1j * waves[:, 3:6] == pytest.approx(true, abs=1e-12)
    assert gravity_g == pytest.approx(np.linalg.norm(true[0]) / 2)
    assert bounce_g == pytest.approx(abs(true[2] @ true[0]) / (2 * gravity_g))

    harmonics.of_two_periods(acc, 30.3, 143.8, points, waves)
    old, new = np.fft.rfft(resampled(acc, 30.3, 143.8, 0).reshape(2, 64, 3), axis=1)[:, :9] / 32
    assert waves[:, :3] + 1j * waves[:, 3:6] == pytest.approx((old + new) / 2, abs=1e-12)
    assert waves[:, 6] == pytest.approx((old * new.conj()).real.sum(axis=1), abs=1e-12)
    assert waves[:, 7] == pytest.approx((abs(old) ** 2 + abs(new) ** 2).sum(axis=1) / 2, abs=1e-12)


@pytest.mark.parametrize("count", [2, 3, 14, 700])
def test_a_column_has_its_trimmed_mean_and_sd_if_most_of_it_is_known(count):
    values = np.random.default_rng(count).normal(5, 1, (count, 4))
    values[: (count - 1) // 2, 1], values[: (count + 1) // 2, 2], values[:, 3] = np.nan, np.nan, 0.1
    figures = np.ravel([summary._mean_and_sd(each.copy()) for each in values.T])
    for column in (0, 1):
        known = values[~np.isnan(values[:, column]), column]
        true = trim_mean(known, tables.TRIM), known.std(ddof=1) if len(known) > 2 else np.nan
        assert figures[2 * column : 2 * column + 2] == pytest.approx(true, rel=1e-12, nan_ok=True)
    np.testing.assert_array_equal(figures[4:], [np.nan, np.nan, 0.1, 0 if count > 2 else np.nan])


@pytest.mark.parametrize(("rows", "recent"), [(51, 25), (150, 100), (321, 160)])
def test_the_products_at_each_lag_are_those_of_a_correlation(rows, recent):
    window = np.random.default_rng(rows).normal(size=(4, 405))
    shared, energy = periods._products(window, rows, recent)
    true = sum(np.correlate(channel[:rows], channel[:recent]) for channel in window)
    assert shared[: len(true)] == pytest.approx(true, abs=1e-10)
    assert energy[1:] == pytest.approx((window[:, :rows] ** 2).sum(axis=0).cumsum())


def test_the_sites_probabilities_are_the_mean_softmax_of_its_networks():
    network, features = shipped(), np.random.default_rng(1).normal(0, 0.3, 28)
    units = np.maximum(network.hidden @ features + network.hidden_bias, 0)
    true = softmax(np.matvec(network.output, units) + network.output_bias, axis=1).mean(axis=0)
    assert network.probabilities(features) == pytest.approx(true, rel=1e-9)


@pytest.mark.parametrize(("jump", "position"), [(0.05, 9), (-0.05, 9), (0.01, 0)])
def test_a_shift_is_placed_where_the_level_jumps_if_it_jumps_far_enough(jump, position):
    logs = np.array([[1.0] * 9 + [1 + jump] * 5, [2.0] * 14])
    found, jumps = drift._best_split(logs, np.array([0.028, 0.02]))
    assert found == position
    assert jumps == pytest.approx([jump, 0])


@pytest.mark.parametrize("fs_hz", [12.5, 32, 50])
def test_a_period_is_found_and_does_not_depend_on_the_windows_beside_it(fs_hz):
    trace, phase = RecentSignal(0, fs_hz, 40), 2 * np.pi * np.arange(round(20 * fs_hz)) / fs_hz / 1.1
    trace.extend(np.column_stack((0.3 * np.sin(phase), 1 + 0.1 * np.sin(2 * phase), 0 * phase)))
    autocorrelation, stops = periods.Autocorrelation(fs_hz), range(round(3.5 * fs_hz), trace.count, 5)
    together = autocorrelation.periods(trace, stops)
    assert together == [autocorrelation.periods(trace, [stop])[0] for stop in stops]
    best = [max(found, key=lambda period: period.similarity) for found in together]
    assert [period.samples / fs_hz for period in best] == pytest.approx([1.1] * len(stops), rel=0.02)


@pytest.mark.parametrize(("site", "fs_hz"), [("wrist", 12.5), ("wrist", 79), ("thigh", 50), ("ankle", 25)])
def test_passing_over_stillness_loses_no_step_of_a_walk_that_fades(site, fs_hz, monkeypatch):
    acc = recorded("walk 100 at 4", site, fs_hz)
    fade = np.interp(np.arange(len(acc)) / fs_hz, (0, 8, 40, 60, 100), (1, 0.4, 0.01, 0.01, 0.5))
    acc = acc.mean(axis=0) + (acc - acc.mean(axis=0)) * fade[:, None]
    may_swing, looked = limb._may_swing, []

    def every_hop(*arguments):
        may_swing(*arguments)
        looked.append((moving := arguments[-1]).mean())
        moving[:] = True
        return True

    steps = limb.LimbSteps(0, fs_hz, site).update(acc)
    monkeypatch.setattr(limb, "_may_swing", every_hop)
    np.testing.assert_array_equal(steps, limb.LimbSteps(0, fs_hz, site).update(acc))
    assert len(steps) > 20
    assert looked[0] < 0.85
