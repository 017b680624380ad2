"""Running mechanics on signals whose truth is known."""

import json
from functools import partial
from operator import itemgetter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ingest.block import GRAVITY_MS2
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait import spring
from stream_core.gait.processor import Gait
from stream_core.results import COLUMNS
from validation.drive import drive, keys
from validation.running_sites import outdoor_run

CONTACT_FIELDS = ("contact_s", "flight_s", "contact_eff_s", "kvert_kn_m", "kleg_kn_m", "peak_force_bw")


def half_sines(step_s=0.36, contact_s=0.24, fs_hz=100.0, noise_g=0.03, braking_g=0.3, tilt=0):
    since_s = np.arange(int(15 * fs_hz)) / fs_hz % step_s
    angle = np.pi * np.minimum(since_s / contact_s, 1)
    up = np.pi / 2 * step_s / contact_s * np.sin(angle)
    body = np.column_stack((-braking_g * np.sin(2 * angle), up, 0 * up))
    rng = np.random.default_rng(tilt)
    return Rotation.random(rng=rng).apply(body) + rng.normal(0, noise_g, body.shape)


def last(acc, fs_hz=100.0, **settings):
    reading = drive(Gait, acc, fs_hz, **settings).readings[-1]
    assert set(reading.values) <= set(keys(Gait))
    assert set(reading.flags) <= set(Gait.FLAGS)
    return reading


def test_spring_formulas_give_the_worked_example():
    assert spring.peak_force_bw(0.25, 0.11) * 70 * 9.81 == pytest.approx(1553.28, abs=0.01)
    assert spring.vertical_stiffness_kn_m(70, 0.25, 0.11) == pytest.approx(24.3166, abs=1e-4)
    assert spring.leg_stiffness_kn_m(70, 0.25, 0.11, 3.33, 0.93) == pytest.approx(9.5745, rel=1e-3)
    assert spring.vertical_stiffness_kn_m(76, 0.178, 0.196) == pytest.approx(37.81, abs=0.01)
    assert np.isnan(spring.leg_stiffness_kn_m(70, 0.25, 0.11, 12.0, 0.93))


@pytest.mark.parametrize(("step_s", "contact_s"), [(0.42, 0.33), (0.375, 0.236), (0.3, 0.17), (0.25, 0.13)])
@pytest.mark.parametrize(("fs_hz", "braking_g"), [(49.7, 0.0), (100, 0.4), (285.71, 0.0), (2000, 0.4)])
def test_a_spring_mass_runner_at_any_tilt(step_s, contact_s, fs_hz, braking_g):
    acc = half_sines(step_s, contact_s, fs_hz, 0.05, braking_g, tilt=int(fs_hz + 1000 * step_s))
    values = last(acc, fs_hz, site="lumbar", mass_kg=60, height_cm=165, speed_kmh=12).values
    times, peak_bw = (60, contact_s, step_s - contact_s), np.pi / 2 * step_s / contact_s
    assert values["gait"] == "running"
    assert values["step_s"] == pytest.approx(step_s, abs=0.002)
    assert values["contact_s"] == pytest.approx(contact_s, abs=0.008)
    assert values["contact_s"] + values["flight_s"] == pytest.approx(step_s, abs=0.003)
    above_s = contact_s * (1 - 2 / np.pi * np.arcsin(1 / peak_bw))
    assert values["contact_eff_s"] == pytest.approx(above_s, abs=0.008)
    assert values["duty_factor"] == pytest.approx(contact_s / 2 / step_s, abs=0.015)
    assert values["peak_force_n"] == pytest.approx(peak_bw * 60 * GRAVITY_MS2, rel=0.05)
    assert values["kvert_kn_m"] == pytest.approx(spring.vertical_stiffness_kn_m(*times), rel=0.08)
    assert values["kleg_kn_m"] == pytest.approx(spring.leg_stiffness_kn_m(*times, 12 / 3.6, 0.8745), rel=0.12)
    drop_m = spring.drop_m(contact_s, spring.peak_force_bw(*times[1:]))
    rise_m = drop_m + GRAVITY_MS2 * (step_s - contact_s) ** 2 / 8
    assert values["oscillation_cm"] == pytest.approx(100 * rise_m, rel=0.07)


