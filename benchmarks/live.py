"""Many sensors through a real server, each on its own MQTT connection: 100 Hz in 10 packets/s, at QoS 1."""

import json
import selectors
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho
import psutil

from simulators.wearer import Accelerometer, Wearer
from tests.servers import Server, until

_SITES = ("hip", "lumbar", "wrist", "thigh")
_LATE_S, _MOST_MB = 1.5, 1000


class Load(NamedTuple):
    whole: bool  # every sample arrived, and every epoch once
    p99_s: float
    peak_mb: float
    cores: dict[str, float]


def run() -> None:
    for workers in (1, 2):
        print(f"ceiling with --workers {workers}, in steps of 50: {_ceiling(workers)} sensors")


def _ceiling(workers: int) -> int:
    ceiling = 0
    for sensors in count(100, 50):
        load = measure(sensors, 120 if sensors == 100 else 40, workers)
        shares = ", ".join(f"{name} {cores:.2f}" for name, cores in load.cores.items() if cores >= 0.005)
        print(
            f"{sensors} sensors: {'no loss' if load.whole else 'NOT WHOLE'}, p99 {load.p99_s:.2f} s (at most "
            f"{_LATE_S}), {load.peak_mb:.0f} MB (at most {_MOST_MB} for 100), "
            f"{100 * sum(load.cores.values()) / sensors:.2f} % of a core each. Cores: {shares}",
            flush=True,
        )
        if not load.whole or load.p99_s > _LATE_S:
            break
        ceiling = sensors
    return ceiling


def measure(sensors: int, seconds: int, workers: int) -> Load:
    """All epochs end in the same tenth of a second, as when a group starts together."""
    wearer = Wearer(f"walk {seconds / 4}, run {3 * seconds / 4}")
    recorded = (wearer.record(Accelerometer(site, 100)).round(4)[: 100 * seconds] for site in _SITES)
    packets = [[json.dumps(part.tolist()) for part in np.split(acc, 10 * seconds)] for acc in recorded]
    delays, heard, peak_mb = [], Counter(), 0.0

    def on_epoch(_client, _data, message) -> None:
        t_s = json.loads(message.payload)["t_s"]
        delays.append(time.monotonic() - (started + t_s + 5))
        heard[message.topic, t_s] += 1

    flags = "--workers", workers
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), flags=flags) as server:
        sockets = selectors.DefaultSelector()
        listener, *clients = (_connected(server.mqtt_port, sockets) for _ in range(sensors + 1))
        listener.on_message = on_epoch
        listener.subscribe("kinelive/out/+/epoch")
        for number, client in enumerate(clients):
            settings = {
                "site": _SITES[number % len(_SITES)],
                "mass_kg": 70,
                "height_cm": 175,
                "speed_kmh": 11,
            }
            client.publish(f"kinelive/in/s{number}/config", json.dumps(settings), 1)
        _listen(sockets, time.monotonic() + 5)  # for the roles that start last
        processes = {
            _name(process): process for process in (psutil.Process(server.process.pid), *server.children())
        }
        processes["generator"] = psutil.Process()
        before, started = {name: _cpu_s(process) for name, process in processes.items()}, time.monotonic()
        for seq in range(10 * seconds):
            _listen(sockets, started + (seq + 1) / 10)
            for number, client in enumerate(clients):
                acc = packets[number % len(_SITES)][seq]
                packet = f'{{"t": {seq / 10}, "fs": 100, "seq": {seq}, "acc": {acc}}}'
                client.publish(f"kinelive/in/s{number}/raw", packet, 1)
            if seq % 50 == 25:
                peak_mb = max(peak_mb, sum(p.memory_info().rss for p in processes.values()) / 1e6)
        cores = {name: (_cpu_s(process) - before[name]) / seconds for name, process in processes.items()}
        with suppress(AssertionError):
            until(
                lambda: _listen(sockets, time.monotonic() + 0.1) or len(delays) >= sensors * seconds // 5,
                120,
                0,
            )
        samples = [status["samples"] for status in server.sensors().values()]
    whole = samples == [100 * seconds] * sensors and list(heard.values()) == [1] * (sensors * seconds // 5)
    return Load(whole, float(np.percentile(delays, 99)), peak_mb, cores)


def _connected(port: int, sockets: selectors.BaseSelector) -> paho.Client:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=0)
    sockets.register(client.socket(), selectors.EVENT_READ, client)
    return client


def _listen(sockets: selectors.BaseSelector, until_s: float) -> None:
    while True:
        for key, _ in sockets.select(max(until_s - time.monotonic(), 0)):
            key.data.loop_read()
        if time.monotonic() >= until_s:
            return


def _name(process: psutil.Process) -> str:
    words = process.cmdline()
    return words[-1] if "kinelive.server.child" in words else "parent" if "serve" in words else "nats-server"


def _cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])
