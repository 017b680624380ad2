"""The totals that the release's server held, for samples that have since left its log."""

import shutil

import numpy as np
import pytest

from ingest.transport import log
from stream_core.live_view.display import Cursor
from stream_core.snapshot import first_release
from stream_core.worker import buckets, queries
from tests.releases.agreement import assert_kept
from tests.servers import Device, answer, until

SETTINGS = {
    "person": "Ann",
    "site": "hip",
    "calibration": {"offset_g": [0.01, 0, -0.01], "gain": [1, 1.01, 1]},
    "cut_points": {"metric": "enmo_mg", "light": 30, "moderate": 100, "vigorous": 400},
    "equation": {"metric": "mad_mg", "intercept": 3.5, "slope": 0.04},
    "mapping": {"unit": "g"},
}
SHOWN = ("spans", "stages", "markers", "mvpa_curve", "ribbon", "stage", "span_running", "teaching")
SENSORS, SENT_S = ("early", "all"), 123  # by which of their samples have expired


async def is_saved(client):
    bucket = await buckets.open_bucket(client, buckets.CHECKPOINTS)
    for name in SENSORS:
        checkpoint = await buckets.read(bucket, f"sensor.{buckets.key_for(name)}")
        if not checkpoint or first_release.convert(checkpoint, {})[0].position < await log.last_position(
            client, name
        ):
            return False
    return True


async def expire(client):
    """As retention does."""
    await log.forget(
        client, ("raw", "stage", "span", "marker", "label"), await log.last_position(client, "early") - 60
    )


def send_visit(device, name, acc):
    device.send(name, "config", SETTINGS)
    device.stream(name, acc[:300])
    device.send(name, "reset", {})
    device.send(name, "stage", {"name": "Walk", "speed_kmh": 5})
    device.send(name, "label", {"activity": "strolling"})
    device.stream(name, acc[:2000])
    device.send(name, "label", {})
    device.send(name, "marker", {"text": "Belt at speed"})
    device.send(name, "marker", "nonsense")
    device.send(name, "span", {"name": "Late"})
    device.send(name, "stage", {"name": "Run", "speed_kmh": 11, "trim_end_s": 10})
    device.stream(name, acc[2000 : 100 * SENT_S], t0=20.0)


def shown(server, name):
    details = answer(server, queries.view, Cursor(name))["details"]
    return {key: details[key] for key in SHOWN}


def go_on(server, acc):
    with Device(server.mqtt_port) as device:
        for name in SENSORS:
            device.stream(name, acc[100 * SENT_S :], t0=SENT_S)
            device.send(name, "stage", {})
        found = {name: {"stage": device.results(name, "stage", 1)[0]} for name in SENSORS}
        for name, rows in found.items():
            rows |= {
                "epochs": device.results(name, "epoch", 8),
                "status": server.wait_for(name, samples=len(acc)),
            }
    return found


def test_totals_are_whole_after_an_upgrade_and_go_on_without_a_seam(release, today, run, tmp_path):
    acc = np.tile(run.acc, (4, 1)).round(4)
    with release.server(tmp_path / "release") as server, Device(server.mqtt_port) as device:
        for name in reversed(SENSORS):
            send_visit(device, name, acc)
            server.wait_for(name, samples=100 * SENT_S)
        until(lambda: answer(server, is_saved), every_s=0.5)
        before, was_shown = server.sensors(), {name: shown(server, name) for name in SENSORS}
        with server.paused("worker"):
            server.ask(expire)
            with server.paused("nats-server"):
                shutil.copytree(server.folder / "data", tmp_path / "today/data")
        was = go_on(server, acc)
    with today.server(tmp_path / "today") as server:
        assert_kept(before, server.sensors())
        assert_kept(was_shown, {name: shown(server, name) for name in SENSORS})
        assert [segment.duration_s for segment in answer(server, queries.segments)] == [3, SENT_S] * 2
        now = go_on(server, acc)
    assert "cannot be read" not in server.output()
    for ours, theirs in zip(now.values(), was.values(), strict=True):
        assert [(row["t_s"], row["covered_s"]) for row in ours["epochs"]] == [
            (t, 5) for t in range(120, 160, 5)
        ]
        for key in ("duration_s", "stream", "class_min", "mvpa_bout_min", "settings", "kcal"):
            assert ours["status"][key] == theirs["status"][key]
        assert ours["status"]["steps"] == pytest.approx(theirs["status"]["steps"], abs=1)
        for key in ("name", "t_s", "end_s", "from_s", "to_s", "covered_s", "enmo_mg", "met"):
            assert ours["stage"][key] == pytest.approx(theirs["stage"][key])
