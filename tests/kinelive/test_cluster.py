"""Three NATS nodes and two workers, started by the commands of docker-compose.yml."""

import json
import re
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress

import psutil
import pytest

import kinelive as api
from ingest.transport import log
from kinelive.cli import parser
from recordings.people.reader import HistoryReader
from recordings.storage.reader import Recording
from stream_core.worker import queries
from tests import chaos
from tests.deployment import COMPOSE, PASSWORDS, Deployment
from tests.servers import Device, answer, kinelive, until
from tests.signals import simulated

ACC = simulated("walk 10, run 20").round(4)
SENSORS = [f"s{number}" for number in range(8)]
OPERATOR = "operator", PASSWORDS["KINELIVE_OPERATOR_PASSWORD"]


def test_the_compose_file_follows_its_schema_and_the_image_has_every_package():
    check = ("-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)
    assert subprocess.run([sys.executable, *check]).returncode == 0
    project = tomllib.loads(COMPOSE.with_name("pyproject.toml").read_text())
    copied = re.findall(r"^!(.+)", COMPOSE.with_name(".dockerignore").read_text(), re.MULTILINE)
    assert set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]) <= set(copied)
    (default,) = re.findall(r"^CMD (.+)", COMPOSE.with_name("Dockerfile").read_text(), re.MULTILINE)
    assert parser().parse_args(json.loads(default)).lan


async def replication(client):
    """The log's leader and its two followers, once there are such."""
    about = (await log.jetstream(client).stream_info(log.STREAM)).cluster
    return about.leader and len(about.replicas or ()) == 2 and about


def test_a_worker_and_the_leader_die_and_nothing_stored_is_lost(tmp_path):
    def state():
        status = answer(cluster, queries.status)
        return status["workers"], status["ready"]

    async def shares(client):
        parts, _ = await queries._ask_all(client, queries.STATUS_SUBJECT)
        return sorted(len(part["sensors"]) for part in parts)

    def send(device, start, stop):
        for sensor in SENSORS:
            device.stream(sensor, ACC[start:stop], t0=start / 100)
        until(lambda: answer(cluster, log.size).entries >= len(SENSORS) * stop // 100)

    def reached(samples):
        return [cluster.sensors().get(sensor, {}).get("samples") for sensor in SENSORS] == [samples] * 8

    with Deployment(tmp_path) as cluster:
        until(lambda: cluster.get("/healthz")[0] == 200 and state() == (2, True), 120)
        for name in ("nats1", "worker1", "router", "recorder", "dashboard"):
            until(lambda name=name: cluster.is_well(name))
        about = until(lambda: answer(cluster, replication))
        survivor = cluster.address[about.replicas[0].name]
        recording = chaos.start_recording(cluster)
        with Device(1883, survivor, OPERATOR) as device:
            send(device, 0, 1000)
            until(lambda: reached(1000) and len(counts := answer(cluster, shares)) == 2 and counts[0] > 0)
            cluster.kill("worker1")
            send(device, 1000, 2000)
            until(lambda: reached(2000))
            until(lambda: state() == (1, True))
            expected = api.analyze(ACC, fs_hz=100)
            assert all(device.results(sensor, "epoch", 4) == expected.epochs[:4] for sensor in SENSORS)
            cluster.processes["worker2"].send_signal(signal.SIGSTOP)  # so that these wait in the log
            send(device, 2000, 2500)
        cluster.kill(about.leader)
        cluster.processes["worker2"].send_signal(signal.SIGCONT)
        until(lambda: reached(2500), 120)
        until(lambda: (now := answer(cluster, replication)) and now.leader != about.leader)
        with until(lambda: connected(survivor), 120) as device:
            send(device, 2500, 3000)
            until(lambda: reached(3000))
        assert {status["kcal"] for status in cluster.sensors().values()} == {expected.summary["kcal"]}
        chaos.stop_recording(cluster, recording)
        until((path := tmp_path / "recordings" / "recordings" / f"{recording}.mcap").exists)
        with Recording(path) as saved:
            assert [list(track.rows("epoch")) for track in saved.tracks] == [expected.epochs] * 8
        history = HistoryReader(tmp_path / "recordings")
        kcal = [pytest.approx(expected.summary["kcal"])] * 8
        until(lambda: [session.totals.kcal for session in history.sessions(None)] == kcal)
        if about.leader == "nats1":
            cluster.start("nats1")
            until(lambda: connected(cluster.address["nats1"]), 120).__exit__()
        cluster.start("demo")
        until(lambda: cluster.sensors().get("sim-runner-lumbar", {}).get("samples"))
    assert not any(password in cluster.output() for password in PASSWORDS.values())


def connected(host):
    """MQTT's own streams elect their leaders too."""
    with suppress(OSError):
        return Device(1883, host, OPERATOR, patience_s=10)


def test_a_node_that_cannot_write_ends_and_the_others_go_on(tmp_path):
    async def store(client, number):
        await log.append(client, "kinelive/in/a/raw", bytes(20_000), str(number))

    with Deployment(tmp_path, only=("nats1", "nats2", "nats3")) as cluster:
        follower = until(lambda: answer(cluster, replication)).replicas[0].name
        node = cluster.processes[follower]
        (server,) = psutil.Process(node.pid).children()
        server.rlimit(psutil.RLIMIT_FSIZE, (100_000, 100_000))
        cluster.processes[follower] = cluster.processes.pop(follower)  # questions go to the first
        for number in range(10):
            answer(cluster, store, number)
        assert node.wait(60) != 0
        assert "The log cannot be written" in cluster.output()
        answer(cluster, store, 10)
        assert answer(cluster, log.size).entries == 11


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["worker"], "give --nats"),
        (["worker", "--nats", "nats://u:hunter2@:x"], "give --nats"),
        (["bridge", "--nats", "nats://127.0.0.1"], "give --broker"),
        (["dashboard", "--nats", "nats://127.0.0.1", "--listen", "0.0.0.0"], "--listen needs --lan"),
        (["worker", "--check"], "no worker here"),
    ],
)
def test_a_role_that_cannot_start_says_why(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = kinelive("run", *arguments, "--data-dir", tmp_path)
    assert (done.returncode, cause in done.stderr, len(done.stderr.splitlines())) == (1, True, 1)
    assert "hunter2" not in done.stderr


def test_a_wrong_nats_password_is_named(server, tmp_path, monkeypatch):
    monkeypatch.setenv("KINELIVE_NATS_PASSWORD", "not that one")
    listen = json.loads((server.folder / "data" / "broker.conf").read_text())["listen"]
    done = kinelive("run", "router", "--nats", f"nats://{listen}", "--data-dir", tmp_path)
    assert (done.returncode, "NATS refused the login" in done.stderr) == (1, True)
