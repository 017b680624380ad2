"""Kills, floods and a full disk."""

import asyncio
import json
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

import kinelive as api
from ingest import packets
from ingest.block import Block
from ingest.entry import Entry
from ingest.transport import ack_recovery, log
from stream_core.worker import buckets
from stream_core.worker.checkpoint import CheckpointStore
from tests import chaos
from tests.servers import Device, Server, answer, gone, listening, until
from tests.signals import simulated

ACC = simulated("walk 10, run 10")


def test_killing_each_part_loses_nothing_and_counts_nothing_twice(tmp_path):
    assert set(chaos.run(tmp_path, chaos.VICTIMS, seed=7, pace=10)) == set(chaos.VICTIMS)


def test_a_listener_hears_each_epoch_once_though_worker_and_bridge_are_killed(tmp_path, mosquitto_program):
    recoveries = chaos.run(
        tmp_path, ("worker", "worker", "bridge"), seed=3, pace=10, mosquitto=mosquitto_program
    )
    assert len(recoveries["worker"]) == 2


def test_a_full_disk_sleep_and_a_set_clock_leave_totals_and_stages_right(tmp_path):
    faults = list(chaos.possible(chaos.OF_THE_MACHINE))  # mounting takes root
    assert set(chaos.run(tmp_path, faults, seed=2)) == set(faults)


def test_a_server_starts_at_once_after_only_its_parent_was_killed(tmp_path):
    with Server(tmp_path) as server:
        with Device(server.mqtt_port) as device:
            device.stream("a", ACC)
        orphans = server.children()
        server.process.kill()
        server.process.wait()
        server.launch()
        until(lambda: all(map(gone, orphans)) and server.healthy())
        server.wait_for("a", samples=len(ACC))


def test_kills_before_the_server_is_healthy_are_no_failure_to_start(tmp_path):
    server = Server(tmp_path)
    server.launch()
    try:
        with server.paused("worker"):
            for _ in range(4):
                broker = server.child("nats-server")
                with suppress(psutil.NoSuchProcess):  # the first of each two ends by itself
                    broker.kill()
                until(lambda broker=broker: gone(broker))
        until(server.healthy)
        with Device(server.mqtt_port) as device:
            device.stream("a", ACC)
        server.wait_for("a", samples=len(ACC))
    finally:
        server.__exit__()


def test_a_sensor_in_use_recovers_before_those_of_earlier_days(tmp_path):
    old = [f"old-{number}" for number in range(100)]

    async def fill(client):
        for sensor in ("woken", *old):
            for seq in range(3):
                packet = packets.encode_binary(Block(20 * seq, 100, {"acc": ACC}, seq=seq))
                await log.append(client, f"kinelive/in/{sensor}/raw", packet)

    def first_heard():
        return [topic.split("/")[2] for topic in list(device.received) if topic.endswith("/epoch")]

    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        with server.paused("worker") as worker:
            server.ask(fill)
            worker.kill()
        until(lambda: device.received, every_s=0.005)
        with server.paused("worker"):
            device.stream("woken", ACC[:500], t0=60.0, size=500)
        heard = until(lambda: "woken" in (names := first_heard()) and len(names) > 8 and names)
        assert heard[0] in old[-4:]
        assert set(heard[: heard.index("woken")]).isdisjoint(old[:8])


def test_a_silent_sensor_is_saved_and_its_silence_goes_on_counting(server, device):
    async def saved(client):
        (key,) = (key for key in await log.entry_counts(client) if key.sensor == "brief")
        found = await (await CheckpointStore.open(client, "")).load(key)
        return found and found[0].status(0)["samples"]

    device.stream("brief", ACC[:300])
    before = server.wait_for("brief", samples=300, live=False)
    after = until(lambda: (now := server.sensors()["brief"])["silent_s"] > before["silent_s"] + 0.5 and now)
    assert after == before | {"silent_s": after["silent_s"]}
    until(lambda: answer(server, saved) == 300)
    device.stream("brief", ACC[300:400], t0=3.0)
    server.wait_for("brief", samples=400)


def test_what_was_acknowledged_but_not_yet_logged_is_recovered(tmp_path):
    async def lose_the_last_three(client):
        last = await log.last_position(client, "a")
        for position in range(last - 2, last + 1):
            await client.jetstream().delete_msg(log.STREAM, position)
        await asyncio.sleep(ack_recovery.BACKUP_S)
        await log.append(client, "kinelive/in/b/config", b"{}")  # as late as the copies of a killed recovery

    with Server(tmp_path) as server:
        (worker := server.child("worker")).suspend()
        (broker_role := server.child("broker")).suspend()  # or it would let go of them, if we are slow
        with Device(server.mqtt_port) as device:
            device.send("a", "reset", {})
            device.stream("a", ACC)
        server.ask(lose_the_last_three)
        for process in (server.child("nats-server"), broker_role, worker):
            process.kill()
        status = server.wait_for("a", samples=len(ACC))
        assert status["stream"]["duplicates"] == 0
        assert "Recovered 3 messages" in server.output()


