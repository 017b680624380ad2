"""Many sensors through a real server, each on its own MQTT connection: 100 Hz in 10 packets/s, at QoS 1."""

import json
import socket
import struct
import time
from collections import Counter
from contextlib import ExitStack, suppress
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
    cores: dict[str, float]
    peak_mb: dict[str, float]
    packet_bytes: float

    @property
    def server_cores(self) -> float:
        return sum(self.cores.values()) - self.cores[GENERATOR]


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


def measure(server: Server, sensors: int, seconds: int, warm_up_s: int = 10) -> Load:
    """All epochs end in the same tenth of a second, as when a group starts together.

    CPU and delay count from the end of the warm-up. Losses count throughout.
    """
    whole_s, delays, heard, peak_mb = warm_up_s + seconds, [], Counter(), Counter()
    packets = _packets(whole_s)

    def on_epoch(_client, _data, message) -> None:
        t_s = json.loads(message.payload)["t_s"]
        heard[message.topic, t_s] += 1
        if t_s >= warm_up_s:
            delays.append(time.monotonic() - (started + t_s + _EPOCH_S))

    with ExitStack() as held:
        listener = paho.Client(paho.CallbackAPIVersion.VERSION2)
        listener.on_message = on_epoch
        listener.connect("127.0.0.1", server.mqtt_port)
        listener.subscribe("kinelive/out/+/epoch")
        listener.loop_start()
        held.callback(listener.loop_stop)
        held.callback(listener.disconnect)
        senders = [_Sensor(server.mqtt_port, f"s{number}") for number in range(sensors)]
        for number, sender in enumerate(senders):
            held.enter_context(sender.socket)
            sender.publish("config", json.dumps(_WEARER | {"site": _SITES[number % len(_SITES)]}).encode())
        time.sleep(3)  # for the roles that start last
        started = time.monotonic()
        for seq in range(PACKETS_PER_S * whole_s):
            if seq == PACKETS_PER_S * warm_up_s:
                before = cpu_s(server)
            if seq % 100 == 25:
                peak_mb |= {name: each.memory_info().rss / 1e6 for name, each in _processes(server).items()}
            time.sleep(max(started + (seq + 1) / PACKETS_PER_S - time.monotonic(), 0))
            for number, sender in enumerate(senders):
                sender.publish("raw", packets[number % len(_SITES)][seq])
        epochs = sensors * whole_s // _EPOCH_S
        with suppress(AssertionError):
            until(lambda: heard.total() >= epochs, 120)
        cores = {name: (used_s - before.get(name, 0)) / seconds for name, used_s in cpu_s(server).items()}
        samples = [status["samples"] for status in server.sensors().values()]
    whole = samples == [_FS_HZ * whole_s] * sensors and list(heard.values()) == [1] * epochs
    size = float(np.mean([len(packet) for of_site in packets for packet in of_site]))
    return Load(sensors, whole, float(np.percentile(delays, 99)), cores, dict(peak_mb), size)


def cpu_s(server: Server) -> dict[str, float]:
    return {name: sum(process.cpu_times()[:2]) for name, process in _processes(server).items()}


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
