"""The `wearer` topic and the roster, on a real server. Packets follow each message at once."""

import asyncio

import pytest

import kinelive
from ingest.errors import InputError
from recordings.recorder import requests
from recordings.storage.reader import Recording
from stream_core.worker import queries
from stream_core.worker.roster import Roster
from tests.people.wearing import ANNA, BEN, on_roster, run, running, settled
from tests.servers import Device, Server, answer, tell, until


def offline(seconds, **settings):
    return kinelive.analyze(running(seconds), fs_hz=100, site="lumbar", **settings).summary


def saved(server, recording_id):
    until((path := server.folder / "data" / "recordings" / f"{recording_id}.mcap").exists)
    return path


def test_the_next_wearer_has_their_own_body_data_from_the_first_sample_and_nothing_of_the_last(
    server, device
):
    device.send("strap", "config", {"person": "Ben", "site": "lumbar", **BEN})
    anna = ANNA | {"hr_max_bpm": 199, "target_min": 45, "speed_kmh": 9, "contact_ms": 250}
    device.send("strap", "wearer", {"person": "Anna", **anna})
    run(device, "strap", 40)
    assert server.wait_for("strap", samples=4000)["settings"] == {"person": "Anna", "site": "lumbar", **anna}

    device.send("strap", "wearer", {"person": "Ben"})
    run(device, "strap", 20, t0=40)
    status, truth = server.wait_for("strap", samples=2000), offline(20, **BEN)
    assert status["settings"] == {"person": "Ben", "site": "lumbar", **BEN}
    assert (status["assumed"], status["rejected"]) == ([], 0)
    assert (status["kcal"], status["mvpa_min"]) == pytest.approx((truth["kcal"], truth["mvpa_min"]))

    device.send("strap", "wearer", {"person": "Cy"})
    assert settled(server, "strap", person="Cy")["settings"] == {"person": "Cy", "site": "lumbar"}
    device.send("strap", "wearer", {"person": None})
    assert settled(server, "strap", person=None)["person_id"] is None
    assert on_roster(server)["Anna"].body == {key: anna[key] for key in anna if key != "speed_kmh"}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ({}, "bad wearer message"),
        ({"persn": "Dee"}, "bad wearer message"),
        ({"person": ""}, "must not be empty"),
        ({"person": "Dee", "mass_kg": 5}, "at least 10"),
        ({"person": "Dee", "cut_points": "none such"}, "none such"),
        ({"undo": True}, "no hand-over to undo"),
        (b"\xff", "JSON"),
    ],
)
def test_a_bad_hand_over_changes_nothing(server, device, payload, reason):
    sensor = f"bad-{abs(hash(str(payload)))}"
    device.send(sensor, "config", {"person": "Eve"})
    run(device, sensor, 5)
    device.send(sensor, "wearer", payload)
    status = server.wait_for(sensor, rejected=1)
    assert reason in status["reasons"][0]["reason"]
    assert (status["samples"], status["settings"]["person"]) == (500, "Eve")
    assert "Dee" not in on_roster(server)


def test_body_data_reach_a_second_sensor_and_a_spare_and_so_do_later_changes(server, device):
    device.send("first", "config", {"person": "Flo", **ANNA})
    device.send("second", "config", {"person": "Flo"})
    settled(server, "second", **ANNA)
    device.send("spare", "config", {"person": "Flo", "site": "lumbar"})
    run(device, "spare", 20)
    assert server.wait_for("spare", samples=2000)["assumed"] == []

    device.send("second", "config", {"mass_kg": 57, "age_y": None})
    for sensor in ("first", "spare"):
        settled(server, sensor, mass_kg=57, age_y=None, height_cm=162)
    flo = on_roster(server)["Flo"]
    on_roster(server, lambda roster: roster.set_body(flo.id, {"mass_kg": 58}))
    settled(server, "first", mass_kg=58)


def test_config_keeps_its_released_meaning(server, device):
    device.send("kept", "config", {"person": "Gus", "mass_kg": 90})
    run(device, "kept", 10)
    device.send("kept", "config", {"person": "Hal"})
    status = settled(server, "kept", person="Hal")
    assert (status["samples"], status["settings"]["mass_kg"]) == (1000, 90)
    assert on_roster(server)["Hal"].body == {}

    device.send("lent", "config", {"person": "Gus", "age_y": 50})
    settled(server, "lent", mass_kg=90)
    device.send("lent", "reset", {})
    device.send("lent", "config", {"person": "Hal"})
    assert settled(server, "lent", person="Hal")["settings"] == {"person": "Hal", "age_y": 50}


def test_what_a_sensor_was_told_before_the_name_goes_to_that_person(server, device):
    device.send("late", "config", {"mass_kg": 61})
    device.send("late", "config", {"person": "Ida"})
    until(lambda: "Ida" in (people := on_roster(server)) and people["Ida"].body == {"mass_kg": 61})
    assert settled(server, "late", person="Ida")["settings"]["mass_kg"] == 61


