"""Step counts at the edges of bouts and at a soft wrist, and on real recordings with a count of their own."""

import pickle

import numpy as np
import pytest

from simulators.wearer import Accelerometer, Wearer
from stream_core.gait import column, trunk
from stream_core.gait.detectors import detector_for
from validation import steps
from validation.running_sites import outdoor_run

T_S = np.arange(3000) / 100
# A start, a steady walk, a stumble, more of the walk, and a stop whose last step hardly lifts the body.
STEPS_S = [0.95, 0.55, *[0.5] * 9, 0.85, 0.33, *[0.5] * 9, 0.8, 0.7]
SIZES_G = [0.1, *[0.25] * 21, 0.1, 0.02]


def uneven_walk():
    turns = [
        size * np.sin(2 * np.pi * np.arange(0, 1, 0.01 / s)) for s, size in zip(STEPS_S, SIZES_G, strict=True)
    ]
    up = np.concatenate([np.zeros(300), *turns, np.zeros(300)])
    return np.column_stack((0.3 * np.roll(up, 10), 1 + up, 0 * up))


def soft_wrist(swing_g=0.25, bounce_g=0.15):
    turn = 2 * np.pi * 0.9 * T_S
    along = 1.05 + 0.4 * swing_g * np.sin(turn + 1) - bounce_g * np.cos(2 * turn)
    return np.column_stack((swing_g * np.sin(turn), along, 0 * turn))


def with_gesture(acc, rest=False):
    """For 3 s in the middle the arm is raised and lowered, or the wearer stands."""
    lift = np.pi / 2 * np.sin(np.pi * np.clip((T_S - 14) / 3, 0, 1))
    (x, y, z), cos, sin = acc.T, np.cos(lift), np.sin(lift)
    moved = np.column_stack((x * cos + y * sin, y * cos - x * sin, z + np.sin(5 * lift)))
    return np.where(((T_S > 14) & (T_S < 17) & rest)[:, None], (0, 1, 0), moved)


def found(acc, site, fs_hz=100):
    return detector_for(site, 0.0, fs_hz).update(acc)


def test_an_uneven_walk_is_counted_from_its_first_step_to_its_last():
    times_s = found(uneven_walk(), "lumbar")[:, column.T_S]
    assert len(times_s) == len(STEPS_S)
    assert times_s == pytest.approx(3 + np.cumsum([0, *STEPS_S[:-1]]), abs=0.25)


def test_edge_steps_move_no_other_step(data, monkeypatch):
    acc = outdoor_run(data)[:60_000]
    every = found(acc, "hip")
    monkeypatch.setattr(trunk, "EDGE_STEPS", 0)
    confirmed = found(acc, "hip")
    assert {step.tobytes() for step in confirmed} < {step.tobytes() for step in every}
    assert (np.diff(every[:, column.T_S]) > 0).all()


@pytest.mark.parametrize("site", ["lumbar", "backpack", "wrist", "hand", "pocket", "ankle"])
@pytest.mark.parametrize("script", ["walk 9", "walk 12 at 2.5", "run 6"])
def test_a_short_bout_is_counted_to_within_two_steps(site, script):
    wearer = Wearer(f"stand 5, {script}, stand 5", seed=3)
    assert len(found(wearer.record(Accelerometer(site)), site)) == pytest.approx(
        len(wearer.true_steps()), abs=2
    )


@pytest.mark.parametrize("fs_hz", [100, 12.5])
@pytest.mark.parametrize("swing_g", [0.08, 0.25, 0.7])
def test_a_wrist_with_no_jolts_is_counted(swing_g, fs_hz):
    assert len(found(soft_wrist(swing_g)[:: round(100 / fs_hz)], "wrist", fs_hz)) == pytest.approx(54, abs=2)


@pytest.mark.parametrize("site", ["wrist", "hand"])
@pytest.mark.parametrize(("swing_g", "bounce_g"), [(0, 0.2), (0.09, 0.045)], ids=["machine", "handlebar"])
def test_a_smooth_rhythm_that_is_no_walk_is_not(swing_g, bounce_g, site):
    assert len(found(soft_wrist(swing_g, bounce_g), site)) == 0


@pytest.mark.parametrize(("rest", "true"), [(False, 54), (True, 49)])
def test_steps_go_on_through_a_gesture_but_not_through_a_rest(rest, true):
    assert len(found(with_gesture(soft_wrist(), rest), "wrist")) == pytest.approx(true, abs=2)


@pytest.mark.parametrize(("acc", "site"), [(uneven_walk(), "hip"), (with_gesture(soft_wrist()), "wrist")])
def test_each_step_is_given_with_the_sample_that_settles_it(acc, site):
    detector, given = detector_for(site, 0.0, 100), []
    for index, sample in enumerate(acc):
        new = detector.update(sample[None])
        assert new[:, column.FOUND_S].tolist() == pytest.approx([index / 100] * len(new))
        given += list(new)
        detector = pickle.loads(pickle.dumps(detector)) if index % 50 == 0 else detector
    np.testing.assert_array_equal(given, found(acc, site))


@pytest.mark.parametrize("in_view", [True, False])
def test_walks_of_10_m(data, in_view):
    walks = steps.short_walks(data, in_view)
    assert 0.93 < walks.counted / walks.labelled < 1.02
    assert walks.matched / walks.labelled > 0.9
    assert walks.unmatched / walks.labelled < 0.06


@pytest.mark.parametrize("place", steps.PHONE)
def test_a_phone_against_foot_switches(data, place):
    acc, count = steps.phone(data, place)
    assert len(steps.step_times_s(acc, steps.PHONE_HZ, steps.PHONE[place][0])) == pytest.approx(
        count, rel=0.02
    )


@pytest.mark.parametrize("name", ["walk-1834", "walk-2331", "walk-a3070-b3046", "walk-6605"])
def test_a_wrist_that_walks_outdoors(data, name):
    count = len(steps.step_times_s(steps.bangle(data, name), steps.BANGLE_HZ, "wrist"))
    assert count == pytest.approx(steps.BANGLE_WALKS[name], rel=0.1)


@pytest.mark.parametrize("name", ["drive-18", "drive-29min-0", "drive-a3-b136", "work-66"])
def test_driving_and_desk_work_give_next_to_no_steps(data, name):
    acc = steps.bangle(data, name)
    assert len(steps.step_times_s(acc, steps.BANGLE_HZ, "wrist")) < 0.5 * len(acc) / steps.BANGLE_HZ / 60


def test_typing_and_speaking_give_no_steps(data):
    assert steps.desk_steps(data, "P03")[0] == 0
