import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from stream_core.metrics.mims import Mims
from validation.drive import drive
from validation.metrics_data import clipped_run, csv, hip_run


def sway(fs_hz, size_g=0.5):
    return np.outer(1 + size_g * np.sin(2 * np.pi * np.arange(round(30 * fs_hz) + 1) / fs_hz), (0, 0, 1))


@pytest.mark.parametrize("range_g", [8, None])
def test_the_run_agrees_with_mimsunit(data, range_g):
    got = drive(Mims, hip_run(), 100, range_g=range_g).column("mims")
    assert got == pytest.approx(csv("outdoor_run/mims_5s.csv")[:, 0], rel=0.001)


@pytest.mark.parametrize("range_g", [2, None])
def test_the_clipped_run_agrees_with_mimsunit(data, range_g):
    output = drive(Mims, clipped_run(), 100, range_g=range_g)
    assert output.column("mims") == pytest.approx(csv("outdoor_run/mims_5s_clipped_2g.csv")[:, 0], rel=0.02)
    assert all("mims_approximate" in reading.flags for reading in output.readings[3:])


def test_a_range_that_the_signal_disproves_is_ignored(data):
    acc = hip_run()[:6000]
    wrong, none = (drive(Mims, acc, 100, range_g=range_g).column("mims") for range_g in (2, None))
    assert wrong.tolist() == none.tolist()


@pytest.mark.parametrize("fs_hz", [20, 52, 128])
def test_streaming_matches_one_spline_through_the_whole_recording(data, fs_hz):
    acc = hip_run(fs_hz)[: 61 * fs_hz]
    at_100_hz = CubicSpline(np.arange(len(acc)) / fs_hz, acc, bc_type="natural")(np.arange(6000) / 100)
    got = drive(Mims, acc, fs_hz).column("mims")
    assert got == pytest.approx(drive(Mims, at_100_hz, 100).column("mims"), rel=0.001)


@pytest.mark.parametrize("fs_hz", [20, 33.3, 100, 285.71, 2000])
def test_a_sine_in_the_pass_band_gives_its_rectified_area(fs_hz):
    reading = drive(Mims, sway(fs_hz), fs_hz).readings[-1]
    assert reading.values["mims"] == pytest.approx(5 * 0.5 * 2 / np.pi, rel=0.005)
    assert reading.values["mims_per_min"] == pytest.approx(60 * 0.5 * 2 / np.pi, rel=0.01)
    assert reading.flags == []


def test_a_still_sensor_reads_zero_once_it_is_no_longer_flagged():
    readings = drive(Mims, sway(100, size_g=0), 100).readings
    assert readings[0].values["mims"] > 0.5
    assert [reading.flags for reading in readings[:3]] == [["mims_settling"], ["mims_settling"], []]
    assert [reading.values["mims"] for reading in readings[2:]] == [0] * 4


def test_a_long_stay_at_the_limit_is_not_extrapolated():
    acc = sway(100, size_g=0)
    acc[1500:1700, 2] = 2
    limited, free = (drive(Mims, acc, 100, range_g=range_g) for range_g in (2, 8))
    assert limited.column("mims").tolist() == free.column("mims").tolist()
    assert "mims_approximate" in limited.readings[3].flags


@pytest.mark.parametrize("block_size", [7, 100, None])
@pytest.mark.parametrize("range_g", [2, None])
@pytest.mark.parametrize("calm_s", [0.5, 3.99, 4, 10.3, 12, 12.97])
def test_clipping_that_starts_late_is_rebuilt_as_if_it_had_been_expected(
    calm_s, range_g, block_size, monkeypatch
):
    acc = sway(100)[:2000] + np.random.default_rng(0).normal(0, 0.01, (2000, 3))
    late = np.arange(round(100 * calm_s), 2000)
    acc[late, 2] = np.minimum(1 + 2 * np.sin(late / 6), 2)
    got = drive(Mims, acc, 100, epoch_s=2, range_g=range_g, block_size=block_size).readings
    assert "mims_approximate" in got[-1].flags
    monkeypatch.setattr("stream_core.metrics.mims._PlainRun.can_take", lambda *_: False)
    assert got == drive(Mims, acc, 100, epoch_s=2, range_g=range_g).readings
