"""What the views work out without a browser."""

import time

import pytest

from dashboard.pages.coach import targets
from dashboard.pages.common import render
from dashboard.pages.common.people import Person, people_of
from dashboard.pages.common.units import UNITS
from dashboard.pages.views import geometry
from dashboard.pages.views.figures import FIGURES, plottable
from ingest.errors import InputError
from stream_core.live_view.people import on_person_axis
from stream_core.results import COLUMNS


def test_every_result_has_a_name_and_a_method():
    choices = plottable(dict.fromkeys(COLUMNS["epochs"]))
    assert {"contact_sd_s", "va_lkurt", "mims", "activity_confidence"} <= {about.key for about in choices}
    assert [about.key for about in choices if not (about.key in FIGURES and about.method)] == []
    assert len({about.label for about in choices}) == len(choices)


@pytest.mark.parametrize(
    ("unit", "shown", "faster", "slower"),
    [("km/h", "12.1", "12.5", "12.0"), ("mph", "7.5", "8.0", "7.0"), ("min/km", "4:58", "4:55", "5:00")],
)
def test_speeds_read_and_step_as_on_a_treadmill(unit, shown, faster, slower):
    unit = UNITS[unit]
    assert [unit.figure(unit.kmh(shown)), unit.figure(12.1)] == [shown, shown]
    assert [unit.figure(unit.stepped(12.1, steps)) for steps in (1, -1)] == [faster, slower]


def test_a_pace_is_minutes_and_seconds():
    assert UNITS["min/mi"].kmh("6:00") == pytest.approx(16.093)
    for text in ("5.30", "5:75", "0", "-5", "fast"):
        with pytest.raises(InputError, match="such as 5:27"):
            UNITS["min/km"].kmh(text)


def test_targets_are_judged_as_written():
    form = {f"{field}.{edge}": "" for field in targets.FIELDS for edge in ("low", "high")}
    kept = targets.typed(form | {"contact_s.low": "220", "contact_s.high": "240", "met.low": "3,5"})
    assert kept == {"contact_s": (0.22, 0.24), "met": (3.5, None)}
    verdicts = [
        targets.verdict("contact_s", value, kept["contact_s"]) for value in (0.219, 0.2404, 0.241, None)
    ]
    assert verdicts == ["below", "within", "above", None]
    with pytest.raises(InputError, match="from the lower value"):
        targets.typed(form | {"met.low": "6", "met.high": "3"})


def test_a_trend_breaks_at_a_gap_and_has_room_for_its_band():
    spark = geometry.spark([(0, 1), (50, 170), (60, None), (75, 171), (100, 172)], 50, (180, None))
    assert (spark.path.count("M"), spark.low, spark.high) == (2, 170, 172)
    assert spark.band[0] == 0
    assert 0 < spark.band[1] < 50


def test_sensors_line_up_by_their_start_until_a_clock_restarts():
    first = {"sensor": "a", "started_at": 1000.0, "duration_s": 100.0}
    later = {"sensor": "b", "started_at": 1030.0, "duration_s": 75.0}  # as an older recording has it
    unheard = {"sensor": "c", "started_at": None, "zero_at": None, "duration_s": 0.0}
    person = Person([later, first, unheard])
    assert (person.offsets_s, person.duration_s) == ({"a": 0, "b": 30, "c": 0}, 105)
    assert Person([first, later | {"zero_at": 1080.0}]).offsets_s == {"a": 0, "b": 80}


def test_an_alert_says_since_when_on_the_persons_time():
    alert = {"t_s": 90.0, "since_s": 52.0, "message": "cadence down 5 % since 00:52"}
    details = dict.fromkeys(("stages", "markers", "spans", "ribbon", "mvpa_curve"), ()) | {"alerts": [alert]}
    assert on_person_axis(details, 460)["alerts"][0]["message"] == "cadence down 5 % since 08:32"


def test_a_recordings_length_ignores_a_step_of_the_clock(monkeypatch):
    started_at = time.time() - 90
    before_s = render.elapsed_s(started_at)
    monkeypatch.setattr(time, "time", lambda: started_at - 3600)
    assert 90 <= before_s <= render.elapsed_s(started_at) < 3600


def test_people_are_in_counting_order():
    sensors = [{"sensor": name, "lead": name, "settings": {}} for name in ("P10", "p2", "P1")]
    assert [person.name for person in people_of(sensors)] == ["P1", "p2", "P10"]
