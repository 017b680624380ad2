"""Starting, stopping and surviving."""

import json
import signal
import socket
import sys
import time

import numpy as np
import pytest

import kinelive as api
from ingest.transport.broker import find_server
from kinelive.server.ports import reserved
from stream_core.worker import buckets, queries
from tests.servers import Device, Server, answer, free_ports, gone, kinelive, listening, until
from tests.signals import simulated

ACC = simulated("walk 20, run 40")


def totals(status):
    return {key: status[key] for key in ("samples", "steps", "mvpa_min", "kcal")}


@pytest.fixture(scope="module")
def undisturbed():
    return totals(api.analyze(ACC, fs_hz=100, mass_kg=60).summary)


def first_half(server):
    with Device(server.mqtt_port) as device:
        device.send("a", "config", {"mass_kg": 60})
        device.stream("a", ACC[:3300])
    server.wait_for("a", samples=3300)


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_no_child_outlives_the_parent(tmp_path, how, code):
    with Server(tmp_path, "demo") as server:
        server.wait_for("sim-runner-lumbar", live=True)
        children = server.children()
        assert "nats-server" in server.roles()
        assert server.stop(how) == code
        assert all(map(gone, children))


@pytest.mark.parametrize("delay_s", [0, 0.01, 0.03, 0.1, 0.3])
def test_ctrl_c_works_while_starting(tmp_path, delay_s):
    server = Server(tmp_path)
    server.launch()
    until(server.children, every_s=0.001)
    time.sleep(delay_s)
    assert server.stop() == 0
    assert "Traceback" not in server.output()


def test_everything_listens_on_loopback_and_keeps_its_password_private(server):
    assert [address.ip for address in server.listeners()] == ["127.0.0.1"] * 3
    config = server.folder / "data" / "broker.conf"
    password = json.loads(config.read_text())["authorization"]["users"][0]["password"]
    assert config.stat().st_mode & 0o077 == 0
    assert password not in server.arguments()


async def as_another_release_left_it(client):
    bucket = await buckets.open_bucket(client, buckets.CHECKPOINTS)
    for key in await bucket.keys():
        await bucket.put(key, b"x" + (await bucket.get(key)).value[1:])


async def as_the_first_release_left_it(client):
    for name in (buckets.CHECKPOINTS, buckets.PUBLISHED, buckets.LEASES, buckets.LESSONS):
        await client.jetstream().delete_key_value(name)


@pytest.mark.parametrize("change", [None, as_another_release_left_it, as_the_first_release_left_it])
def test_a_restarted_server_goes_on_where_it_was_and_publishes_nothing_twice(tmp_path, undisturbed, change):
    with Server(tmp_path) as server:
        first_half(server)
        with Device(server.mqtt_port) as device:
            device.stream("long", np.tile(ACC, (15, 1)).round(2), size=10_000)
        server.wait_for("long", samples=90_000)
        until(lambda: answer(server, checkpoints))
        if change is not None:
            server.ask(change)
    server.launch()
    try:
        with server.paused("worker"):  # until somebody listens
            until(lambda: listening(server.mqtt_port))
            device = Device(server.mqtt_port)
        with device:
            until(server.healthy)
            assert [server.sensors()[name]["samples"] for name in ("a", "long")] == [3300, 90_000]
            device.stream("a", ACC[3300:], t0=33.0)
            assert totals(server.wait_for("a", samples=6000)) == undisturbed
            assert [row["t_s"] for row in device.results("a", "epoch", 6)] == list(range(30, 60, 5))
            assert not device.received["kinelive/out/long/epoch"]
    finally:
        server.__exit__()


async def checkpoints(client):
    return (await (await buckets.open_bucket(client, buckets.CHECKPOINTS)).status()).values


