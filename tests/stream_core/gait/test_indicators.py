import pickle

import numpy as np
import pytest
from scipy import signal, stats

from ingest.block import GRAVITY_MS2
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.indicators import Indicators, unrepeatable
from stream_core.processor import Span
from validation.drive import drive, keys, placed

RUNNER = Wearer("run 20 at 12", mass_kg=76)


def tones(fs_hz, seconds, *parts):
    t_s = np.arange(round(fs_hz * seconds)) / fs_hz
    return np.outer(1 + sum(size * np.sin(2 * np.pi * hz * t_s) for size, hz in parts), [0.6, 0, 0.8])


def first(acc, fs_hz, **options):
    reading = drive(Indicators, acc, fs_hz, **options).readings[0]
    assert set(reading.flags) <= set(Indicators.FLAGS)
    return reading


def give(processor, acc, start, stop, offset):
    part = acc[start:stop]
    processor.update(placed(np.arange(start, stop) / 100, 100, offset, part), Settings())


@pytest.mark.parametrize("fs_hz", [20, 100, 285.71, 2000])
@pytest.mark.parametrize("seconds", [5, 30])
def test_a_sine_gives_its_closed_forms_at_any_rate_and_length(fs_hz, seconds):
    values = first(tones(fs_hz, seconds + 1, (0.5, 2.8)), fs_hz, epoch_s=seconds).values
    variance = (0.5 * GRAVITY_MS2) ** 2 / 2
    expected = (np.sqrt(GRAVITY_MS2**2 + variance), 1.5, variance, 2.8)
    assert values == pytest.approx(dict(zip(keys(Indicators), expected, strict=True)), rel=2e-3)


def test_median_frequency_halves_the_energy_and_falls_between_bins():
    values = first(tones(200, 5, (0.2, 2), (0.1, 7.13), (0.2, 30)), 200).values
    assert values["median_freq_hz"] == pytest.approx(7.13, abs=0.02)


@pytest.mark.parametrize("fs_hz", [100, 101])
def test_agrees_with_scipy(fs_hz):
    acc = np.random.default_rng(0).normal(0, 0.3, (5 * fs_hz, 3)) + np.array([0, 1, 0])
    r = GRAVITY_MS2 * np.linalg.norm(acc, axis=1)
    hz, density = signal.periodogram(r, fs_hz, window="hann")
    values = first(acc, fs_hz).values
    assert values["rms_ms2"] == pytest.approx(np.sqrt(np.mean(r**2)))
    assert values["kurtosis"] == pytest.approx(stats.kurtosis(r, fisher=False))
    assert values["spectral_energy"] == pytest.approx(density.sum() * hz[1])
    assert values["median_freq_hz"] == pytest.approx(hz[density.cumsum() >= density.sum() / 2][0], abs=0.1)


@pytest.mark.parametrize(
    ("site", "rms_ms2", "kurtosis", "median_hz"),
    [("lumbar", 15.85, 1.77, 2.67), ("tibia", 24.04, 3.08, 6.22), ("foot", 43.58, 12.06, 7.70)],
)
def test_three_sensors_on_a_simulated_runner_lie_near_the_study(site, rms_ms2, kurtosis, median_hz):
    output = drive(Indicators, RUNNER.record(Accelerometer(site, 1344, (30, 10, -50))), 1344, site=site)
    assert output.column("rms_ms2").mean() == pytest.approx(rms_ms2, rel=0.05)
    assert output.column("kurtosis").mean() == pytest.approx(kurtosis, rel=0.15)
    assert output.column("median_freq_hz").mean() == pytest.approx(median_hz, rel=0.15)
    assert not any(reading.flags for reading in output.readings)


@pytest.mark.parametrize("block_size", [1, 7, 333])
def test_blocks_change_no_bit(block_size):
    acc = RUNNER.record(Accelerometer("tibia", 102.4))
    assert (
        drive(Indicators, acc, 102.4, block_size=block_size).readings
        == drive(Indicators, acc, 102.4).readings
    )


def test_a_pickle_changes_no_bit():
    acc, processor = RUNNER.record(Accelerometer()), Indicators(5)
    give(processor, acc, 0, 231, 0)
    processor = pickle.loads(pickle.dumps(processor))
    give(processor, acc, 231, 500, 231)
    assert processor.get(Span(0, 5, 5, 100, Settings())) == first(acc, 100)


@pytest.mark.parametrize(("lost", "known"), [(10, {"rms_ms2", "kurtosis"}), (100, set())])
def test_a_gap_leaves_no_spectrum_and_a_long_one_nothing(lost, known):
    acc, processor = RUNNER.record(Accelerometer()), Indicators(5)
    give(processor, acc, 0, 200, 0)
    give(processor, acc, 200 + lost, 500, 0)
    reading = processor.get(Span(0, 5, 5 - lost / 100, 100, Settings()))
    assert (set(reading.values), reading.flags) == (known, ["indicators_gap"])
    give(processor, acc, 500, 1000, 300 - lost)
    assert processor.get(Span(5, 10, 5, 100, Settings())) == drive(Indicators, acc, 100).readings[1]


@pytest.mark.parametrize("noise_g", [0, 0.02])
def test_stillness_has_no_shape(noise_g):
    reading = first(Wearer("stand 5").record(Accelerometer(noise_g=noise_g)), 100)
    assert reading.values == pytest.approx({"rms_ms2": GRAVITY_MS2, "spectral_energy": 0}, abs=0.06)
    assert reading.flags == ["indicators_still"]


@pytest.mark.parametrize(("rail_g", "range_g"), [(8, None), (7.996, None), (5, 5), (8, 16)])
def test_clipped_impacts_give_no_figure(rail_g, range_g):
    acc = np.clip(RUNNER.record(Accelerometer("foot", 500)), -rail_g, rail_g)
    reading = first(acc, 500, site="foot", range_g=range_g)
    assert (reading.values, reading.flags) == ({}, ["indicators_clipped"])


def test_a_range_that_the_signal_disproves_is_ignored():
    assert first(RUNNER.record(Accelerometer("foot", 500)), 500, site="foot", range_g=2).flags == []


def test_a_slow_leg_sensor_and_a_short_epoch_give_what_they_can():
    slow = first(RUNNER.record(Accelerometer("foot", 50)), 50, site="foot")
    assert (set(slow.values), slow.flags) == ({"rms_ms2", "spectral_energy"}, ["indicators_low_rate"])
    short = first(RUNNER.record(Accelerometer()), 100, epoch_s=1)
    assert (set(short.values), short.flags) == ({"rms_ms2", "kurtosis"}, ["indicators_short"])


def test_unrepeatable_indicators_are_marked():
    assert unrepeatable("lumbar") == ("kurtosis",)
    methods = Indicators(5).methods(Settings(site="tibia"), 1344)["indicators"]
    assert methods["unrepeatable"] == ["kurtosis", "median_freq_hz"]
