"""Finding steps, and not finding them, as a stream."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from ingest.settings import Settings
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.processor import Gait
from stream_core.processor import Span
from validation.drive import drive, placed

MIXED = Wearer("stand 3, walk 12, run 12, stand 3")
T_S = np.arange(3000) / 100


def feed(processor, acc, fs_hz, start, stop, **settings):
    part, t_s = acc[start:stop], np.arange(start, stop) / fs_hz
    return list(processor.update(placed(t_s, fs_hz, start, part), Settings(**settings)))


@pytest.mark.parametrize("site", ["lumbar", "chest", "wrist", "tibia", "foot", "hand", "backpack"])
@pytest.mark.parametrize("fs_hz", [51.2, 1344])
def test_every_site_counts_steps_not_strides(site, fs_hz):
    output = drive(Gait, MIXED.record(Accelerometer(site, fs_hz, (30, 100, -50))), fs_hz, site=site)
    times_s = [event.row["t_s"] for event in output.events]
    assert len(times_s) == pytest.approx(len(MIXED.true_steps()), rel=0.1)
    assert output.column("steps").sum() == len(times_s)
    assert all(later > earlier for earlier, later in pairwise(times_s))
    for epoch in (2, 4):
        true_s = np.mean([step.step_s for step in MIXED.true_steps() if step.t_s // 5 == epoch])
        assert output.column("cadence_spm")[epoch] == pytest.approx(60 / true_s, rel=0.02)


def test_a_backpack_gives_the_gait_but_no_mechanics():
    reading = drive(Gait, MIXED.record(Accelerometer("backpack")), 100, site="backpack").readings[4]
    assert (reading.values["gait"], reading.flags) == ("running", ["cadence_only"])
    assert not {"contact_s", "oscillation_cm"} & set(reading.values)


@pytest.mark.parametrize(("size", "cadence_spm"), [(1.0, 140), (0.25, 70)], ids=["brisk", "slow"])
def test_a_brisk_stride_of_the_wrist_is_not_a_slow_step(size, cadence_spm):
    turn = 2 * np.pi * 70 / 60 * T_S
    along = 0.45 * np.sin(turn) + 0.25 * np.sin(2 * turn) + 0.1 * np.sin(4 * turn)
    acc = np.column_stack((0.3 * size * np.cos(turn), 1 + size * along, 0 * T_S))
    assert drive(Gait, acc, 100, site="wrist").column("cadence_spm")[1:] == pytest.approx(
        cadence_spm, rel=0.02
    )


@pytest.mark.parametrize("site", ["hip", "wrist"])
@pytest.mark.parametrize("fs_hz", [20, 100, 285.71])
def test_blocks_and_a_pickle_change_no_bit(site, fs_hz):
    acc = MIXED.record(Accelerometer(site, fs_hz))
    whole, cut = Gait(30), Gait(30)
    expected, events = feed(whole, acc, fs_hz, 0, len(acc), site=site), []
    edges = np.cumsum(np.random.default_rng(0).choice([1, 2, 7, 60], len(acc)))
    for start, stop in pairwise([0, *edges[edges < len(acc)].tolist(), len(acc)]):
        events += feed(cut, acc, fs_hz, start, stop, site=site)
        cut = pickle.loads(pickle.dumps(cut))
    span = Span(0, 30, 30.0, fs_hz, Settings(site=site))
    assert len(expected) > 40
    assert events == expected
    assert cut.get(span) == whole.get(span)


@pytest.mark.parametrize("site", ["lumbar", "wrist", "foot"])
@pytest.mark.parametrize("script", ["walk 20 at 3", "run 20"])
def test_a_step_comes_out_within_a_second(site, script):
    acc, processor, delays_s = Wearer(script).record(Accelerometer(site)), Gait(5), []
    for start in range(0, len(acc), 25):
        events = feed(processor, acc, 100, start, start + 25, site=site)
        if delays_s or events:
            delays_s.append([(start + 25) / 100 - event.row["t_s"] for event in events])
    after_opening = [delay_s for batch in delays_s[1:] for delay_s in batch]
    assert len(after_opening) > 20
    assert 0 < min(after_opening) < max(after_opening) < 1


@pytest.mark.parametrize("site", ["hip", "wrist"])
def test_memory_is_constant(site):
    acc, processor, sizes = Wearer("run 240").record(Accelerometer(site)), Gait(5), []
    for start in range(0, len(acc), 6000):
        feed(processor, acc, 100, start, start + 6000, site=site)
        sizes.append(len(pickle.dumps(processor)))
    assert sizes[-1] < 1.02 * sizes[1]


def test_settings_apply_from_the_next_block():
    acc, processor = Wearer("run 40").record(Accelerometer("lumbar")), Gait(5)
    changes = [{"mass_kg": 50}, {"mass_kg": 100, "site": "lumbar"}, {"site": "pocket"}, {"site": "hip"}]
    light, heavy, pocket, hip = (
        [event.row for event in feed(processor, acc, 100, 1000 * i, 1000 * (i + 1), **settings)]
        for i, settings in enumerate(changes)
    )
    assert heavy[0]["t_s"] - light[-1]["t_s"] < 0.4
    assert heavy[0]["kvert_kn_m"] / light[-1]["kvert_kn_m"] == pytest.approx(2, rel=0.15)
    assert {row["contact_s"] for row in pocket} == {None}
    assert 30 < hip[0]["t_s"] < 31
    assert hip[0]["contact_s"] > 0
    assert json.dumps(processor.methods(Settings(), 100)) != json.dumps(
        processor.methods(Settings(site="foot"), 100)
    )


def test_no_step_spans_a_gap():
    acc, processor = Wearer("run 10").record(Accelerometer("hip")), Gait(5)
    before = feed(processor, acc, 100, 0, 1000)
    after = processor.update(placed(60 + np.arange(1000) / 100, 100, 0, acc), Settings())
    assert [event.row["step_s"] for event in after] == [event.row["step_s"] for event in before]
    assert after[0].row["t_s"] >= 60


@pytest.mark.parametrize("site", ["hip", "wrist", "tibia"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: a - a.mean(axis=0),
        lambda a: a * 9.81,
        lambda a: a / 9.81,
        lambda a: a * 1000,
        lambda a: a * 0,
    ],
    ids=["no gravity", "too large", "too small", "mg", "zeros"],
)
def test_no_steps_without_gravity_or_in_a_wrong_unit(site, spoil):
    assert drive(Gait, spoil(Wearer("run 10").record(Accelerometer(site))), 100, site=site).events == []


@pytest.mark.parametrize("site", ["hip", "wrist", "pocket"])
@pytest.mark.parametrize("up_to_hz", [6, 45])
def test_no_steps_from_random_shaking(site, up_to_hz):
    noise = np.random.default_rng(0).normal(0, 0.6, (len(T_S), 3))
    acc = signal.sosfilt(signal.butter(2, up_to_hz, fs=100, output="sos"), noise, axis=0) + np.eye(3)[1]
    assert drive(Gait, acc, 100, site=site).events == []


@pytest.mark.parametrize("hz", [0.7, 1.0, 1.5, 2.5])
@pytest.mark.parametrize(("centre", "arm_m"), [(0, 0.55), (np.pi / 2, 0.3), (np.pi, 0.3)])
def test_no_steps_from_a_waving_arm(hz, centre, arm_m):
    turn, reach = 2 * np.pi * hz, 0.5
    swing, speed = reach * np.sin(turn * T_S), reach * turn * np.cos(turn * T_S)
    across = np.sin(centre + swing) - arm_m * turn**2 * swing / 9.81
    along = np.cos(centre + swing) + arm_m * speed**2 / 9.81
    acc = np.column_stack((across, along, 0 * T_S)) + np.random.default_rng(0).normal(0, 0.02, (len(T_S), 3))
    assert drive(Gait, acc, 100, site="wrist").events == []
