"""Kills, floods and a full disk."""

import asyncio
import json
import time

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import kinelive as api
from ingest import log, packets, rescue
from ingest.block import Block
from ingest.entry import Entry
from stream_core.service import buckets
from stream_core.service.progress import Progress
from tests import chaos
from tests.servers import Device, Server, gone, listening, until
from tests.signals import simulated

ACC = simulated("walk 10, run 10")


def test_killing_each_part_loses_nothing_and_counts_nothing_twice(tmp_path):
    assert set(chaos.run(tmp_path, chaos.VICTIMS, seed=7)) == set(chaos.VICTIMS)


def test_a_listener_hears_each_epoch_once_though_worker_and_bridge_are_killed(tmp_path, mosquitto_program):
    recoveries = chaos.run(tmp_path, ("worker", "worker", "bridge"), seed=3, mosquitto=mosquitto_program)
    assert len(recoveries["worker"]) == 2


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


def test_what_was_acknowledged_but_not_yet_logged_is_recovered(tmp_path):
    async def lose_the_last_three(client):
        last = await log.last_position(client, "a")
        for position in range(last - 2, last + 1):
            await client.jetstream().delete_msg(log.STREAM, position)
        await asyncio.sleep(rescue.HOLD_S)
        await log.append(client, "kinelive/in/b/config", b"{}")  # as late as the copies of a killed rescue

    with Server(tmp_path) as server:
        (worker := server.child("worker")).suspend()
        (keeper := server.child("broker")).suspend()  # or it would let go of them, if we are slow
        with Device(server.mqtt_port) as device:
            device.send("a", "reset", {})
            device.stream("a", ACC)
        server.ask(lose_the_last_three)
        for process in (server.child("nats-server"), keeper, worker):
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
        (shelf,) = (shelf for shelf in await log.shelves(client) if shelf.sensor == "b")
        last = Entry(await log.last_position(client, shelf), time.time(), "b", "raw", b"")
        await (await Progress.open(client, "")).note_published(shelf, last)
        await client.jetstream().purge_stream(buckets.stream(buckets.LEASES))

    with Device(abused.mqtt_port) as device:
        device.stream("b", ACC[:700])
        device.results("b", "epoch", 1)
        (worker := abused.child("worker")).suspend()
        device.stream("b", ACC[700:1200], t0=7.0)
        time.sleep(buckets.LEASE_S)
        abused.ask(stand_in)
        worker.resume()
        device.stream("b", ACC[1200:], t0=12.0)
        assert [row["t_s"] for row in device.results("b", "epoch", 3)] == [0, 10, 15]


@pytest.mark.parametrize("size", [10, 40_000])
def test_a_flood_waits_while_other_sensors_stay_live(server, device, size):
    flooder, acc = f"flood-{size}", np.tile(ACC, (20, 1))[:size]
    count = 2_400_000 // size if size > 10 else 60_000

    async def flood(client):
        for seq in range(count):
            packet = packets.encode_binary(Block(seq * size / 100, 100, acc, seq=seq))
            await client.publish(f"kinelive.in.{flooder}.raw", packet)
            if seq % 1000 == 0:
                await client.flush(60)
        await client.flush(60)

    async def drain(client):
        await client.jetstream().purge_stream(log.STREAM, subject=f"log.*.{flooder}.*")

    server.ask(flood)
    until(lambda: server.sensors().get(flooder, {}).get("samples"))
    quiet = [f"quiet-{size}-{number}" for number in range(16)]  # so that some share its partition
    for name in quiet:
        device.stream(name, ACC[:500], size=50)
    for name in quiet:
        assert device.results(name, "epoch", 1) == api.analyze(ACC[:500], fs_hz=100).epochs
    assert 0 < server.sensors()[flooder]["samples"] < count * size
    server.ask(drain)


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
        status, body = server.get("/healthz")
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

    def scraped():
        families = text_string_to_metric_families(server.get("/metrics")[1].decode())
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    until(lambda: scraped()["kinelive_up", "recorder"])
    values = scraped()
    assert values["kinelive_sensor_samples_total", name] == 200
    assert values["kinelive_sensor_rejected_total", name] == 1
    assert values["kinelive_sensor_faults_total", "duplicates", name] == 1
    assert values["kinelive_dropped_total", "turned_away", "worker"] == 0
    assert values[("kinelive_workers",)] == values["kinelive_up", "log"] == 1
