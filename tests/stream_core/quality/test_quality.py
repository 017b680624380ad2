import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

import kinelive
from ingest.gravity import turning_gravity
from stream_core.quality.calibration import SixPositions
from stream_core.quality.monitor import _turning_fault
from tests.signals import bouncing, run, simulated, still

OFFSET, GAIN = np.array([0.045, -0.03, 0.02]), np.array([1.02, 0.97, 1.01])
FACES = np.vstack([np.eye(3), -np.eye(3)])


def miscalibrated(acc):
    return acc / GAIN - OFFSET


def postures(directions, seconds=20):
    return np.vstack(
        [still(seconds, pull / np.linalg.norm(pull), 25, seed=i) for i, pull in enumerate(directions)]
    )


@pytest.mark.parametrize("site", ["hip", "wrist"])
@pytest.mark.parametrize("activity", ["stand", "walk", "run"])
@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda acc: acc * 9.81, "wrong_unit"),
        (lambda acc: acc * 1000, "wrong_unit"),
        (lambda acc: acc - acc.mean(0), "gravity_missing"),
        (lambda acc: acc * 0, "gravity_missing"),
    ],
)
def test_without_one_g_of_gravity_there_is_a_reason_and_no_figure(site, activity, spoil, flag):
    epochs, summary = run(spoil(simulated(f"{activity} 30", site)), site=site)
    assert [row["flags"] for row in epochs] == [[flag]] * 6
    assert {row[key] for row in epochs for key in ("enmo_mg", "mad_mg", "met", "intensity")} == {None}
    assert (summary["mvpa_min"], summary["kcal"], summary["steps"]) == (None, None, 0)


@pytest.mark.parametrize("factor", [1 / 9.81, 1 / 1000, 0.5, 2, 4])
@pytest.mark.parametrize("activity", ["stand", "walk", "run"])
def test_a_wrong_scale_is_named(factor, activity):
    epochs, _ = run(factor * simulated(f"{activity} 10"), site="hip")
    assert [row["flags"] for row in epochs] == [["wrong_unit"]] * 2


@pytest.mark.parametrize("name", ["sensorlogger__Accelerometer.csv", "phyphox__Raw_Data.csv"])
def test_real_exports_without_gravity_give_no_figure(data, name):
    epochs = kinelive.analyze(data / "files" / name).epochs
    assert {row["met"] for row in epochs} == {None}
    assert {"gravity_missing"} <= {flag for row in epochs for flag in row["flags"]}


def test_a_calibration_error_shows_on_someone_who_sways():
    (epoch,), _ = run(still(5, (0, 0, 1.05), noise=0.03), site="wrist")
    assert "calibration_error" in epoch["flags"]
    assert "calibration_error" not in run(still(5, noise=0.03), site="wrist")[0][0]["flags"]


def test_sound_real_signals_are_not_refused(data):
    sites = {
        "torso": "chest",
        "waist": "hip",
        "right_leg": "thigh",
        "left_arm": "wrist",
        "right_arm": "wrist",
    }
    refused = total = 0
    for folder, fs in (("dsads", 25), ("selfback", 100), ("motionsense", 50), ("sisfall", 200)):
        with np.load(sorted((data / "activity" / folder).glob("*.npz"))[1]) as file:
            for key in file:
                site = key.split("/")[1]
                epochs, _ = run(file[key][: 40 * fs] / 1000, fs=fs, site=sites.get(site, site))
                refused, total = refused + sum(row["mad_mg"] is None for row in epochs), total + len(epochs)
    assert (refused, total > 400) == (0, True)


def test_non_wear_is_neither_rest_nor_activity():
    worn = bouncing(120, 200, 20)
    epochs, summary = run(worn, still(75 * 60, (0, 0, 1.06), 20), worn, fs=20, cut_points="hildebrand_hip")
    _, only_worn = run(worn, worn, fs=20, cut_points="hildebrand_hip")
    assert summary["non_wear_min"] == 75
    for key in ("class_min", "mvpa_min", "kcal", "kcal_net"):
        assert summary[key] == pytest.approx(only_worn[key])
    flagged = [row for row in epochs if "non_wear" in row["flags"]]
    assert (flagged[0]["t_s"], flagged[-1]["t_s"]) == (62 * 60, 77 * 60 - 5)
    assert {(row["intensity"], row["met"]) for row in flagged} == {(None, None)}


