"""Heart rate, zones and RMSSD, against their definitions and real beats."""

import numpy as np
import pytest

from ingest.channels import HEART
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.settings import Settings
from tests.readings import NAN, analysed, column, flagged, motion, readings
from validation import heart

SITTING = motion("sit 130", fs_hz=20)


def beats(rr_ms):
    return readings(HEART, np.cumsum(rr_ms) / 1000, NAN, rr_ms)


def test_zones_begin_at_their_share_of_the_maximum_and_their_minutes_add_up():
    bpm = np.repeat([99, 100, 120, 140, 160, 180, 205], 10)
    pipeline, results = analysed(
        readings(HEART, range(70), bpm), SITTING.cut(0, 1400), hr_max_bpm=200, hr_rest_bpm=60
    )
    assert column(results.epochs, "hr_zone")[::2] == [0, 1, 2, 3, 4, 5, 5]
    assert results.epochs[6]["hr_reserve_pct"] == pytest.approx(100 * 80 / 140)
    assert flagged(results.epochs, "hr_over_max") == [60, 65]
    totals = pipeline.totals()
    assert [60 * minutes for minutes in totals["hr_zone_min"].values()] == pytest.approx([10] * 5 + [20])
    assert totals["hr_mean_bpm"] == pytest.approx(bpm.mean())


def test_without_a_maximum_it_is_tanakas_and_the_methods_say_so():
    pipeline, results = analysed(readings(HEART, range(10), 135), SITTING.cut(0, 200), age_y=40)
    assert (results.epochs[0]["hr_max_pct"], results.epochs[0]["hr_reserve_pct"]) == (75, None)
    assert "Tanaka" in pipeline.methods()["heart"]["max_from"]


def test_a_resting_rate_above_the_maximum_is_refused():
    with pytest.raises(InputError, match="bad setting: the resting heart rate must be below"):
        Settings().changed({"hr_rest_bpm": 120, "hr_max_bpm": 110})


def test_an_absent_strap_leaves_no_trace():
    pipeline, results = analysed(SITTING.cut(0, 200))
    assert (results.epochs[1]["hr_bpm"], flagged(results.epochs, "heart_silent")) == (None, [])
    assert pipeline.totals()["hr_zone_min"] is None


@pytest.mark.parametrize("impossible", [0, -70, 12, 255, 9000])
def test_an_impossible_rate_is_flagged_and_kept_out_of_the_mean(impossible):
    _, results = analysed(readings(HEART, range(10), [140, 142, impossible, *[141] * 7]), SITTING.cut(0, 200))
    assert (column(results.epochs, "hr_bpm"), flagged(results.epochs, "heart_impossible")) == (
        [141, 141],
        [0],
    )


def test_a_silent_strap_stops_giving_a_rate_and_says_so():
    _, results = analysed(readings(HEART, [*range(11), *range(30, 35)], 120), SITTING.cut(0, 700))
    assert column(results.epochs, "hr_bpm") == [120, 120, 120, None, None, None, 120]
    assert flagged(results.epochs, "heart_silent") == [15, 20, 25]


def test_a_slow_sender_holds_for_its_usual_interval():
    _, results = analysed(readings(HEART, range(0, 61, 15), 120), SITTING)
    assert [row["t_s"] for row in results.epochs if row["hr_bpm"] is None][:3] == [5, 10, 80]


def test_intervals_alone_give_the_rate_and_the_rmssd_of_the_formula():
    rr_ms = 800 + 40 * np.sin(np.arange(170) * 1.3) + np.random.default_rng(1).normal(0, 8, 170)
    stage = StageCommand(name="Rest", trim_start_s=10)
    pipeline, results = analysed((stage, 0.0), beats(rr_ms), SITTING)
    t_s, steps = np.cumsum(rr_ms)[1:] / 1000, np.diff(rr_ms)

    def rmssd(from_s, to_s):
        return np.sqrt(np.mean(steps[(t_s >= from_s) & (t_s < to_s)] ** 2))

    assert column(results.epochs, "rmssd_ms")[:6] == [None] * 6
    assert results.epochs[-1]["rmssd_ms"] == pytest.approx(rmssd(70, 130))
    assert results.epochs[-1]["hr_bpm"] == pytest.approx(
        60_000 / rr_ms[1:][(t_s >= 125) & (t_s < 130)].mean()
    )
    assert pipeline.summary()["stages"][0]["rmssd_ms"] == pytest.approx(rmssd(10, 130))


def test_no_difference_is_taken_across_lost_beats():
    rr_ms = np.repeat([800.0, 850.0], 85)
    t_s, kept = np.cumsum(rr_ms) / 1000, np.r_[0:83, 87:170]
    _, results = analysed(readings(HEART, t_s[kept], NAN, rr_ms[kept]), SITTING)
    assert results.epochs[20]["rmssd_ms"] == 0


@pytest.mark.parametrize(
    ("block", "flag"),
    [
        (beats(np.tile([800.0, 810, 800, 1600], 40)), "rr_noisy"),
        (readings(HEART, range(130), 90, 660 + np.arange(130) % 2 * 10), "rr_incomplete"),  # one a second
        (readings(HEART, range(130), 150, 400), "rr_incomplete"),
    ],
)
def test_beats_that_cannot_give_an_rmssd_say_why(block, flag):
    last = analysed(block, SITTING)[1].epochs[-1]
    assert (last["rmssd_ms"], last["rr_pairs"], flag in last["flags"]) == (None, None, True)


@pytest.mark.parametrize("fault", heart.FAULTS)
def test_real_beats_keep_their_rmssd_through_artefacts(data, fault):
    ours, plain = map(np.abs, heart.errors_pct(fault))
    assert (np.isnan(ours).mean() < 0.05, np.nanmedian(ours) < 3) == (True, True)
    assert fault == "none" or np.median(plain) > 50
