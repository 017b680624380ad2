"""Sessions, days, weeks and means, against values worked out by hand."""

import datetime
import os
import subprocess
import sys
import time

import pytest

from ingest.errors import InputError
from recordings.people.reader import HistoryReader
from recordings.people.store import write_session
from tests.recordings.people.rows import epochs

HIP = {"site": "hip", "mass_kg": 60.0}


def at(*when):
    return datetime.datetime(*when).timestamp()


@pytest.fixture
def history(tmp_path):
    return HistoryReader(tmp_path)


@pytest.fixture
def berlin():
    before = os.environ.get("TZ")
    os.environ["TZ"] = "CET-1CEST,M3.5.0,M10.5.0/3"
    time.tzset()
    yield
    os.environ.pop("TZ") if before is None else os.environ.update(TZ=before)
    time.tzset()


def test_an_empty_folder_has_no_history_and_gets_no_file(history, tmp_path):
    assert (history.sessions("ann"), history.weeks("ann"), history.today()) == ([], [], {})
    with pytest.raises(InputError, match="no such session"):
        history.epochs("x")
    assert list(tmp_path.iterdir()) == []


def test_a_session_has_its_totals_and_gives_its_rows_back(history, tmp_path):
    rows = epochs(10, speed_kmh=3.6, contact_s=0.23456789) + epochs(
        5, 600, intensity="vigorous", speed_kmh=3.6
    )
    rows = [row | {"distance_m": row["t_s"] + 5.0} for row in rows]
    alert, stage = (
        {"t_s": 300.0, "since_s": 200.0, "message": "up"},
        {"index": 0, "t_s": 60.0, "end_s": 120.0},
    )
    start = at(2026, 3, 2, 9)
    made = write_session(tmp_path, "ann", start, rows, HIP, alerts=[alert], stages=[stage])
    [session] = history.sessions("ann")
    assert (session.id, session.started_at, session.ended_at, session.open) == (
        made,
        start,
        start + 900,
        False,
    )
    assert (session.sites, session.body) == (("hip",), {"mass_kg": 60.0})
    totals = session.totals
    assert (totals.mvpa_min, totals.vigorous_min, totals.steps) == (15, 5, 1800)
    assert (totals.kcal, totals.distance_m) == pytest.approx((90, 900))
    found = history.rows(made)
    assert [row["at"] for row in found.epochs] == [start + row["t_s"] for row in rows]
    assert (found.epochs[0]["contact_s"], found.epochs[-1]["contact_s"]) == (0.234568, None)
    assert (found.epochs[-1]["distance_m"], found.epochs[-1]["mvpa_min"]) == pytest.approx((900, 15))
    assert (found.alerts[0]["at"], found.stages[0]["end_s"]) == (start + 300, 120)
    assert history.between(start + 60, start + 180)["ann"].steps == 240
    assert history.latest_sessions() == {"ann": session}


def test_the_best_site_leads_and_another_adds_the_time_that_only_it_saw(history, tmp_path):
    start = at(2026, 3, 2, 9)
    write_session(tmp_path, "ann", start + 2, epochs(20, kcal_min=3.0), {"site": "wrist"}, sensor="w")
    hip = epochs(10) + epochs(2, 600, intensity=None, kcal_min=None)
    made = write_session(tmp_path, "ann", start + 60, hip, HIP, sensor="h")
    [session] = history.sessions("ann")
    assert (session.totals.mvpa_min, session.totals.kcal) == pytest.approx((20, 10 * 6 + 10 * 3))
    assert len(history.epochs(made)) == 240
    assert [mean.site for mean in history.means("ann", ["kcal_min"])["kcal_min"]] == ["hip"]


@pytest.mark.skipif(sys.platform == "win32", reason="the zone cannot be set")
def test_days_split_at_local_midnight_on_the_day_that_has_25_hours(history, tmp_path, berlin):
    write_session(tmp_path, "ann", at(2026, 10, 24, 23, 50), epochs(10 + 25 * 60 + 5), HIP)
    days = history.days("ann")
    assert [(day.date.day, day.totals.minutes) for day in days] == [(24, 10), (25, 1500), (26, 5)]
    assert [week.totals.minutes for week in history.weeks("ann")[:2]] == [1510, 5]


@pytest.mark.parametrize(
    ("age_y", "active_min", "goal_min", "reached"),
    [(None, 160, 150, True), (18, 160, 150, True), (17, 110, 420, False), (4, 110, None, None)],
)
def test_a_week_is_held_against_the_guideline_for_the_age(
    history, tmp_path, age_y, active_min, goal_min, reached
):
    write_session(tmp_path, "ann", at(2025, 12, 29, 9), epochs(60), {"age_y": age_y})
    write_session(tmp_path, "ann", at(2026, 1, 4, 9), epochs(50, intensity="vigorous"), {"age_y": age_y})
    week, empty = history.weeks("ann")[:2]
    assert (week.iso, week.active_min, week.goal_min, week.reached) == (
        (2026, 1),
        active_min,
        goal_min,
        reached,
    )
    assert empty.active_min == 0


def test_means_are_by_gait_and_speed_and_those_of_steps_are_weighted_by_steps(history, tmp_path):
    run = {"gait": "running", "met": 10.0}
    rows = epochs(1, 0, speed_kmh=12.0, contact_s=0.2, steps=15, **run)
    rows += epochs(1, 60, speed_kmh=12.4, contact_s=0.3, steps=5, **run)
    rows += epochs(1, 120, speed_kmh=16.0, contact_s=0.1, **run) + epochs(1, 180, met=4.0)
    write_session(tmp_path, "ann", at(2026, 3, 2, 9), rows, HIP)
    [contact] = history.means("ann", ["contact_s"], speed_kmh=12, tolerance_kmh=0.4)["contact_s"]
    assert (contact.mean, contact.seconds, contact.speed_kmh) == pytest.approx((0.225, 120, 12.2))
    assert contact.sd == pytest.approx(0.1 * (0.75 * 0.25) ** 0.5)
    assert history.means("ann", gait="walking")["met"][0].mean == 4
    assert history.means("ann", ["met"], speed_kmh=8) == {"met": []}
    assert history.speeds("ann", "running") == {12.0: 60, 12.4: 60, 16.0: 60}


def test_reading_and_writing_load_no_pipeline():
    check = "import sys, recordings.people.reader, recordings.people.store; "
    check += "sys.exit(bool({'scipy.signal', 'stream_core.pipeline'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
