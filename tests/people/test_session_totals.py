"""Whose minutes a view shows when a person has worn several sensors."""

from stream_core.live_view import people


def status(sensor, from_min, minutes, live=False):
    totals = {
        "mvpa_min": minutes,
        "steps": 100 * minutes,
        "class_min": {"moderate": minutes},
        "target_min": 30,
    }
    about = {"settings": {"person": "Ann", "site": "hip"}, "channels": {}, "live": live}
    return {"sensor": sensor, "zero_at": 1e9 + 60 * from_min, "duration_s": 60 * minutes, **totals, **about}


def shown(*sensors):
    people.mark_leads(list(sensors))
    lead = next(each for each in sensors if each["sensor"] == each["lead"])
    totals = people.session_totals(lead, sensors)
    return totals["mvpa_min"], totals["steps"], totals.get("target_pct")


def test_a_spare_adds_to_the_sensor_that_it_replaces():
    assert shown(status("flat", 0, 20), status("spare", 22, 4, live=True)) == (24, 2400, 80)


def test_two_sensors_at_once_count_once():
    assert shown(status("a", 0, 20), status("b", 5, 15))[0] == 20


def test_the_sensor_of_last_week_neither_leads_nor_sets_the_time_axis():
    old, new = status("old", -10_000, 45), status("new", 0, 2, live=True)
    assert shown(old, new)[0] == 2
    assert people.offsets_s([old, new])["new"] == 0


def test_a_replay_starts_each_track_of_a_sensor_from_zero_as_the_page_did():
    assert shown(status("hip", 0, 20), status("hip#2", 20, 4, live=True))[0] == 20
