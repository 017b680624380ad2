"""The accuracy targets, on force treadmill data and on raw recordings of people not used for tuning."""

import numpy as np
import pytest

from stream_core.gait.processor import Gait
from validation import running_sites as sites
from validation.drive import drive
from validation.running_fit import SHIPPED, fit, fit_without_each_runner
from validation.running_force import compare, errors, found_share, rms
from validation.running_trials import real_sacrum, virtual_sacrum


def name(group):
    return f"{group.dataset} {group.site} {group.label}"


@pytest.fixture(scope="module")
def markers(data):
    trials = virtual_sacrum(data)
    return trials, fit_without_each_runner(trials)


def test_the_shipped_model_is_what_the_fit_gives(markers):
    found = fit(markers[0])
    assert found.sensor == pytest.approx(SHIPPED.sensor, abs=0.002)
    assert np.array(found.laws) == pytest.approx(np.array(SHIPPED.laws), abs=0.002)


@pytest.mark.parametrize("fs_hz", [150, 100, 50])
def test_unseen_runners_against_the_force_treadmill(markers, fs_hz):
    trials, models = markers
    results = compare(trials, fs_hz, models)
    assert min(result.found / result.strikes for result in results) >= 0.95
    assert sum(result.extra for result in results) == 0
    assert rms(errors(results, "step_s")) <= 0.002
    assert rms(errors(results, "contact_s")) <= 0.015
    assert rms(errors(results, "peak_force_bw")) <= 0.17
    assert rms(errors(results, "kvert_kn_m", relative=True)) <= 0.06


@pytest.mark.parametrize("fs_hz", [500, 100, 50])
def test_a_real_sensor_on_the_level(data, fs_hz):
    results = compare([trial for trial in real_sacrum(data) if trial.slope_deg == 0], fs_hz)
    assert len(results) == 6
    assert found_share(results) >= 0.95
    assert rms(errors(results, "step_s")) <= 0.002
    assert rms(errors(results, "contact_s")) <= 0.015


@pytest.mark.parametrize("group", [group for group in sites.GROUPS if group.band_hz], ids=name)
def test_cadence_follows_the_spectral_peak(data, group):
    _, _, error, counted, contact_s = np.array(sites.held_out(data, group)).T
    assert np.median(abs(error)) < 0.01
    assert np.mean(abs(error) <= 0.05) >= 0.9
    assert (0.85 if group.site == "wrist" else 0.95) < np.median(counted) < 1.02
    if name(group) == "sisfall hip jogging":
        assert np.mean(abs(error) <= 0.02) >= 0.95
        assert np.all((contact_s > 0.18) & (contact_s < 0.38))


@pytest.mark.parametrize("group", [group for group in sites.GROUPS if not group.band_hz], ids=name)
def test_rest_and_cycling_give_next_to_no_steps(data, group):
    minutes, steps = np.array(sites.held_out(data, group))[:, :2].sum(axis=0)
    assert minutes > 10
    assert steps / minutes < (2 if group.label == "cycling" else 0.1)


def everyone(data, group):
    return sites.people(data, group, tuning=True) + sites.people(data, group, tuning=False)


@pytest.mark.parametrize("group", [group for group in sites.GROUPS if group.band_hz], ids=name)
def test_no_epoch_has_a_halved_cadence(data, group):
    error = np.concatenate([one.epoch_errors for one in everyone(data, group)])
    assert error.min() > -sites.GROSS
    assert np.mean(error > sites.GROSS) < 0.01
    assert np.mean(abs(error) > sites.WRONG) < (0.07 if group.site == "wrist" else 0.025)


def test_jogs_of_changing_pace_follow_the_spectrum_epoch_by_epoch(data):
    assert max(abs(jog.epoch_errors.mean()) for jog in everyone(data, sites.WAIST_GAITS[0])) < 0.02


def test_jogs_have_flight_and_brisk_walks_do_not(data):
    jogs, slow, brisk = (everyone(data, group) for group in sites.WAIST_GAITS)
    assert max(walk.flights for walk in slow + brisk) <= 1
    assert sum(jog.flights for jog in jogs) > 0.9 * sum(jog.record.steps for jog in jogs)


def test_the_outdoor_run(data):
    acc = sites.outdoor_run(data)
    output = drive(Gait, acc, 100, site="hip", mass_kg=67, height_cm=180)
    running = np.array([reading.values.get("gait") == "running" for reading in output.readings])
    cadence_spm, contact_s = (output.column(field)[running] for field in ("cadence_spm", "contact_s"))
    assert running.sum() > 200
    assert np.median(cadence_spm) == pytest.approx(sites.spectral_peak_spm(acc, 100, sites.RUN_HZ), rel=0.02)
    assert np.all((contact_s > 0.2) & (contact_s < 0.34))
    # The sensor sits on one hip, so its two steps differ whatever the runner does.
    assert np.isnan(output.column("asymmetry_pct")).all()


def test_a_raw_sacrum_sensor(data):
    record = sites.check(sites.raw_sacrum(data), 512, "lumbar", sites.RUN_HZ)
    assert abs(record.cadence_error) < 0.02
    assert 0.2 < record.contact_s < 0.32