def test_rows_are_plain_and_timed_at_the_foot_strike():
    rows = [event.row for event in drive(Gait, half_sines(), 100).events]
    assert len(rows) >= 40
    assert {tuple(row) for row in rows} == {COLUMNS["steps"]}
    assert {type(value) for row in rows for value in row.values()} == {float, str, type(None)}
    assert json.loads(json.dumps(rows, allow_nan=False)) == rows
    assert max(abs((row["t_s"] + 0.18) % 0.36 - 0.18) for row in rows) < 0.015


@pytest.mark.parametrize("asymmetry", [0.0, 0.05, 0.1])
def test_asymmetry_of_alternate_contacts(asymmetry):
    acc = Wearer("run 30", asymmetry=asymmetry).record(Accelerometer("lumbar"))
    assert last(acc, site="lumbar").values["asymmetry_pct"] == pytest.approx(100 * asymmetry, abs=1.5)


def test_walking_has_no_flight_or_stiffness():
    reading = last(Wearer("walk 15").record(Accelerometer("hip")), site="hip", speed_kmh=5)
    assert (reading.values["gait"], reading.flags) == ("walking", [])
    assert not set(CONTACT_FIELDS) & set(reading.values)


def test_a_hard_walk_with_a_wide_crest_is_not_a_run():
    turn = 2 * np.pi * np.arange(1500) / 100 / 0.42
    up = 1 + 0.72 * np.cos(turn) - 0.25 * np.cos(2 * turn)
    values = last(np.column_stack((0.4 * np.sin(turn), up, 0 * up)), site="hip").values
    assert values["gait"] == "walking"
    assert not set(CONTACT_FIELDS) & set(values)


@pytest.mark.parametrize(
    ("acc", "fs_hz", "settings", "flag"),
    [
        (half_sines(fs_hz=25), 25, {"site": "lumbar"}, "contact_rate_low"),
        (half_sines().clip(-1.5, 1.5), 100, {"site": "lumbar"}, "steps_clipped"),
        (half_sines(contact_s=0.36), 100, {"site": "lumbar"}, "no_flight"),
        (Wearer("run 15").record(Accelerometer("wrist")), 100, {"site": "wrist"}, "cadence_only"),
        (Wearer("run 15").record(Accelerometer("wrist")), 100, {}, "not_on_trunk"),
    ],
)
def test_a_missing_contact_time_has_a_reason(acc, fs_hz, settings, flag):
    reading = last(acc, fs_hz, speed_kmh=12, **settings)
    assert reading.flags == [flag]
    assert 160 < reading.values["cadence_spm"] < 180
    assert not set(CONTACT_FIELDS) & set(reading.values)


@pytest.mark.parametrize("speed_kmh", [None, 0, 45])
def test_leg_stiffness_needs_a_possible_speed(speed_kmh):
    reading = last(half_sines(), site="lumbar", speed_kmh=speed_kmh)
    assert reading.flags == ["speed_unknown"]
    assert "kleg_kn_m" not in reading.values
    assert reading.values["kvert_kn_m"] > 0


@pytest.mark.parametrize("site", ["hip", "chest", "wrist"])
def test_without_mechanics_steps_and_cadence_stay_the_same(data, site):
    acc = outdoor_run(data)[:20_000]
    full, bare = (
        drive(partial(Gait, mechanics=on), acc, 100, site=site, speed_kmh=11) for on in (True, False)
    )
    of_step, of_span = itemgetter("t_s", "gait", "step_s", "contact_s"), ("steps", "gait", "cadence_spm")
    assert len(full.events) > 300
    assert [of_step(event.row) for event in bare.events] == [of_step(event.row) for event in full.events]
    for without, whole in zip(bare.readings, full.readings, strict=True):
        assert [without.values.get(key) for key in of_span] == [whole.values.get(key) for key in of_span]
        assert set(without.flags) <= set(whole.flags)
        assert "kvert_kn_m" not in without.values
    assert {event.row["oscillation_cm"] for event in bare.events} == {None}
