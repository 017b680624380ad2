import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import lmoment

from ingest.block import GRAVITY_MS2
from ingest.settings import Settings
from stream_core.metrics.marin import Marin, eeact_parameters
from stream_core.metrics.ranking import quantiles
from stream_core.metrics.reductions import METRICS
from stream_core.processor import Span
from validation.drive import drive, keys
from validation.metrics_data import rotations
from validation.metrics_marin import by_activity, separation, va_errors, whole

T_S = np.arange(3000) / 100
TILT = Rotation.from_euler("xyz", (50, -110, 20), degrees=True)


def gait(noise_g=0.0):
    """3 m/s² up and down and 1 m/s² round a level circle, on a tilted sensor."""
    turn = 2 * np.pi * 3 * T_S
    body = np.column_stack([np.cos(turn), np.sin(turn), 3 * np.sin(2 * np.pi * 2.2 * T_S)])
    return TILT.apply(body / GRAVITY_MS2 + (0, 0, 1)) + np.random.default_rng(0).normal(
        0, noise_g, body.shape
    )


def last(acc, fs_hz=100, **options):
    return drive(Marin, acc, fs_hz, **options).readings[-1]


@pytest.mark.parametrize(("sex", "weight"), [("f", 2.05062), ("m", 2.73306)])
def test_known_movement_on_a_tilted_sensor(sex, weight):
    reading = last(gait(), mass_kg=70, sex=sex)
    vertical = np.abs(3 * np.sin(2 * np.pi * 2.2 * T_S))
    assert reading.values["va_rms_ms2"] == pytest.approx(3 / np.sqrt(2), rel=0.01)
    assert reading.values["va_mean_ms2"] == pytest.approx(6 / np.pi, rel=0.01)
    assert reading.values["vm_rms_ms2"] == pytest.approx(np.sqrt(5.5), rel=0.01)
    assert reading.values["eeact_mean"] == pytest.approx(
        1.73992 + weight * np.mean(vertical**0.69878), rel=0.01
    )
    assert reading.values["orientation"] == "low_pass"
    assert tuple(reading.values) == keys(Marin)
    assert eeact_parameters(Settings(mass_kg=70, sex=sex)) == pytest.approx(
        (1.73992, 0.33292, weight, 0.69878)
    )


def test_reductions_and_quantiles_agree_with_scipy_and_numpy():
    processor, span = whole(1.05 * gait(noise_g=0.1), 100), Span(10, 15, 5, 100, Settings())
    reading = processor.get(span)
    fields, curves = iter(reading.values.values()), quantiles(reading.samples)
    for metric, values in zip(METRICS, processor.samples(10, 15).T, strict=True):
        mean, scale = lmoment(np.abs(values) if metric in ("ad", "va") else values, (1, 2))
        expected = (mean, np.sqrt(np.mean(values**2)), scale / mean, *lmoment(values, (3, 4)))
        assert [next(fields) for _ in expected] == pytest.approx(expected)
        assert curves[metric] == pytest.approx(np.percentile(values, range(101)))
    assert processor.samples(40, 45).shape == (0, 5)


def test_a_frozen_sensor_has_levels_but_no_shape():
    reading = last(np.tile((0.0, 0.6, 0.8), (1000, 1)))
    assert reading.values["vm_mean_ms2"] == pytest.approx(0, abs=1e-9)
    assert [v for name, v in reading.values.items() if name.endswith(("lcv", "lskew", "lkurt"))] == [
        None
    ] * 15
    assert reading.flags == ["ratio_undefined"]


@pytest.mark.parametrize("gyr", [None, np.zeros((3000, 3))], ids=["low-pass", "fusion"])
@pytest.mark.parametrize("acc", [gait() - TILT.apply((0, 0, 1)), gait() * 9.81, gait() * 0])
def test_no_vertical_without_one_g_of_gravity(acc, gyr):
    reading = last(acc, gyr=gyr)
    assert "vertical_unknown" in reading.flags
    assert [reading.values[name] for name in ("va_rms_ms2", "vm_rms_ms2", "eeact_mean")] == [None] * 3
    assert reading.values["ad_rms_ms2"] is not None


@pytest.mark.parametrize("mass_kg", [12, 300])
def test_no_eeact_where_its_formula_breaks_down(mass_kg):
    reading = last(gait(), mass_kg=mass_kg)
    assert reading.values["eeact_mean"] is None
    assert "eeact_mass_out_of_range" in reading.flags


def test_a_low_rate_and_a_fresh_start_are_flagged():
    readings = drive(Marin, gait()[::4], 25).readings
    assert {"marin_rate_low", "orientation_settling"} <= set(readings[0].flags)
    assert "orientation_settling" not in readings[1].flags
    assert "marin_rate_low" not in last(gait()[::2], 50).flags


def test_va_against_the_optical_truth(data):
    imu = rotations()
    for mag in (imu.mag, None):
        fused = va_errors(imu.gyr, mag)
        assert len(fused["flagged"]) == 0
        assert np.sqrt(np.mean(fused["good"] ** 2)) < 0.1
    plain = va_errors(None, None)
    assert 0.5 < np.sqrt(np.mean(plain["good"] ** 2)) < 1.2 < np.sqrt(np.nanmean(plain["flagged"] ** 2))


def test_a_gyroscope_in_degrees_is_never_used(data):
    imu = rotations()
    wrong, plain = (drive(Marin, imu.acc, imu.fs_hz, gyr=gyr).readings for gyr in (np.degrees(imu.gyr), None))
    assert [reading.values for reading in wrong] == [reading.values for reading in plain]
    assert all("gyroscope_ignored" in reading.flags for reading in wrong)


def test_a_sound_gyroscope_is_used_from_a_start_in_mid_movement(data):
    imu, rows = rotations(), slice(20_000, 30_000)
    readings = drive(Marin, imu.acc[rows], imu.fs_hz, gyr=imu.gyr[rows], mag=imu.mag[rows]).readings
    assert {reading.values["orientation"] for reading in readings} == {"gyroscope_magnetometer"}


@pytest.mark.parametrize("site", ["left_arm", "right_leg"])
def test_level_tells_running_and_shape_tells_standing(data, site):
    values = by_activity(site)
    for name in keys(Marin):
        if "_mean" in name or "_rms" in name:
            assert separation(values, name, "run_8kmh") > 0.95, name
    for metric in ("enmo_signed", "ad", "va"):
        assert separation(values, f"{metric}_lskew", "standing") < 0.15
    for metric in METRICS:
        assert separation(values, f"{metric}_lkurt", "standing") > (0.7 if site == "left_arm" else 0.6)
