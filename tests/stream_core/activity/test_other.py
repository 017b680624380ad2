"""What is no locomotion, and sites that borrow a model."""

import numpy as np
import pytest

from ingest.block import Block
from ingest.settings import SITES, Settings
from stream_core.activity.labels import LOCOMOTION
from stream_core.activity.model import shipped
from stream_core.activity.processor import Activity
from stream_core.pipeline import SensorPipeline
from stream_core.processor import Span
from tests.signals import run, simulated, still
from validation import activity_other, made_hand_work
from validation.drive import drive, placed
from validation.running_trials import virtual_sacrum

FS = 50


def shaker(hz, size_g, axes, seconds=25):
    """Along one axis, or in a circle on two."""
    acc, angle = still(seconds, fs=FS), 2 * np.pi * hz * np.arange(seconds * FS) / FS
    for axis, wave in zip(axes, (np.sin, np.cos), strict=False):
        acc[:, axis] += size_g * wave(angle)
    return acc


@pytest.mark.parametrize("site", SITES)
def test_a_shaking_table_is_other_and_no_ride(site):
    for tone in ((0.8, 0.06, [0]), (1.3, 0.1, [0, 1]), (2, 0.3, [2]), (2.8, 0.9, [2]), (5, 0.5, [0, 1])):
        epochs, summary = run(shaker(*tone), fs=FS, site=site)
        assert set(summary["activity_min"]) == {"other"}, tone
        assert not any("energy_from_cycling" in row["flags"] for row in epochs)


@pytest.mark.parametrize(("own", "lesson"), [(True, None), (False, "cycling")])
def test_neither_a_model_of_ones_own_nor_a_lesson_makes_a_ride_of_it(own, lesson):
    pipeline = SensorPipeline(Settings(site="hip"), windows=False)
    pipeline.use_model(shipped("trunk") if own else None)
    pipeline.teach(lesson)
    epochs = pipeline.push(Block(0, FS, {"acc": shaker(1.2, 0.1, [0], 40)})).epochs
    assert not any("energy_from_cycling" in row["flags"] for row in epochs)
    assert {row["activity"] == "other" for row in epochs} == {not own}


def test_a_lesson_can_name_the_shaking():
    pipeline = SensorPipeline(Settings(site="wrist"), windows=False)
    pipeline.teach("vibration plate")
    assert (
        pipeline.push(Block(0, FS, {"acc": shaker(4, 0.3, [2])})).epochs[-1]["activity"] == "vibration plate"
    )


def test_the_smoothest_runners_are_no_machines(data):
    for each in virtual_sacrum(data):
        readings = drive(Activity, each.acc, each.fs_hz, site="lumbar").readings
        assert {reading.values["activity"] for reading in readings} == {"running"}


def completed(seconds, steps, fs=FS, covered=1.0):
    """The row and the shares of a run's last seconds, had so many steps been found in them."""
    activity, acc, settings = Activity(seconds), simulated("run 40", fs=fs), Settings()
    activity.update(placed(np.arange(len(acc)) / fs, fs, 0, acc), settings)
    reading = activity.get(span := Span(40 - seconds, 40, covered * seconds, fs, settings))
    activity.complete(span, row := {**reading.values, "steps": steps, "flags": reading.flags}, {})
    return row, activity.shares(span, row["activity"])[0]


@pytest.mark.parametrize("seconds", [1, 5, 30])
def test_no_running_without_steps(seconds):
    row, shares = completed(seconds, 0)
    assert (row["activity"], row["flags"], shares) == ("other", ["activity_no_steps"], {"other": 1})
    row, shares = completed(seconds, 2 * seconds)
    assert (row["activity"], row["flags"], shares) == ("running", [], {"running": 1})


def test_a_few_steps_do_not_vouch_for_a_long_epoch():
    assert completed(30, 7)[1] == {"running": 0.25, "other": 0.75}


@pytest.mark.parametrize("hidden_by", [{"fs": 12.5}, {"covered": 0.6}])
def test_a_run_whose_steps_may_be_hidden_stays_a_run(hidden_by):
    assert completed(5, 0, **hidden_by)[0]["activity"] == "running"


def test_real_runs_up_to_20_kmh_stay_runs(data):
    for name, epochs in activity_other.treadmill("p1"):
        if "10 to 20" in name:
            assert activity_other.shares(epochs)["running"] > 0.9, name


def test_real_hand_work_is_seldom_locomotion(data):
    sets = {}
    for name, epochs in (*activity_other.galaxy("P03"), *activity_other.bangle("desk work")):
        sets.setdefault(name, []).extend(epochs)
    work = [epochs for name, epochs in sets.items() if any(w in name for w in ("typing", "speaking", "desk"))]
    assert len(work) == 3
    for epochs in work:
        assert np.mean([row["activity"] in LOCOMOTION for row in epochs]) <= 0.1


@pytest.mark.parametrize("task", made_hand_work.TASKS)
def test_an_arm_at_work_is_seldom_locomotion_and_its_steps_are_flagged(task):
    epochs = activity_other.made(task, 9)
    assert np.mean([row["activity"] in LOCOMOTION for row in epochs]) <= 0.1
    unflagged = [row["steps"] for row in epochs if "steps_may_be_strokes" not in row["flags"]]
    assert sum(unflagged) < 2 * len(epochs)


@pytest.mark.parametrize("hz", [3.5, 4.5, 5.5])
def test_scrubbing_is_no_locomotion_and_does_not_change_which_way_is_up(hz):
    t = np.arange(20 * FS) / FS
    angle = 2 * np.pi * hz * t + 2 * np.sin(1.7 * t)
    walk = simulated("walk 15, stand 15", "wrist", FS)
    hanging = walk[-FS:].mean(axis=0)
    raised = np.cross(hanging, (1, 0, 0)) / np.linalg.norm(np.cross(hanging, (1, 0, 0)))
    brushing = raised + np.outer(0.5 * np.sin(angle) + 0.1 * np.sin(2 * angle), 0.6 * raised + 0.8 * hanging)
    epochs, _ = run(walk, brushing, walk[-12 * FS :], fs=FS, site="wrist")
    assert {row["activity"] for row in epochs[6:10]} == {"other"}
    assert epochs[-1]["activity"] == "standing"


def test_a_carried_phone_shows_a_real_walk(data):
    for name, epochs in activity_other.phone():
        assert activity_other.shares(epochs)["walking"] > 0.8, name
        assert all("activity_carried" in row["flags"] for row in epochs)
        assert not any("activity_wrong_site" in row["flags"] for row in epochs)


@pytest.mark.parametrize("site", ["hand", "backpack"])
@pytest.mark.parametrize("epoch_s", [5, 30])
def test_a_carried_phone_shows_no_posture(site, epoch_s):
    acc = simulated("walk 20, stand 20, lie 20", site, FS)
    epochs, summary = run(acc, fs=FS, site=site, epoch_s=epoch_s)
    assert (epochs[-1]["activity"], "activity_carried" in epochs[-1]["flags"]) == (None, True)
    assert summary["activity_min"]["walking"] == pytest.approx(20 / 60, abs=0.06)
    assert set(summary["activity_min"]) <= {"walking", "other"}
