"""A phone page, a strap and a treadmill on one person, through a recording to its report and its replay."""

import csv

import pytest
from playwright.sync_api import expect

from ingest.transport import log
from recordings.recorder import requests
from recordings.storage.reader import Recording
from simulators.wearer import Wearer
from tests.bluetooth.peripherals import Strap, Treadmill
from tests.bluetooth.servers import BluetoothServer
from tests.dashboard.viewers import figure
from tests.phones import Phone, gait
from tests.recordings.made import Document
from tests.servers import Device, answer, kinelive, tell, until

SCRIPT = "run 46 at 12"
KEYS = (
    "t_s",
    "hr_bpm",
    "rmssd_ms",
    "speed_kmh",
    "grade_pct",
    "distance_m",
    "steps",
    "cadence_spm",
    "met",
    "kleg_kn_m",
)


def figures(epochs):
    """An unknown one is -1."""
    return [-1.0 if epoch[key] in (None, "") else float(epoch[key]) for epoch in epochs for key in KEYS]


def test_what_the_coach_saw_is_in_the_report_and_comes_again_in_a_replay(tmp_path, browser, page):
    strap, belt = (
        Strap(hr_bpm=150, rr_ms=(390.625, 406.25), every_s=0.8),
        Treadmill(speed_kmh=12, grade_pct=1),
    )
    with (
        BluetoothServer(tmp_path, [strap, belt]) as server,
        Device(server.mqtt_port) as listener,
        Phone(browser, server.url + "/phone") as phone,
    ):
        devices = {server.pair(each, person="Ann") for each in (strap, belt)}
        recording = tell(server, requests.Start("Tempo", people=("Ann",)))
        sensor = phone.start("Ann", "lumbar")
        phone.play(gait(SCRIPT), pace=1)
        until(lambda: {name for name, _ in answer(server, log.joined_at, sensor).channels} == devices)
        page.goto(server.url)
        expect(page.locator("#subject h1")).to_have_text("Ann")
        expect(figure(page, "hr_bpm")).to_have_text("150")
        expect(figure(page, "pace_min_km")).to_have_text("5:00")
        phone.finish()
        live = listener.results(sensor, "epoch", 9)[:9]
        tell(server, requests.Stop(recording))
        until((path := tmp_path / "data" / "recordings" / f"{recording}.mcap").exists)

        last, true_steps = live[-1], Wearer(SCRIPT).true_steps()
        assert (last["hr_bpm"], last["speed_kmh"], last["grade_pct"]) == (150, 12, 1)
        assert (last["energy_from"], last["kleg_kn_m"] > 5) == ("speed", True)
        assert last["cadence_spm"] == pytest.approx(60 * len(true_steps) / 46, rel=0.02)
        assert last["distance_m"] - live[-3]["distance_m"] == pytest.approx(10 * 12 / 3.6)
        with Recording(path) as opened:
            (track,) = opened.tracks
            assert (opened.channels, list(track.rows("epoch"))[:9]) == (["heart", "treadmill"], live)

        assert kinelive("report", path, "--out", tmp_path / "report.html").returncode == 0
        report = Document((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert "The mean was 150 bpm" in report.text
        assert f"The distance was {last['distance_m'] / 1000:.2f} km" in report.text
        assert "12 km/h, 1 % grade" in report.table("Steady running at")

        page.goto(f"{server.url}/?recording={recording}&t=45")
        expect(figure(page, "hr_bpm")).to_have_text("150")
        expect(page.locator("#distance b")).to_have_text(f"{last['distance_m'] / 1000:.2f}")
        assert (
            kinelive(
                "replay", path, "--broker", server.broker, "--pace", "max", "--sensor", "again"
            ).returncode
            == 0
        )
        assert figures(listener.results("again", "epoch", 9)[:9]) == pytest.approx(figures(live), rel=1e-6)

    assert kinelive("analyze", path, "--out", tmp_path / "out").returncode == 0
    with (tmp_path / "out" / "epochs.csv").open(newline="", encoding="utf-8") as file:
        assert figures(list(csv.DictReader(file))[:9]) == figures(live)
