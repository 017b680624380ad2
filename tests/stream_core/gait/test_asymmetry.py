"""The sign of asymmetry: on a simulated runner whose feet are known, and against force and a knee sensor."""

import numpy as np
import pytest

from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.processor import Gait
from validation import running_feet as feet
from validation.drive import drive
from validation.running_trials import virtual_sacrum


def outputs(acc, fs_hz=100, site="lumbar", **settings):
    output = drive(Gait, acc, fs_hz, epoch_s=1, site=site, **settings)
    return output.column("asymmetry_pct"), output.column("asymmetry_signed_pct")


@pytest.mark.parametrize("asymmetry", [-0.1, -0.05, 0.05, 0.1])
@pytest.mark.parametrize(("fs_hz", "tilt_deg"), [(50, (0, 0, 0)), (100, (180, 0, 20)), (200, (35, 140, -70))])
def test_the_sign_names_the_foot_with_the_longer_contact_at_any_tilt(asymmetry, fs_hz, tilt_deg):
    acc = Wearer("run 20", asymmetry=asymmetry).record(Accelerometer("lumbar", fs_hz, tilt_deg))
    size, signed = outputs(acc, fs_hz)
    assert np.array_equal(signed[10:], np.sign(asymmetry) * size[10:])


def test_the_feet_are_found_again_after_a_stop():
    acc = Wearer("run 12, stand 3, run 11.2, walk 5, run 12", asymmetry=-0.08).record(Accelerometer("lumbar"))
    signed = outputs(acc)[1]
    assert np.nanmax(signed) < 0
    assert not np.isnan(signed[[11, 25, -1]]).any()


@pytest.mark.parametrize(
    ("asymmetry", "axes", "settings"),
    [
        (0.0, (1, 1, 1), {}),
        (0.08, (1, 1, 0), {}),  # no sway
        (0.08, (0, 1, 1), {}),  # no braking
        (0.08, (1, 1, 1), {"site": "hip"}),
    ],
)
def test_there_is_no_sign_when_unsure(asymmetry, axes, settings):
    acc = Wearer("run 20", asymmetry=asymmetry).record(Accelerometer("lumbar")) * axes
    size, signed = outputs(acc + np.random.default_rng(0).normal(0, 0.02, acc.shape), **settings)
    assert size[-1] >= 0
    assert np.isnan(signed).all()


def test_signs_agree_with_the_force_treadmill(data):
    trials = virtual_sacrum(data)
    signs, kept = feet.signs_against_force(trials), feet.across_speeds(trials)
    assert len(signs) >= 3
    assert all(signs)
    assert len(kept) >= 10
    assert np.mean(kept) > 0.85


def test_the_foot_that_is_called_right_jolts_the_right_knee(data):
    verdicts = [verdict for verdict in feet.against_knee(data) if verdict is not None]
    assert len(verdicts) >= 20
    assert np.mean(verdicts) > 0.9
