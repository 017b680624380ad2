"""Rates from 10 Hz give what they can, and say what they cannot."""

import numpy as np
import pytest

import kinelive
from tests.signals import run, simulated


def column(epochs, key):
    return np.array([row[key] for row in epochs[1:]], float)


@pytest.mark.parametrize("fs", [10, 12.5, 13, 17])
def test_a_walk_has_its_enmo_class_and_steps(fs):
    t = np.arange(round(60 * fs)) / fs
    acc = np.outer(1 + 0.35 * np.sin(2 * np.pi * 1.9 * t), [0, 1, 0])
    epochs, summary = run(acc, fs=fs, site="hip")
    assert column(epochs, "enmo_mg").mean() == pytest.approx(350 / np.pi, rel=0.02)
    assert column(epochs, "cadence_spm") == pytest.approx(114, rel=0.02)
    assert (summary["steps"], summary["mvpa_min"]) == (pytest.approx(114, abs=3), 1)
    for row in epochs[1:]:
        assert {"rate_low", "indicators_low_rate"} <= set(row["flags"])
        assert (row["kurtosis"], row["median_freq_hz"]) == (None, None)
        assert (row["activity"] is None) == ("activity_rate_low" in row["flags"]) == (fs < 12)


def test_20_hz_is_not_called_low():
    assert not any("rate_low" in row["flags"] for row in run(simulated("walk 20", fs=20), fs=20)[0])


@pytest.mark.parametrize("every", [10, 8, 6])
def test_a_real_run_has_its_cadence_or_a_reason_for_none(data, every):
    """Samples are dropped with no filter, so impacts alias as badly as they can."""
    acc = kinelive.read(data / "outdoor_run" / "hip_100hz.csv", fs_hz=100).acc[30_000:42_000]
    full, low = run(acc, site="hip")[0], run(acc[::every], fs=100 / every, site="hip")[0]
    assert column(low, "enmo_mg").mean() == pytest.approx(column(full, "enmo_mg").mean(), rel=0.05)
    assert {(row["contact_s"], row["oscillation_cm"]) for row in low if row["gait"] == "running"} <= {
        (None, None)
    }
    if every == 10:
        running = [row for row, truth in zip(low, full, strict=True) if truth["gait"] == "running"]
        assert {("steps_rate_low" in row["flags"], row["cadence_spm"]) for row in running} == {(True, None)}
    else:
        assert np.nanmedian(column(low, "cadence_spm") / column(full, "cadence_spm")) == pytest.approx(
            1, abs=0.01
        )
