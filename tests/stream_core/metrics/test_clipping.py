import numpy as np
import pytest

from stream_core.metrics.clipping import Clipping
from stream_core.quality.clipping import ClippingDetector, extremes, limits
from tests.signals import run
from validation.drive import drive, placed
from validation.metrics_data import ACTIVITY_RATES_HZ, clipped_run, csv, hip_run, recordings


def clipped_pct(acc, fs_hz=100, **settings):
    return drive(Clipping, acc, fs_hz, **settings).column("clipped_pct")


def wave(fs_hz, size_g, cycles_hz=2.7, noise_g=0.0, length_s=30):
    t_s = np.arange(round(length_s * fs_hz)) / fs_hz
    noise = np.random.default_rng(0).normal(0, noise_g, (len(t_s), 3))
    return np.outer(1 + size_g * np.sin(2 * np.pi * cycles_hz * t_s), (0, 0, 1)) + noise


@pytest.mark.parametrize("range_g", [2, None])
def test_the_clipped_run_is_measured_from_its_first_clipped_epoch(data, range_g):
    truth = 100 * (np.abs(clipped_run()) >= 1.96).any(axis=1).reshape(-1, 500).mean(axis=1)
    output = drive(Clipping, clipped_run(), 100, range_g=range_g)
    assert output.column("clipped_pct") == pytest.approx(truth)
    assert [reading.flags for reading in output.readings] == [["clipping"] if pct else [] for pct in truth]


@pytest.mark.parametrize("range_g", [None, 3])
def test_each_axis_and_sign_has_its_own_limit(data, range_g):
    low, high = np.array([-2.87, -2.91, -3.05]), np.array([3.1, 3.02, 2.95])
    acc = (hip_run()[:12_000] * (2, 1, 2)).clip(low, high)
    truth = 100 * ((acc <= 0.98 * low) | (acc >= 0.98 * high)).any(axis=1).reshape(-1, 500).mean(axis=1)
    assert truth.mean() > 3
    assert clipped_pct(acc, range_g=range_g)[4:] == pytest.approx(truth[4:], abs=1)


@pytest.mark.parametrize("noise_g", [0, 0.01])
@pytest.mark.parametrize("fs_hz", [25, 100, 512, 2000])
def test_clipping_is_found_at_any_rate(fs_hz, noise_g):
    assert clipped_pct(wave(fs_hz, 4, noise_g=noise_g).clip(-3.6, 3.6), fs_hz)[1:].min() > 20


@pytest.mark.parametrize("dataset", ["dsads", "motionsense", "sisfall"])
def test_no_false_alarm_on_real_activity(data, dataset):
    results = [clipped_pct(acc, ACTIVITY_RATES_HZ[dataset]) for acc in recordings(dataset, every=4)]
    assert np.concatenate(results).max() == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda acc: acc,
        lambda acc: np.round(acc * 16) / 16,
        lambda acc: np.repeat(acc[::5], 5, axis=0),
        lambda acc: np.repeat(acc, np.where(np.arange(len(acc)) == np.abs(acc[:, 1]).argmax(), 3000, 1), 0),
        lambda acc: acc * 1000,
    ],
    ids=["as recorded", "coarse", "samples repeated", "asleep at the peak", "in mg"],
)
def test_no_false_alarm_on_the_real_run(data, spoil):
    for acc in (hip_run(), csv("counts/link_100hz.csv")):
        assert clipped_pct(spoil(acc)).max() == 0


@pytest.mark.parametrize("step_g", [1e-9, 0.001, 1 / 64, 1 / 16])
@pytest.mark.parametrize("fs_hz", [25, 100, 1000])
def test_no_false_alarm_on_round_peaks_or_at_rest(fs_hz, step_g):
    for acc in (wave(fs_hz, 1, 2), wave(fs_hz, 3), wave(fs_hz, 1, 0.5), wave(fs_hz, 0, noise_g=0.01)):
        for unit in (1, 9.81):
            assert clipped_pct(np.round(acc / step_g) * step_g * unit, fs_hz).max() == 0


def test_one_wild_sample_does_not_hide_clipping_for_good():
    acc = wave(100, 2, noise_g=0.01, length_s=150).clip(-2, 2)
    acc[300, 2] = 50
    assert clipped_pct(acc)[-1] > 20


def test_a_range_that_the_signal_disproves_is_reported():
    reading = drive(Clipping, wave(100, 3), 100, range_g=2).readings[-1]
    assert (reading.values, reading.flags) == ({"clipped_pct": 0}, ["range_exceeded"])


def test_the_soft_limit_of_a_real_analogue_sensor_is_found(data):
    acc = csv("running/real_sacrum/Sample_test_data.csv", 1, (0, 1, 2)) / 9.81
    assert clipped_pct(acc, 512) == pytest.approx([100 * np.mean(acc[:2560, 0] < -2.5)], rel=0.1)


def test_what_is_known_at_a_sample_owes_nothing_to_later_ones():
    acc = wave(100, np.linspace(0, 3, 13_000), noise_g=0.01, length_s=130).clip(-2, 2)
    whole = placed(np.arange(len(acc)) / 100, 100, 0, acc)
    at_once, detector = extremes(ClippingDetector().update(whole)), ClippingDetector()
    singly = [extremes(detector.update(whole.cut(row, row + 1))) for row in range(len(acc))]
    np.testing.assert_equal(at_once, np.concatenate(singly))
    assert limits(at_once[3000], None) is None
    assert limits(at_once[-1], None) == pytest.approx([2] * 6, abs=0.01)


def test_one_detector_sees_each_sample_once_and_serves_mims_too(monkeypatch):
    seen, update = [], ClippingDetector.update

    def counted(detector, block):
        seen.append((detector, len(block)))
        return update(detector, block)

    monkeypatch.setattr(ClippingDetector, "update", counted)
    last = run(wave(100, 2, noise_g=0.01).clip(-2, 2))[0][-1]
    assert {"clipping", "mims_approximate", "indicators_clipped"} <= set(last["flags"])
    assert (len(dict(seen)), sum(count for _, count in seen)) == (1, 3000)
