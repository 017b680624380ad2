"""Apps on their own topics, through real brokers."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import kinelive as api
from ingest import adapters
from ingest.adapters import setup
from ingest.transport import router
from stream_core.worker import queries
from tests.servers import Device, Mosquitto, Server, answer, kinelive
from tests.signals import simulated
from tests.streams import arrivals

ACC = simulated("walk 5, run 10")


def payloads(form, *faults):
    return [payload for _, payload in arrivals(ACC, form, *faults)]


def two_phones_share_the_default_topic(server, device):
    phones = payloads("sensor-logger-android", "reorder=0.5,duplicate"), payloads("sensor-logger-ios")
    for index in range(len(phones[0])):
        for name, messages in zip(("android", "ios"), phones, strict=True):
            for payload in messages[index : index + 1]:
                device.publish("sensor-logger", json.loads(payload) | {"deviceId": name}, qos=0)
    expected = api.analyze(ACC, fs_hz=100).summary
    for name in ("ios", "android"):
        status = server.wait_for(name, samples=1500, rejected=0, steps=expected["steps"])
        assert status["kcal"] == pytest.approx(expected["kcal"])
    assert (status["intake"]["format"], status["intake"]["reordered"] > 0) == ("Sensor Logger", True)


def test_sensor_logger_on_the_embedded_broker(server, device):
    two_phones_share_the_default_topic(server, device)


def test_a_known_format_is_heard_on_any_topic_and_silence_ends_the_wait_for_a_lost_batch(server, device):
    answer(server, queries.ask, router.STATUS_SUBJECT)  # nothing keeps such topics until it has started
    *early, _lost, last = payloads("phyphox")
    for payload in (*early, last):
        device.publish("my/own/topic", payload)
    assert server.wait_for("dev", samples=1450)["intake"]["lost_pct"] == pytest.approx(100 / 30)


def test_the_simulator_sends_an_apps_format_with_faults(server):
    flags = (
        "--script",
        "run 9",
        "--format",
        "polar",
        "--fault",
        "reorder=0.4",
        "--fault",
        "duplicate,retained",
    )
    done = kinelive("simulate", "--broker", server.broker, "--sensor", "strap", "--pace", "max", *flags)
    assert "Sent 900 samples" in done.stdout, done.stderr
    status = server.wait_for("strap", samples=900, duration_s=9)
    assert (status["intake"]["format"], status["stream"]["duplicates"] > 0) == ("Polar Recorder", True)


def test_the_python_example(server):
    example = Path(__file__).parents[2] / "examples/publish.py"
    subprocess.run([sys.executable, example, "--port", str(server.mqtt_port), "--seconds", "1"], check=True)
    assert server.wait_for("example", samples=100)["duration_s"] == 1


def test_sensor_logger_and_a_mapped_board_behind_mosquitto(mosquitto_program, tmp_path):
    with (
        Mosquitto(mosquitto_program, tmp_path) as mosquitto,
        Server(tmp_path, broker=mosquitto.url, flags=("--topic", "lab/#")) as server,
        Device(mosquitto.port) as device,
    ):
        two_phones_share_the_default_topic(server, device)
        message = {"v": ACC[:100].tolist()}
        device.publish("lab/one", message)
        assert "mapping" in server.wait_for("lab-one", rejected=1)["reasons"][0]["reason"]
        device.send("lab-one", "config", {"mapping": {"acc": "v", "fs_hz": 100}})
        device.publish("lab/one", message)
        server.wait_for("lab-one", samples=100, rejected=1)


@pytest.mark.parametrize("bridged", [False, True])
def test_overlapping_filters_take_each_of_their_messages_once(mosquitto_program, tmp_path, bridged):
    flags = ("--topic", "lab/+/acc", "--topic", "lab/left/#", "--topic", "polar_recorder/+/x")
    with ExitStack() as stack:
        shown = setup.MOSQUITTO.replace("listener 1883", f"persistence_location {tmp_path}")
        lab = stack.enter_context(Mosquitto(mosquitto_program, tmp_path, shown)) if bridged else None
        server = stack.enter_context(Server(tmp_path, broker=lab and lab.url, flags=flags))
        device = stack.enter_context(Device(lab.port if lab else server.mqtt_port))
        for topic in ("lab/right/lamp", "lab/left/acc", "lab/left", "lab/right/acc"):
            device.publish(topic, {"on": True})
        wanted = ("lab-right-acc", "lab-left-acc", "lab-left")
        assert [server.wait_for(sensor, rejected=1)["sensor"] for sensor in wanted] == list(wanted)
        assert server.sensors().keys() == set(wanted)


def test_phyphox_is_known_without_the_phones_id():
    message = json.loads(payloads("phyphox")[0]) | {"phyphox_version": "1.1.16"}
    del message["phyphox"]
    ((sensor, payload),) = adapters.route("", json.dumps(message).encode())
    assert (sensor, adapters.read(payload)[0]) == ("phyphox", "phyphox")
