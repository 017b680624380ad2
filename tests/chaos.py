"""Kills each part of a server at random moments while a numbered stream runs, and then counts everything."""

import argparse
import json
import random
import shutil
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np
import psutil

import kinelive
from ingest.errors import InputError
from ingest.transport import bridge
from recordings.recorder import requests
from recordings.storage.reader import Recording
from stream_core.worker import queries
from tests.servers import Device, Mosquitto, Server, answer, gone, listening, until
from tests.signals import simulated

VICTIMS = ("worker", "recorder", "dashboard", "broker", "server")
SENSOR, SETTINGS = "volunteer", {"site": "hip", "mass_kg": 64}
TOTALS = ("samples", "steps", "mvpa_min", "kcal")
_LOOP = simulated("stand 10, walk 20, run 25, sit 5").round(4)


class Stream(threading.Thread):
    """100 Hz in numbered packets at QoS 1. The client sends again whatever was not acknowledged."""

    def __init__(self, device, pace):
        super().__init__(daemon=True)
        self._device, self._pace, self._ending = device, pace, threading.Event()
        self.samples = self._seq = 0
        device.send(SENSOR, "config", SETTINGS)

    def send(self, count):
        acc = _LOOP.take(range(self.samples, self.samples + count), axis=0, mode="wrap")
        packet = {"t": self.samples / 100, "fs": 100, "seq": self._seq, "acc": acc.tolist()}
        sent = self._device._client.publish(f"kinelive/in/{SENSOR}/raw", json.dumps(packet), 1)
        self.samples, self._seq = self.samples + count, self._seq + 1
        return sent

    def run(self):
        while not self._ending.wait(0.1 / self._pace):
            self.send(10)

    def finish(self):
        """What an undisturbed analysis of all that was sent gives."""
        self._ending.set()
        self.join()
        return kinelive.analyze(_LOOP.take(range(self.samples), axis=0, mode="wrap"), fs_hz=100, **SETTINGS)


def run(folder, victims, seed, *, hours=0.0, pace=10, mosquitto=None):
    """Gives each kind of victim's recovery times. Raises if anything was lost or counted twice."""
    rng, recoveries = random.Random(seed), defaultdict(list)
    with ExitStack() as stack:
        own = mosquitto and stack.enter_context(Mosquitto(mosquitto, folder, _keeping(folder)))
        server = stack.enter_context(Server(folder, broker=own and own.url))
        device = stack.enter_context(Device(own.port if own else server.mqtt_port))
        stream = Stream(device, pace)
        recording = start_recording(server)
        for _ in range(round(60 * hours)):
            stream.send(6000).wait_for_publish(60)
        stream.start()
        until(lambda: _caught_up(server, stream) and _recording_grows(server), 60 + 300 * hours)
        for victim in rng.sample(victims, len(victims)):
            time.sleep(rng.uniform(0, 1.5))
            parts, began = _parts(server), time.monotonic()
            with _no_results(server, device) if victim == "bridge" else nullcontext():
                _kill(server, victim, own)
            until(lambda: _caught_up(server, stream))
            if victim in ("recorder", "server"):
                until(lambda parts=parts: _parts(server) > parts and _recording_grows(server))
            recoveries[victim].append(time.monotonic() - began)
        expected = stream.finish()
        status = server.wait_for(SENSOR, samples=stream.samples)
        live, undisturbed = ({key: totals[key] for key in TOTALS} for totals in (status, expected.summary))
        assert live == undisturbed, (live, undisturbed, server.output())
        assert (status["rejected"], status["stream"]["gaps"]) == (0, 0)
        stop_recording(server, recording)
        until((path := folder / "data" / "recordings" / f"{recording}.mcap").exists, 60 + 300 * hours)
    with Recording(path) as saved:
        (track,) = saved.tracks
        assert list(track.rows("epoch")) == expected.epochs
        assert list(track.rows("step")) == expected.steps
        assert sum(map(len, track.blocks())) == stream.samples
    heard = device.received[f"kinelive/out/{SENSOR}/epoch"]
    assert max(Counter(row["t_s"] for row in heard).values()) == 1
    assert heard == [expected.epochs[int(row["t_s"]) // 5] for row in heard]
    if {"broker", "server", "mosquitto"}.isdisjoint(victims):  # or else the listener itself was cut off
        assert heard == expected.epochs[: len(heard)]
    return recoveries


def start_recording(server):
    """Of everyone. A request that got no answer may have been carried out, so the state decides."""

    def under_way():
        if not (found := answer(server, requests.ask, requests.State())["open"]):
            _request(server, requests.Start("Faults", everyone=True))
        return found

    (recording,) = until(under_way)
    return recording["id"]


def stop_recording(server, recording):
    until(lambda: _request(server, requests.Stop(recording), done="has been stopped"))


def _request(server, request, done=None):
    """Whether it is known to be carried out."""
    try:
        server.ask(requests.ask, request)
    except queries.Unavailable:
        return False
    except InputError as refusal:
        if "try again" in str(refusal):
            return False
        if done is None or done not in str(refusal):
            raise
    return True


def _keeping(folder):
    return f"allow_anonymous true\npersistence true\npersistence_location {folder}/\nmax_queued_messages 0"


@contextmanager
def _no_results(server, device):
    """Results that are under way die with a bridge, as QoS 0 allows. Its input must not, so that goes on."""
    name = time.monotonic_ns()

    async def mark(client):
        await client.publish(f"kinelive.out.mark.{name}", b"0")
        await client.flush(30)

    with server.paused("worker"):
        until(lambda: device.received[f"kinelive/out/mark/{name}"] or server.ask(mark))  # behind all results
        yield
        until(lambda: answer(server, queries.ask, bridge.STATUS_SUBJECT) == b"")


def _kill(server, victim, own):
    if victim == "mosquitto":  # it writes its queue to disk only when it is stopped in good order
        own.__exit__()
        own.__enter__()
        return
    if victim == "server":
        killed = [psutil.Process(server.process.pid), *server.children()]
    else:
        killed = [server.child("nats-server" if victim == "broker" else victim)]
    for process in killed:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    until(lambda: all(map(gone, killed)), every_s=0.005)
    if victim == "server":
        server.process.wait()
        until(lambda: not listening(server.port) and not listening(server.mqtt_port))
        server.launch()


def _caught_up(server, stream):
    sent = stream.samples
    time.sleep(0.1)
    status, body = server.get("/api/sensors")
    return status == 200 and sum(each["samples"] for each in json.loads(body)) >= sent and server.healthy()


def _parts(server):
    return sorted((server.folder / "data" / "recordings").glob("*/part-*"))


def _recording_grows(server):
    return any(part.stat().st_size > 2000 for part in _parts(server)[-1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="of each part (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hours", type=float, default=0.0, help="of stream to send before the first kill")
    parser.add_argument("--mosquitto", action="store_true", help="go through Mosquitto, and restart it too")
    args = parser.parse_args()
    program = args.mosquitto and (shutil.which("mosquitto") or "/usr/sbin/mosquitto")
    victims = (*VICTIMS, "bridge", "mosquitto") if program else VICTIMS
    with tempfile.TemporaryDirectory() as folder:
        recoveries = run(
            Path(folder), victims * args.kills, args.seed, hours=args.hours, mosquitto=program or None
        )
    print("Samples, epochs, steps, MVPA minutes and kcal equal an undisturbed run's, live and recorded.")
    for victim in victims:
        seconds = recoveries[victim]
        print(
            f"{victim}: {len(seconds)} kills, back in {np.median(seconds):.1f} s, worst {max(seconds):.1f} s"
        )


if __name__ == "__main__":
    main()
