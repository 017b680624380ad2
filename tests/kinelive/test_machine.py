"""The number of workers that a server chooses by itself."""

import os
from itertools import count
from types import SimpleNamespace

import psutil
import pytest

from kinelive.server import machine
from stream_core.worker import queries
from stream_core.worker.service import SENSORS_PER_WORKER
from tests.servers import Device, Server, answer, until
from tests.signals import still

GB = 10**9


@pytest.mark.parametrize(
    ("cores", "memory", "groups", "files", "expected"),
    [
        (8, 32 * GB, None, {}, 8),
        (64, 256 * GB, None, {}, 16),
        (8, 4 * GB, None, {}, 2),
        (4, 1 * GB, None, {}, 1),
        (8, 32 * GB, "0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 8),
        (8, 32 * GB, "0::/", {"cpu.max": "250000 100000"}, 3),
        (8, 32 * GB, "0::/lab/kinelive", {"lab/memory.max": 2 * GB, "lab/kinelive/memory.max": "max"}, 2),
        (8, 32 * GB, "3:cpu:/x", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        (8, 32 * GB, "3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 8),
        (8, 32 * GB, "4:memory:/", {"memory/memory.limit_in_bytes": GB}, 1),
    ],
)
def test_the_limit_follows_cores_memory_and_control_groups(
    tmp_path, monkeypatch, cores, memory, groups, files, expected
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=memory))
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.most_workers(tmp_path) == expected


@pytest.mark.skipif(machine.most_workers() < 2, reason="this machine has room for one worker")
def test_a_second_worker_comes_with_many_live_sensors_and_not_with_a_few(tmp_path):
    names, acc, seconds = [f"s{number}" for number in range(SENSORS_PER_WORKER + 30)], still(0.1), count()

    def send_to_all():
        packet = {"t": next(seconds) / 10, "fs": 100, "acc": acc.tolist()}
        for name in names:
            device.send(name, "raw", packet, qos=int(name == names[-1]))

    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        device.stream("first", still(3))
        server.wait_for("first", live=False)
        assert "worker-2" not in server.roles()
        until(lambda: send_to_all() or "worker-2" in server.roles(), every_s=0.5)
        until(lambda: send_to_all() or answer(server, queries.status)["workers"] == 2, 240, 1)
        expected = dict.fromkeys(names, 10 * next(seconds)) | {"first": 300}
        until(lambda: {name: row["samples"] for name, row in server.sensors().items()} == expected, every_s=1)
