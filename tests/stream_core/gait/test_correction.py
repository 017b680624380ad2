"""Contact time with a speed, a height or a measured contact time: against force, and case by case."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ingest.block import Block
from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait import column
from stream_core.gait.contact import FITTED, contact_shares, weights
from stream_core.gait.processor import Gait
from stream_core.persistent_state import PersistentState
from stream_core.pipeline import SensorPipeline
from stream_core.wearer import KnownPerson
from validation import running_contact as checks
from validation.drive import drive
from validation.running_fit import fit_without_each_runner
from validation.running_force import compare, errors, rms
from validation.running_trials import real_sacrum, virtual_sacrum, with_stance

FS_HZ = 100


def pelvis(seconds, step_s=0.36, contact_s=0.24, braking_g=0.65):
    """A half sine with a real pelvis's overshoot and fore-and-aft motion."""
    since_s = np.arange(round(seconds * FS_HZ)) / FS_HZ % step_s
    turn = 2 * np.pi * since_s / step_s
    up = np.pi / 2 * step_s / contact_s * np.sin(np.pi * np.minimum(since_s / contact_s, 1))
    body = np.column_stack((-braking_g * np.sin(turn + 1), up + 0.5 * np.sin(3 * turn - 2), 0 * up))
    return body + np.random.default_rng(0).normal(0, 0.02, body.shape)


def run(seconds, kmh=12, seed=0):
    return Wearer(f"run {seconds} at {kmh}", seed=seed).record(Accelerometer("lumbar", FS_HZ))


def factor_for(contact_s):
    """What turns the uncorrected contact of the first steps of `run` into this. Later ones wander from it."""
    own = [event.row["contact_s"] for event in drive(Gait, run(13), FS_HZ, site="lumbar").events]
    return pytest.approx(contact_s / np.nanmean(np.array(own, dtype=float)), rel=0.01)


class Runner:
    """A pipeline that is given one signal after another."""

    def __init__(self, **settings):
        self.pipeline, self.alerts = SensorPipeline(Settings(site="lumbar", **settings), windows=False), []

    def does(self, acc, **changes):
        self.pipeline.configure(changes)
        results = self.pipeline.push(Block(self.pipeline.now_s, FS_HZ, {"acc": acc}))
        self.alerts += results.alerts
        return results.epochs

    @property
    def offset(self):
        return self.pipeline.methods()["contact"].get("offset")


def contact_flags(epoch):
    return [flag for flag in epoch["flags"] if flag.startswith("contact_")]


@pytest.fixture(scope="module")
def markers(data):
    trials = virtual_sacrum(data)
    return trials, fit_without_each_runner(trials)


def test_speed_and_height_lower_the_error_of_runners_left_out(markers):
    trials, models = markers
    neither, speed, both = (
        rms(errors(compare(trials, None, models, **known), "contact_s")) for known in checks.KNOWN.values()
    )
    assert both < speed < neither
    assert both < 0.012


def test_speed_and_height_lower_the_error_of_a_real_sensor_on_slopes_too(data):
    trials = real_sacrum(data)
    assert rms(errors(compare([trial for trial in trials if not trial.slope_deg]), "contact_s")) < 0.006
    assert rms(errors(compare(trials), "contact_s")) < 0.012


def test_the_law_holds_for_37_other_runners(data):
    assert rms(next(iter(checks.law_errors(data).values()))) < 0.014


def test_one_measured_contact_time_lowers_the_error_at_other_speeds(markers):
    assert rms(checks.offset_errors(*markers)) < 0.009


@pytest.mark.parametrize("times", [1 / 1.609, 1.609])
def test_a_speed_in_the_wrong_unit_is_flagged(markers, times):
    assert checks.wrong_speed(*markers, times)[1].mean() > 0.85


def test_the_true_speed_is_not_flagged(markers):
    assert not checks.wrong_speed(*markers, 1)[1].any()


def test_without_a_speed_contact_is_the_sensors_own(markers):
    steps = with_stance(compare(markers[0][:1], speed_kmh=None)[0].steps)
    assert len(steps) > 50
    for step in steps:
        weight, _ = weights(step[column.BRAKING], step[column.MISFIT])
        share, _ = contact_shares(step[column.TIMED], step[column.BRAKING], weight, FITTED)
        assert (step[column.CONTACT_S], step[column.CONTACT_FACTOR]) == (step[column.STRIDE_S] / 2 * share, 1)


def test_an_assumed_height_is_not_used(markers):
    trial = markers[0][0]
    unknown, given = (
        compare([trial], height_cm=cm)[0].ours["contact_s"] for cm in (None, Settings().known("height_cm"))
    )
    assert unknown != given
    assert compare([replace(trial, height_cm=140)], height_cm=None)[0].ours["contact_s"] == unknown


@pytest.mark.parametrize("speed_kmh", [4, 6, 8, 10, 15, 19, 25, 45])
def test_a_wrong_speed_moves_contact_by_little_more_than_a_tenth(speed_kmh):
    reading = drive(Gait, pelvis(15), FS_HZ, site="lumbar", speed_kmh=speed_kmh, height_cm=175).readings[-1]
    assert abs(np.log(reading.values["contact_factor"])) < 0.101
    assert ("contact_unlike_speed" in reading.flags) == (not 10 <= speed_kmh <= 15)
    assert (reading.values["contact_factor"] == 1) == (speed_kmh in (4, 6, 25, 45))


def test_a_spring_mass_runner_needs_no_correction():
    events = drive(Gait, run(20), FS_HZ, site="lumbar", speed_kmh=16, height_cm=160).events
    assert {event.row["contact_factor"] for event in events} - {None} == {1}


