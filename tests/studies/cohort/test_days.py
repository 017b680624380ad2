"""Days from epochs that are made by hand, so that each figure can be worked out by hand."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import zstandard

from ingest.errors import InputError
from studies.cohort import sleep
from studies.cohort.options import StudyOptions
from studies.cohort.outcome import EPOCH, KINDS, TrackOutcome
from studies.cohort.sheet import StudyRow
from studies.cohort.wearer import WearerTables, WornTrack

HOUR = 60


def track(start, *stretches, zone="Europe/Oslo", offsets=(), file="a", **row):
    """Each stretch is a kind, or `None` for a gap, and its minutes. A worn minute costs 1 kcal."""
    kinds = np.concatenate([[KINDS.index(kind) if kind else -1] * round(12 * n) for kind, n in stretches])
    table = np.zeros(len(kinds), EPOCH)
    table["t_s"], table["covered_s"], table["kind"] = 5.0 * np.arange(len(kinds)), 5, kinds
    table["steps"], table["kcal"] = 10 * (kinds == 2), np.where(kinds < 4, 1 / 12, np.nan)
    if start:
        at = datetime.fromisoformat(start)
        table["t_s"] += at.replace(tzinfo=at.tzinfo or ZoneInfo(zone)).timestamp()
    summary = {"assumed": [], "methods": {"settings": {}}}
    outcome = TrackOutcome(
        person="Ann", site="hip", summary=summary, dated=bool(start), offsets=list(offsets)
    )
    outcome.zone = zone
    outcome.epochs, outcome.digest = zstandard.compress(table[kinds >= 0].tobytes()), str(stretches)
    return WornTrack(StudyRow(file, **row), outcome)


def tables(*tracks, **options):
    return WearerTables(tracks, StudyOptions(**options), sleep.Diary)


def column(wearer, *keys):
    return [tuple(day.values[key] for key in keys) for day in wearer.days]


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-03-28T12:00", [("2026-03-28", 24, 720), ("2026-03-29", 23, 1380), ("2026-03-30", 24, 780)]),
        ("2026-10-24T12:00", [("2026-10-24", 24, 720), ("2026-10-25", 25, 1500), ("2026-10-26", 24, 660)]),
    ],
)
def test_a_day_has_23_or_25_hours_when_the_clocks_change(start, expected):
    assert column(tables(track(start, ("light", 48 * HOUR))), "date", "day_h", "wear_min") == expected


def test_without_a_zone_a_files_own_change_of_offset_is_followed():
    zero = datetime.fromisoformat("2026-03-28T12:00+01:00").timestamp()
    offsets = [(zero, 3600), (zero + 14 * 3600, 7200)]
    wearer = tables(track("2026-03-28T12:00+01:00", ("light", 48 * HOUR), zone=None, offsets=offsets))
    assert column(wearer, "day_h", "wear_min") == [(24, 720), (23, 1380), (24, 780)]


def test_an_epoch_and_a_bout_are_divided_at_midnight():
    wearer = tables(track("2026-03-04T23:52:03", ("moderate", 12), ("sedentary", 5), ("moderate", 3)))
    keys = "mvpa_min", "mvpa_bout_1_min", "mvpa_bout_10_min", "mvpa_bouts", "steps"
    assert column(wearer, *keys) == [(7.95, 7.95, 7.95, 1, 954), (7.05, 7.05, 4.05, 0, 846)]


def test_rest_in_the_sleep_window_is_not_sedentary_and_makes_no_day_valid():
    day = ("sedentary", 3 * HOUR), ("moderate", 2), ("sedentary", 6 * HOUR - 2), ("non_wear", 7 * HOUR)
    day += (("sedentary", 20), ("light", 5), ("sedentary", 2 * HOUR - 25))
    plain, slept = (tables(track("2026-03-04T00:00", *day, sleep_window=w)) for w in (None, "23:00-07:00"))
    keys = "wear_min", "sedentary_min", "sleep_min", "mvpa_min", "sedentary_bout_30_min", "valid"
    assert column(plain, *keys) == [(660, 653, None, 2, 633, True)]
    assert column(slept, *keys) == [(660, 235, 418, 2, 215, False)]
    assert "night counts as sedentary" in plain.notes[0]
    assert not slept.notes
    assert slept.person.values["mvpa_min_per_day"] is None
    lenient = tables(track("2026-03-04T00:00", *day, sleep_window="23-7"), valid_hours=4)
    assert (lenient.person.values["valid_days"], lenient.person.values["sedentary_min_per_day"]) == (1, 235)


@pytest.mark.parametrize(
    "text",
    [
        "person,date,bed,wake\nann,2026-03-04,00:30,6:30\nBen,2026-03-05,20:00,09:00\nAnn,2026-03-06,,\n",
        "ID;Night;Bedtime;Wake up\nAnn;04.03.2026;0.30;6.30\nAnn;06.03.2026;?;7\n",
        "date,bed,wake\n3/4/2026,12:30 AM,6:30 AM\n3/6/2026,7:00,6:00\n",
        "date,bed,wake\n46085,00:30:00.000,06:30:00.000\n46087,11:30,7:00\n",
        "bed,wake\n2026-03-05 00:30,2026-03-05 06:30\n23:00,07:00\n",
    ],
)
def test_a_diary_outranks_the_fixed_hours_for_its_nights(tmp_path, text):
    (diary := tmp_path / "diary.csv").write_text(text, encoding="utf-8")
    wearer = tables(
        track("2026-03-04T12:00", ("sedentary", 48 * HOUR), diary=diary, sleep_window="22:00-07:00")
    )
    assert column(wearer, "sleep_min") == [(0,), (360 + 120,), (420,)]
    assert wearer.days[1].values["sleep_from"] == "diary fixed"
    assert [note for note in wearer.notes if "is not used" in note] == wearer.notes != []


def test_a_diary_of_days_ends_each_night_in_the_next_row(tmp_path):
    rows = "date,wake,bed\n2026-03-04,09:00,23:00\n2026-03-05,06:00,22:00\n2026-03-06,08:30,\n"
    (diary := tmp_path / "diary.csv").write_text(rows, encoding="utf-8")
    wearer = tables(track("2026-03-04T12:00", ("sedentary", 48 * HOUR), diary=diary))
    assert column(wearer, "sleep_min") == [(60,), (360 + 120,), (510,)]
    assert ["wake before bed" in note for note in wearer.notes] == [True]


def test_a_diary_of_another_year_is_not_passed_over_in_silence(tmp_path):
    (diary := tmp_path / "diary.csv").write_text("date,bed,wake\n2025-03-04,23:00,06:00\n", encoding="utf-8")
    wearer = tables(track("2026-03-04T12:00", ("sedentary", 24 * HOUR), diary=diary, sleep_window="23-7"))
    assert wearer.notes == ["the diary starts on 2025-03-04, and has no night with samples"]


def test_files_add_up_and_a_moment_counts_once_from_the_one_that_was_worn():
    first = track("2026-03-04T08:00:00", ("light", 60), ("non_wear", 120), file="a")
    second = track("2026-03-04T08:30:02", ("moderate", 90), (None, 24 * HOUR), ("light", 1), file="b")
    wearer = tables(first, second, first)
    (day, _), near = wearer.days, lambda minutes: pytest.approx(minutes, abs=1e-4)
    assert day.values["wear_min"] + day.values["non_wear_min"] == near(180)
    assert (day.values["light_min"], day.values["moderate_min"]) == (60, near(60 + 2 / 60))
    assert day.values["kcal"] == near(120 + 2 / 60)
    assert [[one.row.file for one in day.tracks] for day in wearer.days] == [["a", "b"], ["b"]]
    assert wearer.notes == ["270.0 min are in more than one file, and count once"]


def test_a_file_without_a_clock_is_in_the_totals_once_and_in_no_day():
    undated = [track(None, ("moderate", 6), file=name) for name in ("b", "copy")]
    wearer = tables(
        track("2026-03-04T08:00", ("moderate", 1)), *undated, track(None, ("moderate", 7), file="c")
    )
    assert column(wearer, "mvpa_min") == [(1,)]
    keys = "files", "days", "mvpa_min", "undated_min", "mvpa_bout_10_min"
    assert [wearer.person.values[key] for key in keys] == [3, 1, 14, 13, 0]


def test_minutes_that_no_method_gives_are_unknown():
    wearer = tables(track("2026-03-04T08:00", ("unclassified", 30), ("non_wear", 70)))
    assert column(wearer, "wear_min", "sedentary_min", "mvpa_min", "kcal") == [(30, None, None, None)]


@pytest.mark.parametrize("text", ["23:00", "25:00-07:00", "7-7", "late-early"])
def test_a_bad_sleep_window_is_refused(text):
    with pytest.raises(InputError, match="write it like 23:00-07:00"):
        sleep.fixed_hours(text)
