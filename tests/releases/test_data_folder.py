"""A data folder that the release's server left when it was killed, and the recordings in it.

One copy goes on under the release and another under today's code, and the two must agree.
"""

import json
import re
import shutil
import signal
from contextlib import contextmanager, suppress
from itertools import count
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from mcap.reader import make_reader
from playwright.sync_api import expect

from tests.releases.agreement import CORRECTIONS, assert_kept, read
from tests.releases.version import messages, published
from tests.servers import Device, Server, until
from tests.signals import bouncing, still

PROTOCOL = """
name = "Two paces"
stages = [{ name = "Slow", speed_kmh = 5, activity = "walking" }, { name = "Fast", speed_kmh = 12 }]
"""
CALIBRATION = {"offset_g": [0.01, 0, -0.01], "gain": [1, 1.01, 1]}
SHAKING = bouncing(30, 200).round(4)


class Lan(Server):
    """With `--lan`, where the passwords are those that the release made."""

    def __init__(self, version, folder, *flags):
        super().__init__(folder, program=version.program, flags=("--lan", *flags))
        self.passwords = None

    def __enter__(self):
        with suppress(FileNotFoundError):
            self.passwords = read(self.folder / "data/credentials.json")
        super().__enter__()
        self.passwords = self.passwords or read(self.folder / "data/credentials.json")
        self.login = "operator", self.passwords["operator"]
        return self

    def get(self, path):
        return super().get(
            path, **({"Authorization": f"Bearer {self.login[1]}"} if path != "/healthz" else {})
        )

    def device(self):
        return Device(self.mqtt_port, login=self.login)

    def recording(self, name):
        return self.folder / "data" / "recordings" / name


def teach_and_forget_the_samples(release, folder):
    """So that the lesson cannot be learnt again from the log, but has to be read."""
    with Lan(release, folder) as server, server.device() as device:
        device.send("teacher", "config", {"person": "Tess", "site": "hip", "calibration": CALIBRATION})
        device.send("teacher", "label", {"activity": "shaking"})
        device.stream("teacher", SHAKING)
        device.send("teacher", "label", {})
        device.send("teacher", "reset", {})
        server.wait_for(
            "teacher", samples=0, settings={"person": "Tess", "site": "hip", "calibration": CALIBRATION}
        )
        assert knows_the_lesson(device, "teacher-too")
    with Lan(release, folder, "--keep-days", 1e-9) as server:
        until(lambda: server.metrics().get(("kinelive_log_entries",), 30) < 30)


