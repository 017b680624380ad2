"""Trends and changes, against SciPy and values worked out by hand."""

import datetime

import numpy as np
import pytest
from scipy import stats

from recordings.people import trends
from recordings.people.reader import HistoryReader
from recordings.people.store import write_session
from recordings.people.trends import ANY, TrendChoice
from recordings.people.variation import critical_t, smallest_change
from tests.recordings.people.rows import epochs

MARCH = datetime.date(2026, 3, 1)


def run(cadence, kmh=12.0, minutes=2, from_s=0, **fields):
    return epochs(minutes, from_s, **{"gait": "running", "cadence_spm": cadence, "speed_kmh": kmh} | fields)


@pytest.fixture
def add(tmp_path):
    def add(month, day, rows, hour=9, **settings):
        started_at = datetime.datetime(2026, month, day, hour).timestamp()
        return write_session(tmp_path, "ann", started_at, rows, {"site": "lumbar"} | settings)

    return add


@pytest.fixture
def find(tmp_path):
    history = HistoryReader(tmp_path)
    return lambda **choice: trends.trends(history, "ann", history.sessions("ann"), TrendChoice(**choice))


def values(found):
    return [round(point.value, 6) for point in found.points[found.key]]


def change(found):
    return trends.month_change(found.key, found.points[found.key], MARCH)


def test_students_t_is_scipys():
    freedoms = range(1, 62)
    assert [critical_t(each) for each in freedoms] == pytest.approx(stats.t.ppf(0.975, freedoms), rel=1e-8)


@pytest.mark.parametrize("days", [(3, 3), (4, 17), (28, 31)])
def test_a_change_of_just_the_smallest_size_has_a_p_of_5_percent(days):
    before, after = (np.random.default_rng(count).normal(170, 3, count) for count in days)
    after += before.mean() - after.mean() + smallest_change(before.tolist(), after.tolist())
    assert stats.ttest_ind(before, after).pvalue == pytest.approx(0.05)


def test_a_trend_keeps_to_one_gait_speed_and_site(add, find):
    add(3, 1, run(170) + run(180, 15.0, from_s=120) + run(110, from_s=240, gait="walking"))
    add(3, 2, run(172, 12.4) + run(190, 12.6, minutes=1, from_s=120))
    add(3, 3, run(150), site="wrist")
    add(3, 4, run(199, minutes=0.5) + run(181, 15.0, from_s=30))
    usual = find()
    assert (usual.key, usual.conditions.gait, usual.conditions.site) == ("cadence_spm", "running", "lumbar")
    assert values(find(speed_kmh=12.0)) == [170, 172]
    assert values(find(speed_kmh=12.0, tolerance_kmh=0.6)) == [170, (2 * 172 + 190) / 3]
    assert values(find(speed_kmh=15.0)) == [180, 181]
    assert values(find(speed_kmh=12.0, site="wrist")) == [150]
    assert values(find(gait="walking")) == [110]
    assert values(find(speed_kmh=ANY))[0] == 175
    assert values(find(key="minutes", speed_kmh=15.0)) == [6, 3, 2, 2.5]


def test_an_empty_trend_names_the_condition_that_emptied_it(add, find):
    assert find().lack == "sessions"
    add(3, 1, run(170) + run(180, 16.0, minutes=0.5, from_s=120))
    choices = {
        None: {},
        "field": {"key": "hr_bpm"},
        "site": {"site": "hip", "key": "cadence_spm"},
        "gait": {"gait": "walking"},
        "speed": {"speed_kmh": 9.0},
        "time": {"speed_kmh": 16.0},
    }
    assert [find(**choice).lack for choice in choices.values()] == list(choices)


@pytest.mark.parametrize(("shift", "verdict"), [(4.6, "higher"), (4.5, "same"), (-4.6, "lower")])
def test_a_month_is_judged_by_the_persons_own_variation(add, find, shift, verdict):
    add(1, 31, run(140))
    for day, cadence in enumerate((170, 172, 174), 1):
        add(2, day, run(cadence))
        add(3, day, run(cadence + shift))
    found = change(find())
    assert (found.before.value, found.change, found.verdict) == (172, pytest.approx(shift), verdict)
    assert found.smallest == pytest.approx(2.7764 * 2 * (2 / 3) ** 0.5, abs=1e-3)


def test_the_sessions_of_one_day_count_once_and_too_few_days_give_no_verdict(add, find):
    for day in (1, 2, 3):
        add(2, day, run(170))
    add(3, 1, run(180, minutes=1))
    add(3, 1, run(184, minutes=3), hour=15)
    add(3, 2, run(185))
    found = change(find())
    assert (found.after.days, found.after.value, found.smallest, found.verdict) == (2, 184, None, None)
    assert change(find(key="minutes")).after.value == 3


def test_no_change_is_claimed_that_is_too_small_to_show(add, find):
    for day in (1, 2, 3):
        add(2, day, run(170))
        add(3, day, run(170.01))
    assert change(find()).verdict == "same"


@pytest.mark.parametrize(
    ("fields", "settings", "unlike"),
    [
        ({"kmh": 12.4}, {}, ("speed",)),
        ({"grade_pct": 5.0}, {}, ("grade",)),
        ({"assumed": ["mass_kg"]}, {}, ("assumed",)),
        ({}, {"simulated": True}, ("simulated",)),
        ({"kmh": 12.2, "assumed": ["age_y"]}, {}, ()),
    ],
)
def test_what_else_could_explain_a_change_withholds_the_verdict(add, find, fields, settings, unlike):
    for day in (1, 2, 3):
        add(2, day, run(170, kvert_kn_m=25.0))
        add(3, day, run(170, kvert_kn_m=30.0, **fields), **settings)
    found = change(find(key="kvert_kn_m", speed_kmh=12.0))
    assert (found.unlike, found.verdict) == (unlike, None if unlike else "higher")


def test_two_sessions_are_compared_at_one_speed_or_else_without_a_change(add, find, tmp_path):
    add(3, 1, run(170) + run(190, 16.0, from_s=120))
    add(3, 2, run(174))
    add(3, 3, run(160, 9.0))
    history, asked = HistoryReader(tmp_path), find(speed_kmh=12.0).conditions
    first, *others = history.sessions("ann")
    alike, unalike = (trends.side_by_side(history, first, each, "cadence_spm", asked) for each in others)
    assert {row.key: row.change for row in alike.rows}.items() >= {"cadence_spm": 4, "minutes": -2}.items()
    assert (alike.conditions, alike.curves[0][0], alike.curves[0][-1]) == (asked, (0.125, 170), (3.875, 190))
    changes = {row.key: (row.change, row.unlike) for row in unalike.rows}
    assert (changes["cadence_spm"], changes["speed_kmh"]) == ((None, ("speed",)), (-5, ()))


def test_the_week_runs_from_monday_and_counts_a_childs_vigorous_minutes_once(add, tmp_path):
    for day in (1, 2, 4):  # a Sunday, a Monday and a Wednesday
        add(3, day, epochs(10, intensity="vigorous"))
    history, wednesday = HistoryReader(tmp_path), datetime.date(2026, 3, 4)
    for age_y, counted in ((30, (40, 150)), (12, (20, 420))):
        found = trends.this_week(history, {"ann": age_y, "ben": None}, wednesday)
        today, week = found["ann"]
        assert (today.mvpa_min, (week.active_min, week.goal_min), found["ben"][0].mvpa_min) == (
            10,
            counted,
            0,
        )