def test_sitting_still_for_under_an_hour_is_rest():
    _, summary = run(still(3000, fs=20), still(3000, (0, 0.6, 0.8), 20), fs=20)
    assert (summary["non_wear_min"], summary["class_min"]["sedentary"]) == (0, 100)


def test_a_calibration_error_is_reported_and_a_stored_calibration_removes_it():
    acc = miscalibrated(still(20, (-1, 0, 0)))
    last = run(acc)[0][-1]
    assert "calibration_error" in last["flags"]
    assert last["calibration_error_mg"] == pytest.approx(26, abs=1)
    epochs, summary = run(acc, calibration={"offset_g": OFFSET, "gain": GAIN})
    assert ("calibrated" in epochs[-1]["flags"], "calibration_error" in epochs[-1]["flags"]) == (True, False)
    assert epochs[-1]["enmo_mg"] < 2
    assert summary["methods"]["calibration"]["origin"] == "stored"


def test_autocalibration_finds_the_true_correction_and_says_so():
    acc = miscalibrated(postures([*np.random.default_rng(1).normal(size=(14, 3)), (-1, 0, 0)]))
    epochs, summary = run(acc, fs=25)
    found = summary["methods"]["calibration"]
    assert found["offset_g"] == pytest.approx(OFFSET, abs=0.002)
    assert found["gain"] == pytest.approx(GAIN, abs=0.002)
    plain, summary = run(acc, fs=25, autocalibrate=False)
    assert summary["methods"]["calibration"] is None
    assert epochs[-1]["enmo_mg"] < 3 < 20 < plain[-1]["enmo_mg"]
    for corrected, raw in zip(epochs, plain, strict=True):
        assert ("auto_calibrated" in corrected["flags"]) == (corrected["mad_mg"] != raw["mad_mg"])
        assert corrected["counts_vm"] == raw["counts_vm"]


@pytest.mark.parametrize("directions", [FACES[:5].tolist() * 2, [(1, 1, 1), (-1, -1, -1)] * 6])
def test_autocalibration_waits_until_the_sphere_is_covered(directions):
    assert run(miscalibrated(postures(np.array(directions))), fs=25)[1]["methods"]["calibration"] is None


def test_six_positions_need_not_be_exact():
    guide, tilted = SixPositions(), FACES + np.random.default_rng(0).normal(0, 0.1, (6, 3))
    for face in tilted:
        assert guide.get()["missing"]
        assert guide.get()["calibration"] is None
        guide.update(miscalibrated(face / np.linalg.norm(face)))
    calibration = guide.get()["calibration"]
    assert calibration["offset_g"] == pytest.approx(OFFSET, abs=1e-5)
    assert calibration["gain"] == pytest.approx(GAIN, abs=1e-5)


def turned(acc, turns_per_s, fs=100):
    angles = 2 * np.pi * turns_per_s * np.arange(len(acc)) / fs
    across = np.cross(acc.mean(0), [1, 2, 3])
    return Rotation.from_rotvec(np.outer(angles, across / np.linalg.norm(across))).apply(acc)


@pytest.mark.parametrize(
    ("activity", "turns_per_s"), [("stand", 0.2), ("stand", 2), ("walk", 0.2), ("walk", 1), ("run", 0.2)]
)
def test_a_turning_sensor_has_gravity_and_the_enmo_of_one_that_does_not_turn(activity, turns_per_s):
    acc = simulated(f"{activity} 30")
    straight, turning = run(acc)[0], run(turned(acc, turns_per_s))[0]
    assert [row["enmo_mg"] for row in turning] == pytest.approx([row["enmo_mg"] for row in straight])


def test_a_turning_sensor_in_the_wrong_unit_is_told_so():
    for factor in (9.81, 1 / 9.81):
        assert run(factor * turned(still(5), 0.4))[0][0]["flags"] == ["wrong_unit"]


@pytest.mark.parametrize("site", ["wrist", "thigh"])
def test_real_jogs_without_gravity_do_not_pass_for_turning(data, site):
    found = []
    for path in sorted((data / "activity" / "selfback").glob("*.npz")):
        with np.load(path) as person:
            for key in (key for key in person if key.startswith(("jog", "walk")) and key.endswith(site)):
                acc = person[key] / 1000
                acc -= uniform_filter1d(acc, 200, axis=0)
                found += [turning_gravity(acc[i : i + 500], 100) for i in range(0, len(acc) - 500, 500)]
    assert len(found) > 1000
    assert {_turning_fault(gravity_g) for gravity_g in found} <= {"gravity_missing", "wrong_unit"}
