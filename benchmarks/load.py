"""Many sensors through a real server, each on its own MQTT connection: 100 Hz in 10 packets/s, at QoS 1."""

import json
import socket
import struct
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import cycle
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho
import psutil

from simulators.wearer import Accelerometer, Wearer
from tests.servers import Server, until

GENERATOR = "generator"
PACKETS_PER_S, _FS_HZ, _EPOCH_S = 10, 100, 5
_SITES = ("hip", "lumbar", "wrist", "thigh")
_WEARER = {"mass_kg": 70, "height_cm": 175, "speed_kmh": 11}


class Load(NamedTuple):
    """What a load came to. CPU and memory are by process."""

    sensors: int
    whole: bool  # every sample arrived, and every epoch once
    p99_s: float
    at_first_s: float  # the longest delay of the warm-up
    cores: dict[str, float]
    peak_mb: dict[str, float]
    bytes_per_s: float  # between all processes, with the sensors' own

    @property
    def cores_each(self) -> float:
        """For one sensor, of the whole server."""
        return _of_server(self.cores) / self.sensors

    def __str__(self) -> str:
        shares = ", ".join(
            f"{name} {cores:.3f}" for name, cores in sorted(self.cores.items()) if cores >= 0.001
        )
        return (
            f"{self.sensors} sensors: {'no loss' if self.whole else 'NOT WHOLE'}, p99 {self.p99_s:.2f} s "
            f"({self.at_first_s:.1f} s at worst in the warm-up), {_of_server(self.peak_mb):.0f} MB, "
            f"{100 * self.cores_each:.3f} % of a core each. Cores: {shares}"
        )


def _of_server(by_process: dict[str, float]) -> float:
    return sum(by_process.values()) - by_process[GENERATOR]


class _Sensor:
    """The least of an MQTT client, since a real one would take much of the machine."""

    def __init__(self, port: int, name: str) -> None:
        self._name, self._number = name, 0
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._send(0x10, _text("MQTT") + bytes([4, 2, 0, 0]) + _text(name))  # 3.1.1, clean, no keep-alive
        assert self.socket.recv(4, socket.MSG_WAITALL) == bytes([0x20, 2, 0, 0]), "the broker refused it"

    def publish(self, kind: str, payload: bytes) -> None:
        self._number += 1
        self._send(
            0x32, _text(f"kinelive/in/{self._name}/{kind}") + struct.pack(">H", self._number) + payload
        )
        if self._number % 100 == 0:  # the acknowledgements, of which one is surely there
            self.socket.recv(4096)

    def _send(self, header: int, body: bytes) -> None:
        high, low = divmod(len(body), 128)
        self.socket.sendall(bytes([header, low | 128, high] if high else [header, low]) + body)


