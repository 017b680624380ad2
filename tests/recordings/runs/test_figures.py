"""Splits, fatigue and heart-rate drift against values worked out by hand."""

import numpy as np
import pytest

from recordings.runs.fatigue import fatigue
from recordings.runs.heart_drift import heart_drift
from recordings.runs.run import RunStage, SensorEpochs, merged
from recordings.runs.splits import laps, part_of, splits, whole
from tests.recordings.runs.made import rows, run_of, running, walking

STANDING = {"speed_kmh": 0.0, "speed_from": "treadmill"}


def changed(found):
    return {one.key: one.pct for one in found.changes if one.real}


def times(parts):
    return [part.to_s - part.from_s for part in parts]


def test_kilometres_and_miles_end_within_an_epoch():
    run = run_of((360, running(10)), (500, running(14.4, cadence_spm=180)))
    found = splits(run).parts
    assert times(found) == pytest.approx([360, 250, 250])
    assert [part.speed_kmh for part in found] == pytest.approx([10, 14.4, 14.4])
    assert [part.means["cadence_spm"] for part in found] == pytest.approx([168, 180, 180])
    miles = splits(run, unit_m=1609.344).parts
    assert times(miles) == pytest.approx([360 + 609.344 / 4, 500 - 609.344 / 4])
    assert sum(part.steps for part in miles) == pytest.approx(whole(run).steps, abs=1)


def test_a_stop_counts_in_a_splits_time_and_not_in_its_pace():
    typed = running(12, speed_from="entered")
    [part] = splits(
        run_of((150, typed), (60, {"speed_kmh": 12, "speed_from": "entered"}), (150, typed))
    ).parts
    assert (part.to_s, part.stopped_s, part.metres, part.speed_kmh) == pytest.approx((360, 60, 1000, 12))


def test_a_gap_adds_distance_only_where_the_treadmill_went_on_sending():
    lost = whole(run_of((150, running()), (60, None), (150, running())))
    assert (lost.metres, lost.missing_s, lost.speed_kmh) == pytest.approx((1000, 60, 12))
    heard = [row for row in rows((360, running())) if not 150 <= row["t_s"] < 210]
    part = part_of(merged([SensorEpochs(heard)]))
    assert (part.metres, part.missing_s, part.speed_kmh) == pytest.approx((1200, 60, 12))


@pytest.mark.parametrize(
    ("stretches", "why"),
    [
        ([(600, running(None))], "The speed was not known"),
        ([(300, running(None)), (300, running())], "The speed was not known for 50 % of the way"),
        ([(300, running(speed_from="entered")), (300, walking(12, speed_from="entered"))], "for 50 %"),
        ([(600, running(0.0))], "The speed was not known"),
        ([(600, {})], "There were no steps"),
    ],
)
def test_without_a_speed_that_can_be_believed_splits_are_by_time(stretches, why):
    found = splits(run_of(*stretches))
    assert (found.by, times(found.parts)) == ("time", [60] * 10)
    assert why in found.why_not


def test_splits_by_speed_join_repeats_and_keep_grades_and_gaits_apart():
    fast, slow = running(16, contact_s=0.2), running(8)
    run = run_of(
        *[(60, fast), (5, running(11)), (90, slow)] * 2, (60, walking(8)), (60, fast | {"grade_pct": 5})
    )
    found = [(p.gait, round(p.speed_kmh), p.grade_pct, p.moving_s) for p in splits(run, "speed").parts]
    expected = [("running", 8, None, 180), ("walking", 8, None, 60), ("running", 16, None, 120)]
    assert found == [*expected, ("running", 16, 5, 60)]


def test_splits_grow_to_fit_and_laps_fill_the_run():
    assert splits(run_of((12_600, running())), most=16).size == 5000
    stages = [RunStage("A", 2, 100), RunStage("B", 100, 200), RunStage("C", 260, 397)]
    assert times(laps(run_of((400, running()), stages=stages))) == [100, 100, 60, 140]


def test_a_second_sensor_fills_a_gap_and_lends_its_heart_rate_and_no_time_counts_twice():
    back = SensorEpochs(rows((100, running()), (100, None), (100, running())))
    wrist = SensorEpochs(
        rows((295, running(None, contact_s=None, cadence_spm=168, hr_bpm=150))), offset_s=2.0
    )
    part = part_of(merged([back, wrist]))
    assert (part.covered_s, part.steps) == pytest.approx(
        (298, 298 * 168 / 60), abs=0.5
    )  # from 102 s, the wrist
    assert part.means == pytest.approx(
        {"cadence_spm": 168, "contact_s": 0.24, "oscillation_cm": 8, "hr_bpm": 150}
    )