@pytest.fixture(scope="module")
def abused(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("abused")) as server:
        yield server


def test_a_failed_write_restarts_the_broker_and_loses_nothing(abused):
    with Device(abused.mqtt_port) as device:
        device.stream("a", ACC[:1500], qos=0)  # so that the log's file is longer than the MQTT stream's
        abused.wait_for("a", samples=1500)
        (broker := abused.child("nats-server")).rlimit(psutil.RLIMIT_FSIZE, (50_000, 50_000))
        device.stream("a", ACC[1500:], t0=15.0)
        status = abused.wait_for("a", samples=len(ACC))
    assert (gone(broker), status["stream"]["gaps"]) == (True, 0)
    assert "The log cannot be written" in abused.output()


def test_a_worker_that_stood_still_repeats_nothing_that_another_has_published(abused):
    async def stand_in(client):
        """What a worker leaves that has taken over, published, and gone again."""
        (key,) = (key for key in await log.entry_counts(client) if key.sensor == "b")
        last = Entry(await log.last_position(client, key), time.time(), "b", "raw", b"")
        await (await CheckpointStore.open(client, "")).note_published(key, last)
        await client.jetstream().purge_stream(buckets.stream(buckets.LEASES))

    with Device(abused.mqtt_port) as device:
        device.stream("b", ACC[:700])
        device.results("b", "window", 7)  # its last: none may be left in its buffer
        with abused.paused("worker"):
            device.stream("b", ACC[700:1200], t0=7.0)
            time.sleep(buckets.LEASE_S)  # by its own clock, it can no longer be sure of its lease
            answer(abused, stand_in)
        device.stream("b", ACC[1200:], t0=12.0)
        assert [row["t_s"] for row in device.results("b", "epoch", 3)] == [0, 10, 15]


@pytest.mark.parametrize("size", [10, 40_000])
def test_a_flood_waits_while_other_sensors_stay_live(server, device, size):
    flooder, acc = f"flood-{size}", np.tile(ACC, (20, 1))[:size]
    count = 2_400_000 // size if size > 10 else 60_000

    async def flood(client):
        for seq in range(count):
            packet = packets.encode_binary(Block(seq * size / 100, 100, {"acc": acc}, seq=seq))
            await client.publish(f"kinelive.in.{flooder}.raw", packet)
            if seq % 1000 == 0:
                await client.flush(60)
        await client.flush(60)

    async def drain(client):
        await client.jetstream().purge_stream(log.STREAM, subject=f"log.*.{flooder}.*")

    quiet = [f"quiet-{size}-{number}" for number in range(16)]  # so that some share its partition
    expected = api.analyze(ACC[:500], fs_hz=100).epochs
    with server.paused("worker"):  # so that the backlog does not depend on who is faster
        server.ask(flood)
    until(lambda: server.sensors().get(flooder, {}).get("samples"))
    with server.paused("worker"):
        for name in quiet:
            device.stream(name, ACC[:500], size=50)
    for name in quiet:
        assert device.results(name, "epoch", 1) == expected
    assert 0 < server.sensors()[flooder]["samples"] < count * size
    answer(server, drain)


def test_a_full_disk_shuts_sensors_out_until_there_is_room(tmp_path, monkeypatch):
    (free := tmp_path / "free").write_text(str(10**12))
    (tmp_path / "sitecustomize.py").write_text(
        f"import shutil, pathlib\nfree = pathlib.Path({str(free)!r})\n"
        "shutil.disk_usage = lambda _: shutil._ntuple_diskusage(10**13, 0, int(free.read_text() or 0))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        stream = chaos.Stream(device, pace=10)
        stream.start()
        until(lambda: server.sensors().get(chaos.SENSOR, {}).get("samples"))
        free.write_text("1000")
        until(lambda: not listening(server.mqtt_port))
        status, body = until(lambda: (reply := server.get("/healthz"))[0] and reply)
        assert (status, "The disk is full" in json.loads(body)["error"]) == (503, True)
        sent = stream.samples
        until(lambda: stream.samples > sent + 500)
        free.write_text(str(10**12))
        expected = stream.finish().summary
        assert server.wait_for(chaos.SENSOR, samples=stream.samples)["kcal"] == expected["kcal"]
    assert "The disk is full" in server.output()


def test_prometheus_sees_samples_faults_and_drops(server, device):
    name = 'a"b\\c'
    device.stream(name, ACC[:200])
    device.stream(name, ACC[:100])
    device.send(name, "raw", b"nonsense")
    server.wait_for(name, rejected=1)

    def whole():
        values = server.metrics()
        return all(values["kinelive_up", part] for part in ("log", "workers", "recorder")) and values

    values = until(whole)
    assert values["kinelive_sensor_samples_total", name] == 200
    assert values["kinelive_sensor_rejected_total", name] == 1
    assert values["kinelive_sensor_faults_total", "duplicates", name] == 1
    assert values["kinelive_dropped_total", "turned_away", "worker"] == 0
    assert values[("kinelive_workers",)] == values["kinelive_up", "log"] == 1