class _Group:
    """Sensors that start together, so that all their epochs end in the same tenth of a second."""

    def __init__(self, server: Server, held: ExitStack, prefix: str, sensors: int, seconds: int) -> None:
        self._server, self._seconds, self._packets = server, seconds, _packets(seconds)
        self._names = [f"{prefix}{number}" for number in range(sensors)]
        self.heard: list[tuple[str, float, float]] = []  # each epoch's topic, its end, and when it came
        listener = paho.Client(paho.CallbackAPIVersion.VERSION2)
        listener.on_message = self._note_epoch
        listener.connect("127.0.0.1", server.mqtt_port)
        listener.subscribe("kinelive/out/+/epoch")
        listener.loop_start()
        held.callback(listener.loop_stop)
        held.callback(listener.disconnect)
        self._sensors = [_Sensor(server.mqtt_port, name) for name in self._names]
        for sensor, site in zip(self._sensors, cycle(_SITES)):
            held.enter_context(sensor.socket)
            sensor.publish("config", json.dumps(_WEARER | {"site": site}).encode())
        time.sleep(3)  # for the roles that start last

    def send(self, seq: int) -> None:
        for sensor, packets in zip(self._sensors, cycle(self._packets)):
            sensor.publish("raw", packets[seq])

    def wait_for_epochs(self, until_s: int) -> None:
        with suppress(AssertionError):
            until(lambda: len(self.heard) >= len(self._names) * (until_s // _EPOCH_S), 180, 0.01)

    def is_whole(self) -> bool:
        """Whether every sample arrived, and every epoch once."""
        status, epochs = self._server.sensors(), len(self._names) * (self._seconds // _EPOCH_S)
        counted = all(status[name]["samples"] == _FS_HZ * self._seconds for name in self._names)
        return counted and len(self.heard) == len({each[:2] for each in self.heard}) == epochs

    def _note_epoch(self, _client, _data, message) -> None:
        self.heard.append((message.topic, json.loads(message.payload)["t_s"] + _EPOCH_S, time.monotonic()))


def measure(server: Server, sensors: int, seconds: int, warm_up_s: int = 10) -> Load:
    """In real time. CPU, bytes and p99 count from the end of the warm-up, and losses throughout."""
    whole_s, peak_mb = warm_up_s + seconds, Counter()
    with ExitStack() as held:
        group, started = _Group(server, held, "s", sensors, whole_s), time.monotonic()
        for seq in range(PACKETS_PER_S * whole_s):
            if seq == PACKETS_PER_S * warm_up_s:
                group.wait_for_epochs(warm_up_s - _EPOCH_S)  # or else a backlog would count as later CPU
                before, bytes_before = cpu_s(server), _loopback_bytes()
            if seq % 100 == 75:
                peak_mb |= {name: each.memory_info().rss / 1e6 for name, each in _processes(server).items()}
            time.sleep(max(started + (seq + 1) / PACKETS_PER_S - time.monotonic(), 0))
            group.send(seq)
        group.wait_for_epochs(whole_s)
        cores = {name: (used_s - before.get(name, 0)) / seconds for name, used_s in cpu_s(server).items()}
        sent, whole = (_loopback_bytes() - bytes_before) / seconds, group.is_whole()
    ends_s, delays_s = np.array([(end_s, at - started - end_s) for _, end_s, at in group.heard]).T
    p99_s, at_first_s = np.percentile(delays_s[ends_s > warm_up_s], 99), delays_s[ends_s <= warm_up_s].max()
    return Load(sensors, whole, float(p99_s), float(at_first_s), cores, dict(peak_mb), sent)


def throughput(server: Server, sensors: int, seconds: int) -> float:
    """Seconds of signal that a server works off in one second, when all come as fast as it takes them."""
    with ExitStack() as held:
        group, started = _Group(server, held, "fast", sensors, seconds), time.monotonic()
        for seq in range(PACKETS_PER_S * seconds):
            group.send(seq)
        group.wait_for_epochs(seconds)
        took_s = time.monotonic() - started
        assert group.is_whole(), "samples or epochs were lost"
    return sensors * seconds / took_s


def cpu_s(server: Server) -> dict[str, float]:
    return {name: sum(process.cpu_times()[:2]) for name, process in _processes(server).items()}


def _loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def _packets(seconds: int) -> list[list[bytes]]:
    """For each site, of a wearer who walks and then runs."""
    wearer, count = Wearer(f"walk {seconds / 4}, run {3 * seconds / 4}"), PACKETS_PER_S * seconds
    recorded = (wearer.record(Accelerometer(site, _FS_HZ)).round(4)[: _FS_HZ * seconds] for site in _SITES)
    return [
        [
            json.dumps({"t": seq / PACKETS_PER_S, "fs": _FS_HZ, "seq": seq, "acc": part.tolist()}).encode()
            for seq, part in enumerate(np.split(acc, count))
        ]
        for acc in recorded
    ]


def _processes(server: Server) -> dict[str, psutil.Process]:
    children = server.of_children(
        lambda child: child.cmdline()[-1] if "-m" in child.cmdline() else child.name()
    )
    named = {name: child for child, name in children.items()}
    return named | {"parent": psutil.Process(server.process.pid), GENERATOR: psutil.Process()}


def _text(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()
