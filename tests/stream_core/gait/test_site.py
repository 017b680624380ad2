"""Recognising where a sensor is worn."""

import pickle

import numpy as np
import pytest

import kinelive
from ingest.settings import SITES, Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.site import MEMBERS, NAMES, SiteCheck
from stream_core.gait.site_model import shipped
from stream_core.processor import Span
from validation import made_motion, site
from validation.drive import drive, placed


def worn(where, script="run 30 at 11", fs_hz=100):
    return Wearer(script, seed=99).record(Accelerometer(where, fs_hz, (40, -70, 15)))


def said(acc, fs_hz=100, **settings):
    return [
        (one.values["site_seen"], *one.flags) for one in drive(SiteCheck, acc, fs_hz, **settings).readings
    ]


@pytest.mark.parametrize("given", [None, "wrist", "thigh", "pocket"])
def test_a_running_ankle_at_another_site_is_named(given):
    epoch = kinelive.analyze(worn("ankle"), fs_hz=100, site=given).epochs[-1]
    assert epoch["site_seen"] == "ankle"
    assert "site_seems_lower_leg" in epoch["flags"]


@pytest.mark.parametrize("given", [None, "hip", "lumbar"])
def test_a_lower_leg_from_joint_angles_is_no_trunk(given, monkeypatch):
    monkeypatch.setattr(made_motion, "_T_S", np.arange(2500) / made_motion.FS_HZ)
    for seed in range(100, 110):
        acc = made_motion.leg(np.random.default_rng(seed), running=True, lower=True)
        assert said(acc, site=given)[-1] == ("ankle", "site_seems_lower_leg")


@pytest.mark.parametrize("where", SITES)
@pytest.mark.parametrize("fs_hz", [25, 100])
def test_the_right_site_is_never_contradicted(where, fs_hz):
    spans = said(worn(where, "walk 30, cycle 25, potter 10, stairs 20, run 45", fs_hz), fs_hz, site=where)
    own = next((NAMES[group] for group, sites in MEMBERS.items() if where in sites), None)
    assert set(spans) == {(None,), (own,)}


def test_a_walking_wrist_may_move_like_the_trunk_but_a_running_one_does_not():
    assert said(worn("chest", "walk 30"), site="wrist")[-1] == (None,)
    assert said(worn("chest"), site="wrist")[-1] == ("hip", "site_seems_trunk")


def test_a_verdict_waits_for_four_looks_and_is_forgotten_at_rest():
    spans = said(worn("wrist", "run 30, stand 200"))
    assert spans[:3] == [(None,)] * 3
    assert set(spans[3:30]) == {("wrist", "site_seems_wrist")}
    assert spans[-1] == (None,)


def test_a_new_site_starts_afresh():
    check, acc = SiteCheck(5), worn("wrist", "run 35")
    check.update(placed(np.arange(3000) / 100, 100, 0, acc[:3000]), Settings())
    moved = Settings(site="ankle")
    assert check.get(Span(25, 30, 5.0, 100, Settings())).flags == ["site_seems_wrist"]
    assert check.get(Span(25, 30, 5.0, 100, moved)).flags == []
    check.update(placed(np.arange(3000, 3500) / 100, 100, 3000, acc[3000:3500]), moved)
    assert check.get(Span(30, 35, 5.0, 100, moved)).values == {"site_seen": None}


def test_blocks_change_no_bit_and_memory_is_constant():
    acc = worn("pocket", "walk 40, run 60", 51.2)
    assert said(acc, 51.2, block_size=7) == said(acc, 51.2)
    check, acc, sizes = SiteCheck(5), worn("foot", "run 400", 25), []
    for start in range(0, 10_000, 2500):
        check.update(placed((start + np.arange(2500)) / 25, 25, start, acc[start : start + 2500]), Settings())
        sizes.append(len(pickle.dumps(check)))
    assert sizes[-1] < 1.02 * sizes[1]


def test_no_false_alarm_on_recordings_that_it_was_not_fitted_to(data):
    outcomes = [(one, site.outcome(one, shipped())) for one in site.checks(data)]
    assert [one.source for one, outcome in outcomes if outcome.false_alarm] == []
    assert np.mean([outcome.caught for one, outcome in outcomes if one.label == "wrist"]) > 0.8


def test_the_site_is_checked_though_the_signal_gives_no_figures():
    epoch = kinelive.analyze(3 * worn("ankle"), fs_hz=100, site="hip").epochs[-1]
    assert ("wrong_unit" in epoch["flags"], epoch["enmo_mg"], epoch["steps"]) == (True, None, None)
    assert epoch["site_seen"] == "ankle"