def test_fatigue_finds_a_known_rise_in_ground_contact_alone():
    found = fatigue(run_of((1800, running(contact_s=lambda t_s: 0.24 + 0.024 * t_s / 1800)), noise=0.01))
    assert changed(found) == pytest.approx(
        {"contact_s": 6.3}, abs=0.5
    )  # the thirds' middles are 19.5 min apart


def test_a_slower_finish_a_hill_and_a_new_correction_are_no_fatigue():
    tired = {"contact_s": 0.27, "cadence_spm": 160}
    for late in (running(10, **tired), running(grade_pct=6, **tired)):
        found = fatigue(run_of((900, running()), (600, late), noise=0.01))
        assert (changed(found), found.parts.late[-1].end_s <= 915) == ({}, True)
    corrected = running(contact_s=0.264, contact_factor=1.1)
    assert changed(fatigue(run_of((600, running(contact_factor=1.0)), (600, corrected)))) == {}


def test_a_runner_who_wanders_without_a_trend_seldom_gets_a_finding():
    def wandering(seed):  # an SD of 2 %, which takes a minute to forget itself
        rng, state = np.random.default_rng(seed), [0.0]

        def contact_s(_):
            state[0] = 0.92 * state[0] + 0.39 * rng.normal()
            return 0.24 * (1 + 0.02 * state[0])

        return contact_s

    found = [changed(fatigue(run_of((1800, running(contact_s=wandering(seed)))))) for seed in range(100)]
    assert sum(map(bool, found)) <= 3


@pytest.mark.parametrize(
    ("stretches", "why"),
    [
        ([(300, running())], "It takes 6 min of steady running"),
        ([(900, {})], "It takes 6 min"),
        ([(1800, running(None))], "The speed was not known"),
        ([(180, running(speed)) for speed in range(8, 18)], "No known speed and grade were held"),
        ([(1800, running(lambda t_s: 13 - t_s / 900))], "No known speed and grade were held"),
    ],
)
def test_fatigue_says_why_it_cannot_be_judged(stretches, why):
    assert why in fatigue(run_of(*stretches))


def test_a_walk_is_compared_as_one_and_two_sensors_are_not_compared():
    found = fatigue(run_of((1200, walking(cadence_spm=lambda t_s: 112 - t_s / 150))))
    assert (found.parts.early[0].gait, list(changed(found))) == ("walking", ["cadence_spm"])
    sensors = [
        SensorEpochs(rows((600, running(contact_s=each))), at_s) for each, at_s in ((0.24, 0), (0.27, 600))
    ]
    run = run_of()
    run.epochs.extend(merged(sensors))
    assert changed(fatigue(run)) == {}


def test_drift_leaves_out_the_warm_up():
    def rate(per_min):
        return lambda t_s: 150 - 80 * np.exp(-t_s / 50) + per_min * t_s / 60

    [flat] = heart_drift(run_of((1800, running(hr_bpm=rate(0))), noise=0.01)).changes
    [rising] = heart_drift(run_of((1800, running(hr_bpm=rate(0.6))), noise=0.01)).changes
    assert (flat.real, rising.real) == (False, True)
    assert rising.late - rising.early == pytest.approx(0.6 * 12.25, abs=0.7)


@pytest.mark.parametrize(
    ("stretches", "why"),
    [
        ([(1800, running())], "No heart rate"),
        ([(800, running(hr_bpm=150))], "Drift shows only in 10 min"),
        ([(1800, running(None, hr_bpm=150))], "The speed was not known"),
        ([(600, running(hr_bpm=150)), (1200, running())], "missing for too long"),
        ([(240, running(10, hr_bpm=140)), (240, running(15, hr_bpm=175))] * 8, "not steady enough"),
        ([(700, running(hr_bpm=150)), (600, STANDING), (500, running(hr_bpm=140))], "not steady enough"),
    ],
)
def test_drift_says_why_it_cannot_be_judged(stretches, why):
    assert why in heart_drift(run_of(*stretches))
