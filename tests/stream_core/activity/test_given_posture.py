import pickle

import numpy as np
import pytest

from ingest.block import Block
from ingest.settings import Settings
from stream_core.activity.processor import Activity
from stream_core.pipeline import SensorPipeline
from stream_core.processor import Span
from tests.signals import run, simulated
from validation.drive import placed

FS, STAGE_S = 25, 15


def played(doing, site="hip", plan=(), told=(), packet=STAGE_S * FS):
    """Each stage's last row. `plan` and `told` hold what a protocol and the user say as it starts."""
    acc = simulated(", ".join(f"{name} {STAGE_S}" for name in doing.split()), site, FS)
    pipeline, rows = SensorPipeline(Settings(site=site), windows=False), []
    for index, stage in enumerate(np.split(acc, len(doing.split()))):
        if index < len(plan):
            pipeline._activity.expect(plan[index], pipeline.now_s)
        if index < len(told):
            pipeline.configure({"posture": told[index]})
        for start in range(0, len(stage), packet):
            rows += pipeline.push(Block(pipeline.now_s, FS, {"acc": stage[start : start + packet]})).epochs
        pipeline = pickle.loads(pickle.dumps(pipeline))
    return rows[2::3]


def labels(rows):
    return [row["activity"] for row in rows]


@pytest.mark.parametrize("site", ["hip", "chest", "wrist", "thigh"])
@pytest.mark.parametrize(("doing", "posture"), [("lie", "lying"), ("sit", "sitting"), ("stand", "standing")])
@pytest.mark.parametrize("by", ["plan", "told"])
def test_the_starting_posture_is_known(site, doing, posture, by):
    (row,) = played(doing, site, **{by: [posture]})
    assert row["activity"] == ("sitting" if (site, posture) == ("thigh", "lying") else posture)
    assert {"up_unknown", "posture_given"} & set(row["flags"]) == {"posture_given"}


def test_getting_up_from_a_given_lying_is_a_guess_until_the_walk():
    rows = played("lie stand lie walk lie", told=["lying"])
    assert labels(rows)[::2] == ["lying"] * 3
    assert labels(rows)[1] in ("sitting", "standing")
    assert ["up_unknown" in row["flags"] for row in rows] == [False, True, False, False, False]


@pytest.mark.parametrize("site", ["hip", "chest"])
def test_a_protocol_that_starts_lying_down(site):
    plan = ["lying", "sitting", "standing", "walking"]
    assert labels(played("lie sit stand walk", site, plan=plan)) == plan


@pytest.mark.parametrize(
    ("doing", "plan", "truth"),
    [
        ("walk run", ["lying", "sitting"], ["walking", "running"]),
        ("walk stand", ["walking", "lying"], ["walking", "standing"]),
        ("stand stand lie", ["standing", "lying", "sitting"], ["standing", "standing", "lying"]),
        ("lie lie lie", ["lying", "sitting", "standing"], ["lying"] * 3),
        ("sit lie", ["sitting", "standing"], ["sitting", "lying"]),
        ("stand stand", ["running", "chores"], ["standing"] * 2),
        ("stand stand", [None, "lying"], ["standing", "lying"]),  # nothing but the plan says which way is up
    ],
)
def test_a_plan_is_not_echoed(doing, plan, truth):
    assert labels(played(doing, plan=plan)) == truth


def test_the_user_is_believed_at_any_time_and_only_about_that_moment():
    rows = played("walk stand walk stand", told=[None, "sitting"])
    assert labels(rows) == ["walking", "sitting", "walking", "standing"]


def test_packets_change_no_bit():
    said = {"told": ["lying", "lying", "standing"], "plan": [None, "sitting"]}
    assert played("lie sit stand", packet=7, **said) == played("lie sit stand", **said)


def test_a_session_that_is_taken_up_later_does_not_hear_the_old_setting():
    activity, settings, acc = Activity(5), Settings(posture="lying"), simulated("stand 15", fs=FS)
    activity.update(placed(600 + np.arange(len(acc)) / FS, FS, 0, acc), settings)
    assert activity.get(Span(610, 615, 5, FS, settings)).values["activity"] == "standing"


@pytest.mark.parametrize(("site", "sensor"), [("chest", "torso"), ("wrist", "left_arm")])
@pytest.mark.parametrize(("task", "posture"), [("lying_back", "lying"), ("sitting", "sitting")])
def test_real_recordings_of_one_posture(data, site, sensor, task, posture):
    found = []
    for path in sorted((data / "activity" / "dsads").glob("*.npz")):
        with np.load(path) as file:
            found += labels(run(file[f"{task}/{sensor}"][:750] / 1000, fs=25, site=site, posture=posture)[0])
    assert found.count(posture) > 0.9 * len(found)
