"""The worker through steps of the clock, bursts, departures and damage to what it has stored."""

import json
import os
import time
from itertools import count

import msgspec
import numpy as np
import pytest
import zstandard

from ingest import packets
from ingest.block import Block
from ingest.transport import log, losses
from stream_core.live_view.display import Cursor
from stream_core.worker import buckets, queries
from stream_core.worker.checkpoint import CheckpointStore
from tests.servers import KINELIVE, Device, Server, answer, until
from tests.signals import simulated

ACC = simulated("walk 20, run 20").round(4)
# Runs in the worker alone. The file `step` holds from when, and by how much, its clock and the log's are off.
IN_THE_WORKER = """
import json, pathlib, sys, time

if sys.orig_argv[-1] == "worker":
    from ingest.transport import log
    from stream_core.worker import sensor_consumer

    here, real_time, entry, holds = pathlib.Path(__file__).parent, time.time, log._entry, log.holds

    def step():
        return json.loads((here / "step").read_text())

    def stepped(at):
        since, by_s = step()
        return at + by_s * (at >= since)

    async def holds_stepped(client, position, at=None):
        return await holds(client, position, at) or (at and await holds(client, position, at - step()[1]))

    def unload_if_idle(self, original=sensor_consumer.SensorConsumer.unload_if_idle):
        if self._unload.is_set():
            (here / f"unloaded-{self._key.sensor}").touch()
        return original(self)

    time.time, log.holds = lambda: stepped(real_time()), holds_stepped
    log._entry = lambda position, at, *rest: entry(position, stepped(at), *rest)
    sensor_consumer.UNLOAD_AFTER_S, sensor_consumer.SensorConsumer.unload_if_idle = 3.0, unload_if_idle
"""


class Altered(Server):
    """Its worker's clock can be stepped, and it unloads a sensor after 3 s."""

    def __init__(self, folder):
        (folder / "site").mkdir()
        (folder / "site/sitecustomize.py").write_text(IN_THE_WORKER)
        path = os.pathsep.join(filter(None, (str(folder / "site"), os.environ.get("PYTHONPATH"))))
        super().__init__(folder, program=("env", f"PYTHONPATH={path}", *KINELIVE))
        self.step(0)

    def step(self, by_s):
        (new := self.folder / "site/new").write_text(json.dumps([time.time(), by_s]))
        new.replace(self.folder / "site/step")

    def wait_until_unloaded(self, sensor):
        (note := self.folder / f"site/unloaded-{sensor}").unlink(missing_ok=True)
        until(note.exists)


@pytest.mark.parametrize("by_s", [-3600, 3600])
def test_a_step_of_the_clock_changes_no_duration_and_no_epoch(tmp_path, by_s):
    with Altered(tmp_path) as server, Device(server.mqtt_port) as device:
        for name in ("dead", "alive"):
            device.stream(name, ACC[:1000])
            device.results(name, "epoch", 2)
        server.step(by_s)
        starts = count(10)

        def sent_and_seen():
            device.stream("alive", ACC[:100], t0=next(starts))
            return (now := server.sensors())["alive"]["live"] and not now["dead"]["live"] and now

        assert until(sent_and_seen, every_s=0.3)["dead"]["silent_s"] < 120
        end_s = next(starts)
        device.stream("alive", ACC[:1000], t0=end_s + 1)  # behind a hole, so that only a flush gives them out
        server.wait_for("alive", duration_s=end_s + 11)
        device.results("alive", "window", end_s + 10)  # its last
        server.child("worker").kill()
        device.stream("alive", ACC[:1000], t0=end_s + 11)
        device.stream("new", ACC[:500])
        expected = list(range(0, end_s + 17, 5))
        assert [row["t_s"] for row in device.results("alive", "epoch", len(expected))] == expected
        assert device.results("new", "epoch", 1)[0]["t_s"] == 0
        server.wait_for("alive", live=False)


