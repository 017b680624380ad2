import numpy as np
import pytest

from stream_core.metrics.counts import Counts
from validation.drive import drive
from validation.metrics import counts_of
from validation.metrics_data import counts_cases, hip_run


def bounce(fs_hz, up=(0, 0, 1), size_g=0.4):
    t_s = np.arange(round(20 * fs_hz) + 1) / fs_hz
    return np.outer(1 + size_g * np.sin(2 * np.pi * 1.8 * t_s), up) / np.linalg.norm(up)


def test_counts_equal_actilife_and_agcounts(data):
    for name, case in counts_cases().items():
        assert case.reference.any()
        np.testing.assert_array_equal(counts_of(case), case.reference, err_msg=name)


@pytest.mark.parametrize("fs_hz", [20, 25, 52, 97.3, 200])
def test_other_rates_come_near_the_native_30_hz_on_a_real_run(data, fs_hz):
    got, native = (drive(Counts, hip_run(rate), rate, epoch_s=60) for rate in (fs_hz, 30))
    # Counts are whole numbers, and a minute of standing has only a handful.
    assert got.column("counts_vm")[:20] == pytest.approx(native.column("counts_vm")[:20], rel=0.02, abs=2)


@pytest.mark.parametrize("fs_hz", [20, 29.5, 30, 40, 50, 60, 70, 80, 90, 100, 100.2, 285.71, 2000])
def test_every_rate_counts_the_same_and_unofficial_ones_say_so(fs_hz):
    got, native = (drive(Counts, bounce(rate), rate).readings[-1] for rate in (fs_hz, 30))
    assert got.values["counts_z"] == pytest.approx(native.values["counts_z"], rel=0.04)
    assert got.flags == ([] if fs_hz in range(30, 101, 10) else ["counts_approximate"])


def test_vibration_does_not_alias_into_counts_at_a_high_rate():
    acc = np.outer(1 + 0.5 * np.sin(2 * np.pi * 31 * np.arange(5000) / 500), (0, 0, 1))
    assert drive(Counts, acc, 500).readings[-1].values["counts_vm"] == 0


@pytest.mark.parametrize(("up", "axis"), [((1, 0.3, 0), "x"), ((0, -1, 0.2), "y"), ((0.3, 0.3, -1), "z")])
def test_vertical_counts_follow_gravity(up, axis):
    values = drive(Counts, bounce(30, up), 30).readings[-1].values
    assert values["vertical_cpm"] == 12 * values[f"counts_{axis}"] > 0
    assert values["vector_cpm"] == pytest.approx(12 * np.linalg.norm([values[f"counts_{a}"] for a in "xyz"]))


@pytest.mark.parametrize("acc", [bounce(30, (1, 1, 0)), bounce(30) - (0, 0, 1)], ids=["tilted", "no gravity"])
def test_no_vertical_counts_without_a_vertical_axis(acc):
    reading = drive(Counts, acc, 30).readings[-1]
    assert reading.values["vertical_cpm"] is None
    assert reading.values["vector_cpm"] > 0
    assert reading.flags == ["no_vertical_axis"]
