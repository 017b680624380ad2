"""The worker's memory once 500 sensors have come and gone, and whether one comes back whole."""

import tempfile
import time
from pathlib import Path

from ingest import packets
from ingest.block import Block
from simulators.wearer import Accelerometer, Wearer
from stream_core.worker.sensor_consumer import UNLOAD_AFTER_S
from tests.servers import Device, Server, until


def run(sensors: int = 500, seconds: int = 20) -> None:
    acc = Wearer(f"run {seconds + 5}").record(Accelerometer("hip", 100)).round(4)
    packet = packets.encode_binary(Block(0.0, 100, {"acc": acc[: 100 * seconds]}))
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), flags=("--workers", 1)) as server:
        worker, peak_mb = server.child("worker"), 0.0
        print(f"the worker without sensors: {worker.memory_info().rss / 1e6:.0f} MB", flush=True)

        def all_counted() -> bool:
            nonlocal peak_mb
            peak_mb = max(peak_mb, worker.memory_info().rss / 1e6)
            return sum(row["samples"] for row in server.sensors().values()) == sensors * 100 * seconds

        with Device(server.mqtt_port) as device:
            for number in range(sensors):
                device.send(f"s{number}", "raw", packet)
        until(all_counted, 1800, every_s=3)
        time.sleep(UNLOAD_AFTER_S + 15)
        whole_mb = sum(server.of_children(lambda child: child.memory_info().rss).values()) / 1e6
        print(
            f"{sensors} sensors of {seconds} s: {peak_mb:.0f} MB at most, and "
            f"{worker.memory_info().rss / 1e6:.0f} MB once they have left ({whole_mb:.0f} MB for all roles)",
            flush=True,
        )
        with Device(server.mqtt_port) as device:
            device.stream("s0", acc[100 * seconds : 100 * (seconds + 5)], t0=seconds)
        server.wait_for("s0", samples=100 * (seconds + 5), duration_s=seconds + 5)
        print("one that returns has all its samples")
