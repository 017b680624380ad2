import json

import numpy as np
import pytest

from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from stream_core.live_view.display import Cursor
from stream_core.live_view.history import History
from stream_core.live_view.people import mark_leads
from stream_core.processor import Event, Processor, Reading
from stream_core.processors import PROCESSORS
from stream_core.sensor import Sensor
from tests.signals import still


def send(sensor, kind, content):
    return sensor.apply(Entry(1, 0.0, sensor.name, kind, json.dumps(content).encode(), 0))


@pytest.mark.parametrize(("reset", "kept"), [({}, True), ({"keep_calibration": False}, False)])
def test_an_automatic_calibration_is_remembered_for_the_sensor(reset, kept):
    sensor = Sensor("a", 1)
    for index, face in enumerate(np.vstack([np.eye(3), -np.eye(3)])):
        send(sensor, "raw", {"t": 20 * index, "fs": 20, "acc": still(20, face + 0.03, 20).tolist()})
    send(sensor, "reset", reset)
    (epoch,) = send(
        sensor, "raw", {"t": 0, "fs": 20, "acc": still(5, (0.03, 0.03, 1.03), 20).tolist()}
    ).epochs
    assert ("auto_calibrated" in epoch["flags"], epoch["enmo_mg"] < 5) == (kept, kept)


def test_the_methods_are_whole_from_the_first_sample_though_they_were_asked_for_before():
    asked, fresh = Sensor("a", 1), Sensor("a", 1)
    assert "counts" not in asked.shown()["methods"]
    for sensor in (asked, fresh):
        send(sensor, "raw", {"t": 0, "fs": 50, "acc": still(2, fs=50).tolist()})
    assert "counts" in fresh.shown()["methods"]
    assert asked.shown()["methods"] == fresh.shown()["methods"]


def test_a_flood_of_different_faults_keeps_the_latest_reasons():
    sensor = Sensor("a", 1)
    for rate in range(5000, 5100):
        send(sensor, "raw", {"t": 0, "fs": rate, "acc": [[0, 0, 1]]})
    status = sensor.status(0)
    assert (status["rejected"], len(status["reasons"]), status["samples"]) == (100, 5, 0)
    assert "5099" in status["reasons"][0]["reason"]
    assert sensor.view(Cursor("a"))["details"]["window"]["met"] is None


def test_the_mvpa_curve_stays_small_and_keeps_both_ends():
    history = History()
    for t_s in range(5, 86_401, 5):
        history.add_epoch({"t_s": t_s - 5, "mvpa_min": t_s / 60, "activity": str(t_s % 3)}, t_s)
    curve = np.array(history.get(())["mvpa_curve"])
    ribbon = history.get(())["ribbon"]
    assert (len(ribbon), ribbon[0][0], ribbon[-1][1]) == (400, 0, 86_400)
    assert 400 < len(curve) <= 1000
    assert curve[[0, -1]].tolist() == [[0, 0], [86_400, 1440]]
    assert np.diff(curve[:, 0]).max() < 86_400 / 300


def test_the_lead_is_the_best_site_that_saw_most_of_the_time():
    def leads(*sensors):
        statuses = [
            {"sensor": site, "settings": {"site": site, "person": person}, "class_min": {"light": minutes}}
            for person, site, minutes in sensors
        ]
        mark_leads(statuses)
        return [status["lead"] for status in statuses]

    assert leads(("A", "wrist", 30), ("A", "hip", 29), ("A", "foot", None)) == ["hip"] * 3
    assert leads(("A", "wrist", 30), ("A", "hip", 10)) == ["wrist"] * 2
    assert leads(("A", "wrist", 30), ("B", "hip", 30), (None, "chest", 1), (None, "foot", 1)) == [
        "wrist",
        "hip",
        "chest",
        "foot",
    ]


class Alarm(Processor):
    FIELDS = ()

    def update(self, block, settings):
        return [Event("alert", {"t_s": 0.0, "message": "begun"})] if block.offset == 0 else []

    def get(self, span):
        return Reading({})


def test_an_event_of_any_kind_reaches_the_results(monkeypatch):
    monkeypatch.setitem(PROCESSORS, "alarm", Alarm)
    payload = packets.encode_json(Block(0.0, 100.0, {"acc": still(1)}))
    results = Sensor("a", 0).apply(Entry(1, 0.0, "a", "raw", payload))
    assert results.alerts == [{"t_s": 0.0, "message": "begun"}]
    assert repr(results) == "Results(1 windows, 1 alerts)"


def test_a_marker_after_a_replay_is_not_taken_for_one_that_the_replay_numbered():
    sensor, sent = Sensor("a", 0), [{"text": "replayed", "id": "#1"}, {"text": "new"}, {"text": "newer"}]
    entries = (Entry(i, 0.0, "a", "marker", json.dumps(each).encode()) for i, each in enumerate(sent, 1))
    assert [row["text"] for entry in entries for row in sensor.apply(entry).markers] == [
        "replayed",
        "new",
        "newer",
    ]