def test_a_rename_keeps_the_person_and_two_of_one_name_stay_apart(server, device):
    device.send("renamed", "config", {"person": "Jo", **ANNA})
    run(device, "renamed", 10)
    person_id = server.wait_for("renamed", samples=1000)["person_id"]
    on_roster(server, lambda roster: roster.rename(person_id, "Joanna"))
    status = settled(server, "renamed", person="Joanna", **ANNA)
    assert (status["person_id"], status["samples"]) == (person_id, 1000)
    device.send("knows-the-old-name", "config", {"person": "Jo"})
    assert settled(server, "knows-the-old-name", person="Joanna")["person_id"] == person_id

    async def add_three_at_once(client):
        await asyncio.gather(*(Roster(client).add("Kim") for _ in range(3)))

    server.ask(add_three_at_once)
    people = on_roster(server)
    assert len({people[name].id for name in ("Kim", "Kim (2)", "Kim (3)")}) == 3
    with pytest.raises(InputError, match="somebody else is called kim"):
        on_roster(server, lambda roster: roster.rename(person_id, "kim"))
    assert on_roster(server, lambda roster: roster.add("Jo"))["Jo"].id != person_id


def test_an_undone_hand_over_gives_the_wearer_back_their_settings_and_minutes(server, device):
    device.send("undone", "wearer", {"person": "Lea", "site": "lumbar", "speed_kmh": 11, **ANNA})
    run(device, "undone", 40)
    before = server.wait_for("undone", samples=4000)
    device.send("undone", "wearer", {"person": "Max", **BEN})
    run(device, "undone", 20, t0=40)
    wrong = server.wait_for("undone", samples=2000)
    assert wrong["handed_from"]["person"] == "Lea"

    device.send("undone", "wearer", {"undo": True})
    after = settled(server, "undone", person="Lea")
    assert after["settings"] == before["settings"]
    assert after["earlier"]["mvpa_min"] == pytest.approx(before["mvpa_min"] + wrong["mvpa_min"])
    assert after["earlier"]["kcal"] == pytest.approx(before["kcal"] + wrong["kcal"] * 55 / 88)
    assert "handed_from" not in after
    assert {each.person for each in answer(server, queries.segments) if each.sensor == "undone"} == {"Lea"}
    device.send("undone", "reset", {})
    until(lambda: "earlier" not in server.sensors()["undone"])


def test_what_is_learnt_of_a_runner_follows_them_and_nobody_else(server, device):
    device.send("belt", "wearer", {"person": "Nia", "site": "lumbar", "speed_kmh": 16, **ANNA})
    run(device, "belt", 120)
    server.wait_for("belt", samples=12_000)
    until(lambda: on_roster(server)["Nia"].learnt)
    mets = {}
    for sensor, name in (("belt", "Ola"), ("road", "Nia")):
        device.send(sensor, "wearer", {"person": name, "site": "lumbar", **ANNA})
        run(device, sensor, 20, t0=120)
        mets[name] = server.wait_for(sensor, samples=2000)["kcal"]
    assert mets["Ola"] == pytest.approx(offline(20, **ANNA)["kcal"])
    assert mets["Nia"] > 1.1 * mets["Ola"]  # at that cadence she was seen to go faster than most

    on_roster(server, lambda roster: roster.forget_learnt(server.sensors()["road"]["person_id"]))
    on_roster(server, lambda roster: roster.rename(server.sensors()["road"]["person_id"], "Nina"))
    settled(server, "road", person="Nina")
    device.send("road", "reset", {})
    run(device, "road", 25, t0=140)
    assert server.wait_for("road", samples=2500)["kcal"] == pytest.approx(offline(25, **ANNA)["kcal"])


def test_recordings_hold_only_the_wearers_asked_for_and_give_the_live_numbers_again(server, device):
    device.send("home", "config", {"person": "Pia", **ANNA})
    device.send("shared", "config", {"person": "Pia", "site": "lumbar"})
    settled(server, "shared", **ANNA)
    run(device, "shared", 10)
    server.wait_for("shared", samples=1000)
    under_way = tell(server, requests.Start("Pia", people=("Pia",)))
    run(device, "shared", 10, t0=10)
    live = [server.wait_for("shared", samples=2000)["kcal"]]
    until(lambda: answer(server, requests.ask, requests.State())["open"][0]["sensors"])
    device.send("shared", "wearer", {"person": "Quentin", **BEN})
    run(device, "shared", 10, t0=20)
    device.send("shared", "wearer", {"person": "Pia"})
    run(device, "shared", 30, t0=30)
    live.append(server.wait_for("shared", samples=3000)["kcal"])
    tell(server, requests.Stop(under_way))
    hers = [
        (s.sensor, s.after)
        for s in answer(server, queries.segments)
        if s.sensor == "shared" and s.person == "Pia"
    ]

    for recording_id in (under_way, tell(server, requests.SaveSegments("kept", tuple(hers)))):
        with Recording(path := saved(server, recording_id)) as recording:
            assert [track.info.person for track in recording.tracks] == ["Pia", "Pia"]
            assert not any(b"Quentin" in message.data for message in recording.messages())
            assert [list(track.rows("summary"))[-1]["kcal"] for track in recording.tracks] == live
        assert kinelive.analyze(path, track="shared").summary["kcal"] == live[0]
        heavier = kinelive.analyze(path, track="shared#2", mass_kg=110).summary
        assert heavier["kcal"] == pytest.approx(2 * live[1])


def test_the_roster_and_an_undo_outlast_a_restart(tmp_path):
    with (server := Server(tmp_path)), Device(server.mqtt_port) as device:
        device.send("strap", "wearer", {"person": "Anna", **ANNA})
        device.send("strap", "wearer", {"person": "Ben", **BEN})
        person_id = settled(server, "strap", person="Ben")["person_id"]
    with server, Device(server.mqtt_port) as device:
        device.send("other", "wearer", {"person": "Ben"})
        assert settled(server, "other", **BEN)["person_id"] == person_id
        device.send("strap", "wearer", {"undo": True})
        assert settled(server, "strap", person="Anna", **ANNA)["reasons"] == []