def test_a_change_of_form_at_one_speed_keeps_its_size_and_alerts():
    changes = []
    for speed_kmh in (None, 10):
        runner = Runner(speed_kmh=speed_kmh, height_cm=175)
        before = runner.does(pelvis(180))[-1]
        after = runner.does(pelvis(90, contact_s=0.26, braking_g=0.55))[-1]
        changes.append(after["contact_s"] / before["contact_s"] - 1)
    assert changes[0] > 0.05
    assert changes[1] == pytest.approx(changes[0], rel=0.01)
    assert abs(after["contact_factor"] - 1) > 0.02
    (alert,) = runner.alerts
    assert alert["measure"] == "contact_s"
    assert alert["baseline"] == pytest.approx(before["contact_s"], rel=0.01)


def test_a_slower_warm_up_under_the_same_entered_speed_leaves_no_trace():
    runner, fresh = Runner(speed_kmh=12), Runner(speed_kmh=12)
    runner.does(pelvis(60, step_s=0.4, contact_s=0.29, braking_g=0.4))
    warmed, cold = (each.does(pelvis(60))[-1]["contact_s"] for each in (runner, fresh))
    assert warmed == pytest.approx(cold, abs=0.002)


@pytest.mark.parametrize("speed_kmh", [None, 12])
def test_a_measured_contact_time_is_flagged_until_it_is_learnt(speed_kmh):
    runner = Runner(contact_ms=262, speed_kmh=speed_kmh)
    first = runner.does(pelvis(9))[0]
    assert (contact_flags(first), runner.offset["state"]) == (["contact_offset_pending"], "pending")
    assert first["contact_s"] < 0.25
    last = runner.does(pelvis(36))[-1]
    assert (contact_flags(last), runner.offset["state"]) == ([], "learnt")
    assert last["contact_s"] == pytest.approx(0.262, abs=0.002)
    assert last["contact_s"] + last["flight_s"] == pytest.approx(0.36, abs=0.002)
    assert "262 ms" in runner.pipeline.methods()["contact"]["method"]


def test_it_waits_for_the_speed_of_the_measurement_and_then_holds_at_others():
    runner = Runner(contact_ms=250, contact_at_kmh=12)
    for speed_kmh in (None, 9):
        waiting = runner.does(run(20, 9), speed_kmh=speed_kmh)[-1]
        assert (contact_flags(waiting), waiting["contact_factor"]) == (["contact_offset_pending"], 1)
    learnt = runner.does(run(30), speed_kmh=12)[-1]
    assert learnt["contact_factor"] == factor_for(0.25)
    for speed_kmh in (16, None):
        faster = runner.does(run(10, 16), speed_kmh=speed_kmh)[-1]
        assert faster["contact_factor"] == pytest.approx(learnt["contact_factor"])


@pytest.mark.parametrize("contact_ms", [120, 350])
def test_a_measurement_that_cannot_be_is_refused_until_it_is_corrected(contact_ms):
    runner = Runner(contact_ms=contact_ms)
    refused = runner.does(run(20))[-1]
    assert (contact_flags(refused), refused["contact_factor"]) == (["contact_offset_refused"], 1)
    assert runner.does(run(25), contact_ms=250)[-1]["contact_factor"] == factor_for(0.25)
    cleared = runner.does(run(10), contact_ms=None)[-1]
    assert (contact_flags(cleared), cleared["contact_factor"], runner.offset) == ([], 1, None)


def test_another_person_does_not_inherit_the_measurement():
    runner = Runner(contact_ms=250)
    runner.does(run(20))
    assert runner.does(run(10), person="Ann")[-1]["contact_factor"] > 1.03  # she was only named late
    other = runner.does(run(20, seed=1), person="Ben")[-1]
    assert (contact_flags(other), other["contact_factor"]) == (["contact_offset_refused"], 1)
    assert runner.does(run(25), person="Cy", contact_ms=215)[-1]["contact_factor"] < 0.97


def test_a_new_name_from_the_roster_keeps_the_measurement():
    runner = Runner(contact_ms=250, person="Ann")
    runner.does(run(20))
    PersistentState().introduce(runner.pipeline, KnownPerson(format=1, after=0, name="Anne"))
    assert (contact_flags(runner.does(run(10))[-1]), runner.offset["state"]) == ([], "learnt")


def test_at_another_site_it_is_learnt_again_at_the_same_speed():
    runner = Runner(contact_ms=250, speed_kmh=12)
    runner.does(run(20))
    assert contact_flags(runner.does(run(20, 9), site="chest", speed_kmh=9)[-1]) == ["contact_offset_pending"]
    assert runner.does(run(30), speed_kmh=12)[-1]["contact_factor"] == factor_for(0.25)


def test_entering_a_measurement_during_a_run_is_no_change_of_form():
    runner, acc = Runner(speed_kmh=12), run(280)
    runner.does(acc[: 180 * FS_HZ])
    last = runner.does(acc[180 * FS_HZ :], contact_ms=265)[-1]
    assert (last["contact_factor"] > 1.1, runner.alerts) == (True, [])
    for measure, (low, high) in runner.pipeline.drift.bands(12).items():
        assert low < last[measure] < high


def test_the_cut_of_the_samples_and_a_checkpoint_change_nothing():
    acc, settings = pelvis(45), {"speed_kmh": 11, "height_cm": 180, "contact_ms": 260}
    whole, cut, epochs = Runner(**settings).does(acc), Runner(**settings), []
    for part in np.array_split(acc, 37):
        epochs += cut.does(part)
        cut.pipeline = pickle.loads(pickle.dumps(cut.pipeline))
    assert epochs == whole
