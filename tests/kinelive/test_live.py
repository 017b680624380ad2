"""Packets in and results out, through the embedded broker."""

import csv
import json
import struct

import numpy as np
import pytest

import kinelive as api
from tests.servers import Device, kinelive, until
from tests.signals import bouncing, simulated, still

RUNNER = ("--fs", 100, "--site", "hip", "--mass", 67, "--height", 180)


def as_csv(row):
    return {
        key: " ".join(v) if isinstance(v, list) else "" if v is None else str(v) for key, v in row.items()
    }


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_real_run_replayed_gives_exactly_what_analyze_gives(server, device, data, tmp_path):
    file = data / "outdoor_run" / "hip_100hz.csv"
    assert kinelive("analyze", file, *RUNNER, "--out", tmp_path).returncode == 0
    assert kinelive("replay", file, *RUNNER, "--broker", server.broker, "--pace", "max").returncode == 0
    status = server.wait_for("hip_100hz", samples=150_000)
    summary, steps = json.loads((tmp_path / "summary.json").read_text()), read_csv(tmp_path / "steps.csv")

    assert status["mvpa_min"] == summary["mvpa_min"] == 21.0
    assert (status["kcal"], status["rejected"]) == (summary["kcal"], 0)
    epochs = device.results("hip_100hz", "epoch", 300)
    assert [as_csv(row) for row in epochs] == read_csv(tmp_path / "epochs.csv")
    assert [as_csv(row) for row in device.results("hip_100hz", "step", len(steps))] == steps
    running = [row["cadence_spm"] for row in epochs if row["gait"] == "running"]
    assert np.median(running) == pytest.approx(156, abs=3)
    for row, ggir in zip(epochs, read_csv(data / "outdoor_run" / "ggir_enmo_mad_5s.csv"), strict=True):
        assert row["enmo_mg"] == pytest.approx(1000 * float(ggir["ENMO"]), abs=0.01)
        assert row["mad_mg"] == pytest.approx(1000 * float(ggir["MAD"]), abs=0.01)


def test_replaying_twice_counts_once_and_keeps_a_gap(server, tmp_path):
    rows = np.column_stack([np.r_[0:3000, 9000:12000] / 100, bouncing(60, 200)])
    np.savetxt(tmp_path / "my run.csv", rows, delimiter=",", header="t,x,y,z", comments="")
    for mass in (60, 80):
        kinelive(
            "replay", tmp_path / "my run.csv", "--broker", server.broker, "--pace", "max", "--mass", mass
        )
        server.wait_for("my_run", settings={"mass_kg": mass}, samples=6000, mvpa_min=1.0, duration_s=120)


@pytest.mark.parametrize("sensor", ["plain", "polar.h10", "läufer-1", ".a..b."])
def test_a_sensor_without_settings_shows_at_once_as_assumed(server, device, sensor):
    device.stream(sensor, bouncing(10, 200), t0=1766200000.12, size=25, qos=0)
    status = server.wait_for(sensor, samples=1000)
    assert status["assumed"] == ["site", "mass_kg", "height_cm", "age_y", "sex"]
    assert [row["intensity"] for row in device.results(sensor, "epoch", 2)] == ["moderate"] * 2
    assert [row["end_s"] for row in device.results(sensor, "window", 10)] == list(range(1, 11))


def test_settings_replace_only_the_keys_given(server, device):
    device.send("keys", "config", {"person": "A01", "mass_kg": 70, "sex": "f"})
    device.send("keys", "config", {"mass_kg": 55, "sex": None})
    device.send("keys", "config", {"mass_kg": 80, "site": "nose"})
    status = server.wait_for("keys", rejected=1)
    assert status["settings"] == {"person": "A01", "mass_kg": 55}
    assert "unknown site 'nose'" in status["reasons"][0]["reason"]


def test_a_binary_packet_built_from_the_specification(server, device):
    samples = np.rint(1000 * bouncing(5, 500)).astype("<i2")
    for seq in range(20):
        header = struct.pack("<2sBBHIdff", b"KL", 1, 1, 25, seq, seq / 4, 100, 1000)
        device.send("board", "raw", header + samples[25 * seq : 25 * seq + 25].tobytes())
    (epoch,) = device.results("board", "epoch", 1)
    assert epoch["mad_mg"] == api.analyze(samples, fs_hz=100, unit="mg").epochs[0]["mad_mg"]


def test_bad_packets_are_counted_and_disturb_nothing(server, device):
    acc = simulated("run 10")
    bad = {
        "not finite": '{"t": 5, "fs": 100, "acc": [[NaN, 0, 1]]}',
        "neither valid JSON": b"\xff\x00garbage",
        "too large": b" " * 3_000_000,
        "missing required field acc": {"t": 5, "fs": 100},
    }
    device.stream("mixed", acc[:500])
    for payload in bad.values():
        device.send("mixed", "raw", payload)
    device.send("mixed", "data", {})
    device.stream("mixed", acc[400:], t0=4.0)  # the first packet of these comes twice
    status = server.wait_for("mixed", samples=1000)
    assert (status["rejected"], status["stream"]["duplicates"]) == (5, 1)
    for expected in (*bad, "unknown topic ending 'data'"):
        assert any(expected in entry["reason"] for entry in status["reasons"])
    assert device.results("mixed", "epoch", 2) == api.analyze(acc, fs_hz=100).epochs


def test_two_sensors_on_one_person_count_once(server):
    flags = ("--sensor", "pair", "--site", "wrist,hip", "--script", "run 30", "--pace", "max", "--binary")
    assert kinelive("simulate", "--broker", server.broker, *flags).returncode == 0
    for sensor in ("pair-wrist", "pair-hip"):
        assert server.wait_for(sensor, samples=3000, lead="pair-hip")["settings"]["simulated"]


def test_a_span_marked_live_equals_the_same_span_of_the_file(device):
    acc = simulated("walk 7, run 16")
    device.stream("marked", acc[:700])
    device.send("marked", "span", {"name": "7-19"})
    device.stream("marked", acc[700:1900], t0=7.0)
    device.send("marked", "span", {})
    assert (
        device.results("marked", "span", 1)
        == api.analyze(acc, fs_hz=100, spans=[(7, 19)]).summary["spans"][1:]
    )


def test_a_reset_clears_totals_and_keeps_settings(server, device):
    device.send("again", "config", {"mass_kg": 60})
    device.stream("again", bouncing(15, 200))
    server.wait_for("again", mvpa_min=0.25)
    device.send("again", "reset", {})
    device.stream("again", still(5), t0=15.0)
    assert server.wait_for("again", samples=500, mvpa_min=0)["settings"] == {"mass_kg": 60}


def test_a_sensor_cannot_forge_results(server, device):
    with Device(server.mqtt_port) as forger:
        forger.publish("kinelive/out/honest/epoch", {"t_s": -1}, qos=0)
        forger.stream("honest", still(5))
    assert [row["t_s"] for row in device.results("honest", "epoch", 1)] == [0]


def test_a_silent_sensor_stops_being_live(server, device):
    device.stream("quiet", still(1), size=10)
    server.wait_for("quiet", samples=100)
    assert until(lambda: not server.sensors()["quiet"]["live"])


def test_only_loopback_names_are_served(server):
    assert server.get("/api/sensors", Host=f"localhost:{server.port}")[0] == 200
    for path in ("/", "/api/sensors"):
        assert server.get(path, Host="localhost.example.org")[0] == 403