def test_a_users_own_modules_do_not_shadow_ours(tmp_path):
    for name in ("dashboard", "ingest", "simulators", "stream_core"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    with Server(tmp_path / ".", "demo", program=(sys.executable, "-m", "kinelive")) as server:
        assert server.wait_for("sim-walker-hip", live=True)["samples"] > 0


def test_two_servers_run_side_by_side(server, tmp_path):
    with Server(tmp_path / "lab ü 2") as other:
        first_half(other)
        until(server.healthy)
        assert "a" not in server.sensors()


@pytest.mark.parametrize("flag", ["--port", "--mqtt-port"])
def test_a_port_in_use_is_named_with_its_flag(tmp_path, flag):
    ports = dict(zip(("--port", "--mqtt-port"), free_ports(2), strict=True))
    with socket.create_server(("127.0.0.1", ports[flag])):
        done = kinelive("serve", "--data-dir", tmp_path, *(word for pair in ports.items() for word in pair))
    assert done.returncode == 1
    assert done.stderr == f"kinelive: port {ports[flag]} is already in use: choose another with {flag}\n"


def serve_fails(folder, *flags):
    port, mqtt_port = free_ports(2)
    done = kinelive(
        "serve", "--no-browser", "--data-dir", folder, "--port", port, "--mqtt-port", mqtt_port, *flags
    )
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1, done.stderr
    return done.stderr


def test_a_data_folder_serves_one_server(server):
    assert "another server is using" in serve_fails(server.folder / "data")
    until(server.healthy)


def test_workers_share_the_sensors_and_a_single_one_carries_on_in_their_folder(tmp_path, undisturbed):
    async def shares(client):
        parts, whole = await queries._ask_all(client, queries.STATUS_SUBJECT)
        return [len(part["sensors"]) for part in parts] if whole else []

    def send(server, start, stop):
        with Device(server.mqtt_port) as device:
            for sensor in sensors:
                if start == 0:
                    device.send(sensor, "config", {"mass_kg": 60})
                device.stream(sensor, ACC[start:stop], t0=start / 100)
        return [totals(server.wait_for(sensor, samples=stop)) for sensor in sensors]

    sensors = [f"s{number}" for number in range(6)]
    with Server(tmp_path, flags=("--workers", 2)) as server:
        send(server, 0, 2000)
        until(lambda: len(counts := answer(server, shares)) == 2 and min(counts) > 0 and sum(counts) == 6)
        (killed := server.child("worker-2")).kill()
        send(server, 2000, 4000)
        until(lambda: server.child("worker-2").pid != killed.pid)
    with Server(tmp_path) as server:
        assert send(server, 4000, 6000) == [undisturbed] * 6


def test_a_newer_data_folder_is_left_untouched(tmp_path):
    (tmp_path / "kinelive.json").write_text('{"format": 2, "name": "x"}')
    assert "newer Kinelive" in serve_fails(tmp_path)


def test_a_broker_that_crashes_at_each_start_is_reported(tmp_path):
    (program := tmp_path / "crashing").write_text("#!/bin/sh\nulimit -c 0\nkill -ILL $$\n")
    program.chmod(0o755)
    assert "the broker cannot start" in serve_fails(tmp_path, "--nats-server", program)


def test_a_broker_that_is_too_old_is_named_before_it_touches_the_log(tmp_path):
    (program := tmp_path / "old").write_text("#!/bin/sh\necho 'nats-server: v2.9.10'\n")
    program.chmod(0o755)
    assert "v2.9.10, and the log needs 2.10 or later" in serve_fails(tmp_path, "--nats-server", program)
    assert list(tmp_path.iterdir()) == [program]


def test_the_installed_broker_passes_as_ones_own():
    assert find_server(find_server()) == find_server()


def test_a_reserved_port_goes_to_no_stranger_and_still_takes_our_server():
    with reserved() as port:
        with socket.socket() as stranger, pytest.raises(OSError, match="in use"):
            stranger.bind(("127.0.0.1", port))
        with socket.create_server(("127.0.0.1", port)):
            assert listening(port)


def test_a_broker_that_cannot_start_is_reported(tmp_path):
    (tmp_path / "log").write_text("a file where the log's folder belongs")
    assert "the broker cannot start" in serve_fails(tmp_path)