def test_a_sensor_that_has_left_is_unloaded_and_comes_back_exactly(tmp_path):
    with Altered(tmp_path) as server, Device(server.mqtt_port) as device:
        device.stream("stays", ACC)
        device.stream("leaves", ACC[:2300])
        before = server.wait_for("leaves", samples=2300, live=False)
        details = answer(server, queries.view, Cursor("leaves"))["details"]
        server.wait_until_unloaded("leaves")
        after = server.sensors()["leaves"]
        assert after == before | {"silent_s": after["silent_s"]}
        assert after["silent_s"] > before["silent_s"]
        assert {each.sensor for each in answer(server, queries.segments)} == {"stays", "leaves"}
        assert until(lambda: answer(server, queries.view, Cursor("leaves")).get("details")) == details
        server.wait_until_unloaded("leaves")
        device.stream("leaves", ACC[2300:], t0=23.0)
        assert device.results("leaves", "epoch", 8) == device.results("stays", "epoch", 8)


def test_the_server_stays_ready_through_a_burst_and_the_sensor_says_that_it_is_behind(server):
    acc = np.tile(ACC, (5, 1))

    async def burst(client):
        for seq in range(15):
            packet = packets.encode_binary(Block(seq * 200.0, 100, {"acc": acc}, seq=seq))
            await log.append(client, "kinelive/in/burst/raw", packet)

    with server.paused("worker"):
        server.ask(burst)
    seen = []

    def worked_off():
        status = answer(server, queries.status)
        seen.extend((status["ready"], row) for row in status["sensors"] if row["sensor"] == "burst")
        return seen and seen[-1][1]["samples"] == 15 * len(acc)

    until(worked_off, 120)
    assert {(ready, row["behind"] > 0, row["lag_s"] > 0) for ready, row in seen[:-1]} == {(True, True, True)}
    assert server.wait_for("burst", behind=0, lag_s=0)


async def saved_samples(client, name):
    (key,) = (key for key in await log.entry_counts(client) if key.sensor == name)
    found = await (await CheckpointStore.open(client, "")).load(key)
    return found and found.sensor.status(0)["samples"]


def test_an_upgrade_keeps_the_totals_and_what_cannot_be_read_is_reported_kept_and_rebuilt(tmp_path):
    later = zstandard.compress(msgspec.msgpack.encode({"format": 99}))
    spoilt = {"whole": None, "damaged": b"\x28\xb5\x2f\xfd not a snapshot", "later": later}

    async def upgrade(client):
        bucket = await buckets.open_bucket(client, buckets.CHECKPOINTS)
        for name, content in spoilt.items():
            key = f"sensor.{buckets.key_for(name)}"
            await bucket.put(key, bytes(32) + (await bucket.get(key)).value[32:])  # signed by other code
            if content is not None:
                await bucket.put(f"{key}-snapshot", content)
        await client.jetstream().purge_stream(log.STREAM, subject="log.*.whole.raw")

    async def kept(client):
        bucket = await buckets.open_bucket(client, buckets.CHECKPOINTS)
        return {(await bucket.get(key)).value for key in await bucket.keys() if "-unread-" in key}

    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        for name in spoilt:
            device.send(name, "config", {"mass_kg": 70})
            device.stream(name, ACC[:2300])
        for name in spoilt:
            server.wait_for(name, samples=2300)
            until(lambda name=name: answer(server, saved_samples, name) == 2300, every_s=0.5)
        before = server.sensors()
        with server.paused("worker") as worker:
            server.ask(upgrade)
            worker.kill()
        for name in spoilt:
            device.stream(name, ACC[2300:], t0=23.0)
        for name in spoilt:
            status = server.wait_for(name, samples=4000, duration_s=40)
            assert (status["started_at"], status["mvpa_min"]) == (before[name]["started_at"], 40 / 60)
            assert [row["t_s"] for row in device.results(name, "epoch", 8)] == list(range(0, 40, 5))
        assert answer(server, kept) == {spoilt["damaged"], later}
        until(lambda: sum("totals of" in loss.text for loss in losses.current(tmp_path / "data")) == 2)
    assert "totals of 'damaged' cannot be read (it is damaged" in server.output()
    assert "totals of 'later' cannot be read (a later release" in server.output()
    assert "'whole'" not in server.output()
