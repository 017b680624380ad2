"""Devices with names of their own join their person's sensors, on a real server with two workers."""

import json
import time

import pytest
from playwright.sync_api import expect

from ingest.transport import log
from recordings.recorder import requests
from recordings.storage.reader import Recording
from simulators.wearer import Accelerometer, Wearer
from tests.dashboard import viewers
from tests.dashboard.viewers import card, figure, press, scrolls, show
from tests.servers import Server, answer, kinelive, tell, until

screen, tab = viewers.screen, viewers.tab
RUN = Wearer("run 60 at 12").record(Accelerometer("lumbar", 50)).round(3)
CLOCK_S = round(time.time())
SHOWN = ("hr_bpm", "speed_kmh", "distance_m", "vo2_ml_min", "met", "kleg_kn_m", "flags")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), flags=("--workers", 2)) as running:
        yield running


def joined(server, sensor):
    return {device for device, _ in answer(server, log.joined_at, sensor).channels}


def give(server, device, person, sensor, *devices):
    device.send(sensor, "config", {"person": person, "site": "lumbar"})
    for name in devices:
        device.send(name, "config", {"person": person})
    until(lambda: joined(server, sensor) == set(devices))


def run(device, sensor, seconds, **others):
    """Each of the others is a device's name, with its channel and its message."""
    for second in seconds:
        for name, (channel, message) in others.items():
            device.send(name, channel, message | {"t": CLOCK_S + second})
        device.stream(sensor, RUN[50 * second :][:50], 50, CLOCK_S + second)


def test_a_crash_loses_nothing_of_them_and_a_recording_and_its_replay_agree(server, device, tmp_path):
    others = {
        "ann.strap": ("heart", {"hr_bpm": 150}),
        "belt": ("treadmill", {"speed_kmh": 12, "grade_pct": 1}),
        "cart": ("gas", {"vo2_ml_min": 2800, "vco2_ml_min": 2500}),
    }
    give(server, device, "Ann", "ann", *others)
    run(device, "ann", range(10), **others)
    device.results("ann", "epoch", 2)
    with server.paused("worker") as first, server.paused("worker-2") as second:
        run(device, "ann", range(10, 30), **others)
        first.kill()
        second.kill()
    status = server.wait_for("ann", duration_s=30)
    assert (status["distance_m"], status["hr_mean_bpm"], status["measured_min"]) == pytest.approx(
        (100, 150, 0.5)
    )
    assert {each["lead"] for each in server.sensors().values()} == {"ann"}

    recording = tell(server, requests.Start("Test", sensors=("ann",)))
    tell(server, requests.Stop(recording))
    until((path := server.folder / "data" / "recordings" / f"{recording}.mcap").exists)
    with Recording(path) as opened:
        (track,) = opened.tracks
        stored = [[row[key] for key in SHOWN] for row in track.rows("epoch")]
        assert (track.summary["distance_m"], opened.channels) == (
            status["distance_m"],
            ["gas", "heart", "treadmill"],
        )
    assert kinelive("replay", path, "--broker", server.broker, "--pace", "max").returncode == 0
    assert [[row[key] for key in SHOWN] for row in device.results("replay-ann", "epoch", 6)] == stored
    assert kinelive("analyze", path, "--out", tmp_path).returncode == 0
    assert json.loads((tmp_path / "summary.json").read_bytes())["kcal_measured"] == status["kcal_measured"]


def test_a_strap_that_is_handed_over_goes_to_the_next_person_alone(server, device):
    give(server, device, "Ben", "ben", "strap")
    give(server, device, "Cy", "cy")
    run(device, "ben", range(10), strap=("heart", {"hr_bpm": 120}))
    give(server, device, "Cy", "cy", "strap")
    until(lambda: not joined(server, "ben"))
    run(device, "cy", range(20), strap=("heart", {"hr_bpm": 170}))
    run(device, "ben", range(10, 20), strap=("heart", {"hr_bpm": 171}))
    assert [row["hr_bpm"] for row in device.results("ben", "epoch", 4)] == [120, 120, 120, None]
    assert [row["hr_bpm"] for row in device.results("cy", "epoch", 4)] == [170] * 4


def test_coach_gives_a_channel_room_only_while_it_has_one(server, device, tab):
    give(server, device, "Di", "di", "di-strap", "di-belt")
    run(device, "di", range(5))
    show(tab, server, "di")
    expect(figure(tab, "cadence_spm")).not_to_have_text("–")
    assert (tab.locator("#figures .card").count(), tab.locator("#distance").is_visible()) == (6, False)

    others = {"di-strap": ("heart", {"hr_bpm": 150}), "di-belt": ("treadmill", {"speed_kmh": 12})}
    run(device, "di", range(5, 35), **others)
    expect(tab.locator("#distance b")).to_have_text("0.10")
    assert [figure(tab, key).inner_text() for key in ("hr_bpm", "pace_min_km")] == ["150", "5:00"]
    expect(card(tab, "hr_bpm")).to_contain_text("Zone 4")
    expect(card(tab, "hr_bpm")).to_contain_text("82 % of assumed max")
    assert tab.locator("#subject option").all_inner_texts().count("di-strap") == 0
    for width, height, least_px in ((1920, 1080, 110), (1280, 720, 70), (360, 740, 36)):
        tab.set_viewport_size({"width": width, "height": height})
        until(lambda: scrolls(tab) == [False, width < 900], 20)  # noqa: B023  (the trace resizes a frame later)
        for shown in (figure(tab, "hr_bpm"), figure(tab, "pace_min_km"), tab.locator("#distance b")):
            assert shown.evaluate("b => parseFloat(getComputedStyle(b).fontSize)") >= least_px
            assert shown.evaluate(
                "b => b.getBoundingClientRect().right < b.closest('.card').getBoundingClientRect().right"
            )

    run(device, "di", range(35, 55))
    expect(card(tab, "hr_bpm")).to_contain_text("Strap silent")
    expect(card(tab, "pace_min_km")).to_contain_text("Treadmill silent")
    assert [figure(tab, key).inner_text() for key in ("hr_bpm", "pace_min_km")] == ["–", "–"]

    tab.set_viewport_size({"width": 1920, "height": 1080})
    press(tab, "Wearer")
    tab.get_by_label("Person").fill("Diana")
    tab.get_by_label("Maximum heart rate").fill("200")
    press(tab, "Save wearer")
    press(tab, "The same person: correct the name")
    until(lambda: server.sensors()["di-strap"]["settings"] == {"person": "Diana", "hr_max_bpm": 200})
    assert server.sensors()["di"]["settings"]["hr_max_bpm"] == 200


def test_a_strap_alone_says_what_it_lacks(server, device, tab):
    device.send("lonely", "heart", {"hr_bpm": 70})
    show(tab, server, "lonely")
    expect(tab.locator("[data-field=device]")).to_contain_text("Give it the name of the person")
