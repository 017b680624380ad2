"""The shipped models. They were trained on the datasets and the simulator, so accuracy is in validation/."""

import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.block import Block
from ingest.settings import Settings
from stream_core.activity.features.base import extract_array
from stream_core.activity.features.upright import Upright
from stream_core.activity.model import shipped
from stream_core.activity.processor import SHIPPED, Activity
from stream_core.pipeline import SensorPipeline
from tests.signals import run, simulated, still
from validation import activity_shipped
from validation.drive import drive

NAMES = sorted(set(SHIPPED.values()))


def labels(acc, site="hip", fs=50, epoch_s=5):
    return [r.values.get("activity") for r in drive(Activity, acc, fs, epoch_s=epoch_s, site=site).readings]


@pytest.mark.parametrize("site", SHIPPED)
def test_each_change_of_a_simulated_wearer_shows_within_five_seconds(site):
    acc = simulated("walk 15 at 5, stand 15, run 15 at 12, walk 15 at 3, cycle 15", site, 50)
    each_second = labels(acc, site, epoch_s=1)
    for index, truth in enumerate(("walking", "standing", "running", "walking", "cycling")):
        assert set(each_second[15 * index + 4 : 15 * index + 15]) == {truth}


@pytest.mark.parametrize(("site", "lying"), [("hip", "lying"), ("chest", "lying"), ("thigh", "sitting")])
def test_postures_are_read_against_the_walk(site, lying):
    epochs, _ = run(simulated("walk 15, lie 15, stand 15, sit 15", site, 50), fs=50, site=site)
    assert [row["activity"] for row in epochs[2::3]] == ["walking", lying, "standing", "sitting"]
    assert ("lying_as_sitting" in epochs[5]["flags"]) == (site == "thigh")
    assert not any("up_unknown" in row["flags"] for row in epochs)


def test_before_any_walk_the_first_posture_is_taken_as_upright_and_called_a_guess():
    in_the_hand = still(4, (0.8, 0, 0.6), 50)
    epochs, _ = run(in_the_hand, simulated("stand 16, sit 15, lie 15, stand 15", fs=50), fs=50)
    assert [row["activity"] for row in epochs[3::3]] == ["standing", "sitting", "lying", "standing"]
    assert all("up_unknown" in row["flags"] for row in epochs)
    assert max(row["activity_confidence"] for row in epochs) == 0.5


def test_a_sensor_that_is_put_on_anew_finds_up_again(data):
    with np.load(data / "activity" / "dsads" / "p2.npz") as file:
        acc = np.vstack(
            [file[f"{task}/torso"][:500] for task in ("walk_4kmh_flat", "lying_back", "standing")]
        )
    again = np.roll(acc, 1, axis=1)  # what was up is now level
    found = labels(np.vstack([acc, again]) / 1000, "chest", 25)
    assert found[15::4] == found[3:12:4]
    assert found[15:20:4] == ["walking", "lying"]


def test_bent_arms_in_a_run_do_not_change_which_way_is_up():
    assert labels(simulated("walk 15, run 60, stand 15", "wrist", 50), "wrist")[-1] == "standing"


@pytest.mark.parametrize("site", ["ankle", "tibia", "foot"])
def test_below_the_knee_only_gaits_are_named(site):
    epochs, summary = run(simulated("walk 20, run 20, stand 15", site, 50), fs=50, site=site)
    assert [epochs[i]["activity"] for i in (3, 7, 10)] == ["walking", "running", None]
    assert all("activity_by_cadence" in row["flags"] for row in epochs)
    assert set(summary["activity_min"]) == {"walking", "running"}


def test_no_feature_changes_when_the_sensor_is_turned_or_mirrored():
    acc = simulated("stand 8, walk 12, sit 8, run 8", fs=50)
    turned = acc @ Rotation.random(rng=1).as_matrix() * (1, -1, 1)
    values = [extract_array(Upright, each, 50).values for each in (acc, turned)]
    np.testing.assert_allclose(*values, atol=1e-6)


@pytest.mark.parametrize("device", ["20 Hz", "100 Hz", "Off by 3 % and 40 mg"])
@pytest.mark.parametrize("name", NAMES)
def test_rate_and_calibration_hardly_change_real_labels(data, name, device):
    """One resting arm that flips between lying and sitting is 8 % of two people's seconds."""
    assert activity_shipped.agreement(name, device, people=8 if name == "wrist" else 2) > 0.9


def test_a_run_on_a_device_outside_the_training_data(data):
    acc = np.loadtxt(data / "outdoor_run" / "hip_100hz.csv", delimiter=",", skiprows=1)
    epochs, summary = run(acc, site="hip")
    vigorous = [row["activity"] for row in epochs if row["intensity"] == "vigorous"]
    assert vigorous.count("running") > 0.95 * len(vigorous) > 200
    assert not any("energy_from_cycling" in row["flags"] for row in epochs)
    assert sum(summary["activity_min"].values()) == pytest.approx(25)


@pytest.mark.parametrize("epoch_s", [5, 60])
def test_time_per_activity_is_not_rounded_to_long_epochs(epoch_s):
    _, summary = run(simulated("walk 40, run 20", fs=25), fs=25, epoch_s=epoch_s)
    assert summary["activity_min"] == pytest.approx({"walking": 40 / 60, "running": 20 / 60}, abs=0.05)


def test_a_signal_that_supports_no_figure_has_no_activity():
    acc = simulated("walk 20", fs=50)
    for faulty in (acc - acc.mean(0), acc * 9.81):
        epochs, summary = run(faulty, fs=50)
        assert {(row["activity"], row["activity_confidence"]) for row in epochs} == {(None, None)}
        assert summary["activity_min"] == {}


def test_a_model_from_another_site_is_used_and_flagged_until_it_is_taken_away():
    pipeline, acc = SensorPipeline(Settings(site="hip"), windows=False), simulated("walk 10", fs=50)
    for t, model, name in ((0, shipped("wrist"), "shipped wrist"), (10, None, "shipped trunk")):
        pipeline.use_model(model)
        last = pipeline.push(Block(t, 50, {"acc": acc})).epochs[-1]
        assert ("activity_wrong_site" in last["flags"]) == (model is not None)
        assert pipeline.methods()["activity"]["model"]["name"] == name


def test_the_files_are_small_credited_and_free_of_pickles():
    paths = list((files("stream_core.activity") / "models").iterdir())
    assert sorted(path.stem for path in paths) == NAMES
    assert sum(path.stat().st_size for path in paths) < 3e6
    for path in paths:
        with np.load(path, allow_pickle=False) as arrays:
            assert max(len(arrays[name]) for name in arrays if name != "header") <= len(Upright.NAMES)
        assert shipped(path.stem).card["data"]


def test_recognising_and_teaching_import_no_scikit_learn():
    program = """if True:
        import sys
        from ingest.settings import Settings
        from simulators.wearer import Accelerometer
        from simulators.wearer import Wearer
        from stream_core.pipeline import SensorPipeline
        pipeline = SensorPipeline(Settings())
        pipeline.teach("marching")
        blocks = Wearer("walk 10").blocks(Accelerometer("hip"))
        rows = [row for block in blocks for row in pipeline.push(block).epochs]
        print(rows[-1]["activity"], "sklearn" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["marching", "False"]