def knows_the_lesson(device, sensor):
    """Whether it follows Tess to a new sensor, which takes a moment."""
    device.send(sensor, "config", {"person": "Tess", "site": "hip"})
    starts = count(0, 5)

    def recognised():
        device.stream(sensor, SHAKING[:500], t0=(start := next(starts)))
        return device.results(sensor, "epoch", start // 5 + 1)[-1]["activity"] == "shaking"

    return until(recognised, every_s=0.2)


def calibrate_by_itself(server, device):
    corners = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / 3**0.5
    sides = [still(10, pull, fs=20) for pull in np.r_[np.eye(3), -np.eye(3), corners]]
    device.send("wrist", "config", {"person": "Ann", "site": "wrist"})
    device.stream("wrist", (1.02 * np.vstack([*sides, sides[-1]]) + 0.02).round(4), fs=20)
    assert "auto_calibrated" in device.results("wrist", "epoch", 30)[-1]["flags"]


def start_protocol(release, server, name, *sensors):
    recording = release.call("makers.tell", server.folder, "Start", name, "A note", sensors, from_zero=True)
    (file := server.folder / "protocol.toml").write_text(PROTOCOL)
    release.call("makers.run_protocol", server.folder, recording, file)
    wait_for_speed(server, sensors[0], 5)
    return recording


def wait_for_speed(server, sensor, speed_kmh):
    until(lambda: server.sensors()[sensor]["settings"].get("speed_kmh") == speed_kmh)


def record_a_visit(release, server, device, run):
    def send(start, stop):
        for t in range(start, stop):
            channels = {name: rows[100 * t : 100 * t + 100].tolist() for name, rows in vars(run).items()}
            device.send("hip", "raw", {"t": t, "fs": 100} | channels)

    device.send("hip", "config", {"person": "Ann", "site": "hip", "mass_kg": 61, "calibration": CALIBRATION})
    server.wait_for("hip")
    recording = start_protocol(release, server, "First visit", "hip", "wrist")
    device.stream("wrist", (1.02 * run.acc[::5] + 0.02).round(4), fs=20)
    device.send("hip", "label", {"activity": "strolling"})
    send(0, 17)
    device.send("hip", "label", {})
    server.wait_for("hip", samples=1700)
    release.call("makers.tell", server.folder, "Steer", recording, "next")
    release.call("makers.tell", server.folder, "Mark", recording, "=Belt at speed")
    send(17, 40)
    server.wait_for("hip", samples=4000)
    server.wait_for("wrist", samples=800)
    release.call("makers.tell", server.folder, "Stop", recording)
    until(lambda: not server.recording(f"{recording}.open").exists())
    return recording


@pytest.fixture(scope="module")
def left(release, lab, run, run_csv, tmp_path_factory):
    """The `folder`, the ids of its recordings, and what the server said of its `sensors` at the end."""
    folder = tmp_path_factory.mktemp("left")
    teach_and_forget_the_samples(release, folder)
    release.call("makers.set_targets", folder / "data", "Ann", cadence_spm=(163.0, 187.0), met=(None, 23.5))
    release.call(
        "makers.imported", folder / "data/recordings/imported.mcap", run_csv, {"person": "Cy"}, fs_hz=100
    )
    release.run("train", lab / "recordings", "--features", "svelte", "--draws", 1, "--out", folder)
    release.run("fit", lab / "recordings", "--vo2", lab / "vo2.csv", "--out", folder)
    own = "--model", folder / "model.npz", "--settings", folder / "settings.json"
    with Lan(release, folder, "--keep-days", 90, *own) as server, server.device() as device:
        calibrate_by_itself(server, device)
        finished = record_a_visit(release, server, device, run)
        device.send("runner", "config", {"person": "Ben", "site": "lumbar"})
        server.wait_for("runner")
        under_way, sent_s = start_protocol(release, server, "Second visit", "runner"), 0
        while not server.recording(f"{under_way}.open/part-000002.mcap").exists():  # after an amount of work
            device.stream("runner", run.acc, t0=sent_s, size=2000)
            server.wait_for("runner", samples=100 * (sent_s := sent_s + 40))
        with server.paused("recorder") as recorder:  # so that the end is only in the log
            device.stream("runner", run.acc[:700], t0=sent_s)
            server.wait_for("runner", samples=100 * (sent_s := sent_s + 7))
            sensors = server.sensors()
            server.process.send_signal(signal.SIGSTOP)  # or it would start another recorder
            until(lambda: psutil.Process(server.process.pid).status() == psutil.STATUS_STOPPED)
            recorder.kill()
            server.stop(signal.SIGKILL)
    return SimpleNamespace(
        folder=folder, flags=own, finished=finished, under_way=under_way, sent_s=sent_s, sensors=sensors
    )


@contextmanager
def started(version, left, folder):
    shutil.copytree(left.folder / "data", folder / "data")
    with Lan(version, folder, *left.flags) as server:
        server.at_start = server.sensors()
        yield server


@pytest.fixture(scope="module")
def restarted(release, left, tmp_path_factory):
    with started(release, left, tmp_path_factory.mktemp("restarted")) as server:
        yield server


@pytest.fixture(scope="module")
def upgraded(today, left, tmp_path_factory):
    with started(today, left, tmp_path_factory.mktemp("upgraded")) as server:
        yield server


@pytest.fixture
def signed_in(page, upgraded):
    page.goto(f"{upgraded.url}/login?next=/healthz")
    page.locator("input[type=password]").fill(upgraded.passwords["operator"])
    page.keyboard.press("Enter")
    page.wait_for_url(f"{upgraded.url}/healthz")
    return page


def content(recording):
    """All that the format fixes, less what the server sends itself and the places in its log."""
    with recording.open("rb") as file:
        (about,) = (each.metadata for each in make_reader(file).iter_metadata() if each.name == "kinelive")
    found = {key: json.loads(about[key]) for key in ("format", "about", "tracks")}
    for topic, texts in messages(recording).items():
        kind, rows = topic.split("/")[2], list(map(json.loads, texts))
        if kind == "input":
            found[topic] = [row | {"position": 0} for row in rows if not row["kind"].startswith("_")]
        elif kind != "shown":
            found[topic] = rows[-1] if kind == "status" else rows
    return found


def test_totals_and_settings_are_where_they_were(left, upgraded):
    assert [left.sensors[name]["samples"] for name in ("hip", "wrist")] == [4000, 800]
    assert_kept(
        {name: left.sensors[name] for name in ("hip", "wrist", "runner")}, upgraded.at_start, *CORRECTIONS
    )
    assert upgraded.at_start["teacher"]["settings"]["calibration"] == CALIBRATION


def test_its_log_and_its_recordings_become_sessions_and_count_once(left, upgraded):
    def sessions():
        people = {row["person"]: row for row in json.loads(upgraded.read("/api/people"))}
        found = {name: people.get(name, {}).get("sessions", []) for name in ("Ann", "Ben", "Cy")}
        live = [each["recording"] is None for each in (*found["Ann"], *found["Ben"])]
        done = upgraded.folder / "data/people/log-read"
        return done.exists() and all(found.values()) and all(live) and (people, found)

    people, found = until(sessions, 120)
    [ben], [cy] = found["Ben"], found["Cy"]
    assert (60 * ben["minutes"], ben["sites"]) == (pytest.approx(left.sent_s // 5 * 5), ["lumbar"])
    assert ben["mvpa_min"] == pytest.approx(left.sensors["runner"]["mvpa_min"], abs=0.2)
    assert (60 * cy["minutes"], cy["recording"]) == (pytest.approx(40), "imported")
    assert (people["Ann"]["mass_kg"], people["Cy"]["mass_kg"], "Tess" in people) == (61, None, True)


def test_the_passwords_and_the_days_to_keep_stay(left, upgraded):
    for name in ("credentials.json", "kinelive.json"):
        was, now = (read(folder / "data" / name) | {"format": 1} for folder in (left.folder, upgraded.folder))
        assert_kept(was, now)
    assert was["keep_days"] == 90
    assert Server.get(upgraded, "/api/sensors")[0] == 401
    assert Server.get(upgraded, f"/connect/kinelive.phyphox?key={upgraded.passwords['sensor']}")[0] == 200


@pytest.mark.parametrize(
    ("sensor", "fs", "flag"), [("hip", 100, "calibrated"), ("wrist", 20, "auto_calibrated")]
)
def test_a_sensor_goes_on_with_its_calibration(restarted, upgraded, run, sensor, fs, flag):
    def send(device):
        device.stream(sensor, run.acc[500 : 2000 : 100 // fs], fs=fs, t0=40.0)

    # Ann's mass now reaches her second sensor by itself. The release has to be told.
    with restarted.device() as device:
        device.send(sensor, "config", {"mass_kg": 61})
    until(lambda: upgraded.sensors()[sensor]["settings"].get("mass_kg") == 61)
    was, now = (published(server, sensor, send, login=server.login) for server in (restarted, upgraded))
    assert [(epoch["t_s"], flag in epoch["flags"]) for epoch in was["epoch"]] == [
        (t, True) for t in (40, 45, 50)
    ]
    assert_kept(was, now, *CORRECTIONS)


def test_a_lesson_outlasts_its_samples(upgraded):
    with upgraded.device() as device:
        assert knows_the_lesson(device, "pupil")


def test_the_page_has_the_targets_and_the_recordings(signed_in, upgraded, left):
    signed_in.goto(f"{upgraded.url}/?sensor=hip")
    expect(signed_in.locator("body")).to_contain_text(re.compile(r"163\D+187"))
    expect(signed_in.locator("body")).to_contain_text("23.5")
    signed_in.goto(f"{upgraded.url}/recordings")
    for name in ("First visit", "Second visit", "imported"):
        expect(signed_in.locator("body")).to_contain_text(name)
    signed_in.goto(f"{upgraded.url}/?recording={left.finished}&sensor=hip")
    expect(signed_in.locator("body")).to_contain_text("=Belt at speed")
    signed_in.goto(f"{upgraded.url}/?recording=imported&t=35")
    stored = content(left.folder / "data/recordings/imported.mcap")["/run/window"]
    (cadence_spm,) = (window["cadence_spm"] for window in stored if window["end_s"] == 35)
    expect(signed_in.locator("body")).to_contain_text(re.compile(rf"Cadence\D*{cadence_spm:.0f}"))


def test_a_recording_under_way_goes_on_with_its_protocol(signed_in, release, left, restarted, upgraded, run):
    for server in restarted, upgraded:
        with server.device() as device:
            device.stream("runner", run.acc[700:], t0=left.sent_s)
        server.wait_for("runner", samples=100 * (left.sent_s + 33))
    release.call("makers.tell", restarted.folder, "Steer", left.under_way, "next")
    release.call("makers.tell", restarted.folder, "Stop", left.under_way)
    signed_in.goto(f"{upgraded.url}/lab?sensor=runner")
    signed_in.get_by_role("button", name="Next").click()
    wait_for_speed(upgraded, "runner", 12)
    for label in ("Stop recording", "Stop and save"):
        signed_in.get_by_role("button", name=label).click()
    files = [server.recording(f"{left.under_way}.mcap") for server in (restarted, upgraded)]
    until(lambda: all(file.exists() for file in files))
    was, now = map(content, files)
    assert (was["about"]["protocol"], was["/runner/summary"][0]["duration_s"]) == (
        "Two paces",
        left.sent_s + 33,
    )
    assert_kept(was, now)


@pytest.fixture(params=["live", "imported"])
def recording(request, left):
    return left.folder / f"data/recordings/{left.finished if request.param == 'live' else 'imported'}.mcap"


def test_a_recording_is_analysed_as_before(release, today, recording):
    assert_kept(
        *(version.written("analyze", recording, "--windows") for version in (release, today)), *CORRECTIONS
    )


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_exports_have_the_same_columns_and_values(release, today, recording, form):
    was, now = (version.written("export", recording, "--format", form) for version in (release, today))
    assert was.keys() == {f"{table}.{form}" for table in ("raw", "epochs", "steps", "stages")}
    assert_kept(was, now)


def test_a_part_of_a_recording_under_way_is_repaired_as_before(release, today, left):
    part = left.folder / f"data/recordings/{left.under_way}.open/part-000001.mcap"
    assert_kept(*(version.written("analyze", part) for version in (release, today)))


def test_reports_and_comparisons_are_made(today, left, lab, tmp_path):
    visit = left.folder / f"data/recordings/{left.finished}.mcap"
    today.run("report", visit, "--out", tmp_path / "report.html")
    today.run("compare", visit, *sorted(lab.glob("recordings/*")), "--out", tmp_path / "comparison.html")
    report, comparison = ((tmp_path / f"{name}.html").read_text() for name in ("report", "comparison"))
    assert all(text in report for text in ("First visit", "A note", "Ann", "Slow", "Fast", "=Belt at speed"))
    assert all(text in comparison for text in ("First visit", "A01", "A03", "Walk"))
