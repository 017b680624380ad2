"""Brings random faults on a server while a numbered stream and a protocol run, and checks every result."""

import argparse
import json
import random
import shutil
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

import kinelive
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.transport import bridge, log, losses
from recordings.recorder import requests
from recordings.storage.reader import Recording
from stream_core.live_view.display import Cursor
from stream_core.worker import queries
from tests.faults import SettableClock, SmallDisk, Unsupported, asleep
from tests.servers import Device, Mosquitto, Server, answer, gone, listening, tell, until
from tests.signals import simulated

VICTIMS = ("worker", "recorder", "dashboard", "broker", "server")
OF_THE_MACHINE = ("disk", "sleep", "clock")
SENSOR, SETTINGS = "volunteer", {"site": "hip", "mass_kg": 64}
TOTALS = ("samples", "steps", "mvpa_min", "kcal")
_LOOP = simulated("stand 10, walk 20, run 25, sit 5").round(4)
_STAGES = tuple(StageCommand(name=f"Stage {n}", duration_s=(12, 17, 23)[n % 3]) for n in range(200))
_PLACED_S = 2.5  # the 2 s that a sensor may be behind and count as on time, and the delay of its packets
_STEP_S = 7200  # the clock is off by multiples of this, so the true time of an entry can be told
_PER_ROUND = 40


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
        zero = time.monotonic() - self.samples / 100 / self._pace
        self.zero_at = time.time() - time.monotonic() + zero
        while not self._ending.wait(zero + (self.samples + 10) / 100 / self._pace - time.monotonic()):
            self.send(10)

    def finish(self):
        """What an undisturbed analysis of all that was sent gives."""
        self._ending.set()
        self.join()
        return kinelive.analyze(_LOOP.take(range(self.samples), axis=0, mode="wrap"), fs_hz=100, **SETTINGS)


def run(folder, faults, seed, *, hours=0.0, pace=1, mosquitto=None):
    """Gives each kind of fault's recovery times. Raises if anything was lost, misplaced or counted twice.

    A protocol keeps real time, so it runs only at a `pace` of 1.
    """
    rng, recoveries = random.Random(seed), defaultdict(list)
    with ExitStack() as stack:
        disk = "disk" in faults and stack.enter_context(SmallDisk(folder / "data", 400 + round(100 * hours)))
        clock = "clock" in faults and SettableClock(folder / "clock")
        own = mosquitto and stack.enter_context(Mosquitto(mosquitto, folder, _keeping(folder)))
        options = {"program": clock.program, "flags": clock.flags} if clock else {}
        server = stack.enter_context(Server(folder, broker=own and own.url, **options))
        device = stack.enter_context(Device(own.port if own else server.mqtt_port))
        stream = Stream(device, pace)
        recording = start_recording(server)
        for _ in range(round(60 * hours)):
            stream.send(6000).wait_for_publish(60)
        stream.start()
        until(lambda: _caught_up(server, stream) and _recording_grows(server), 60 + 300 * hours)
        if pace == 1:
            until(lambda: time.time() > stream.zero_at + 3600 * hours + 8)  # until the clocks are matched
            tell(server, requests.RunProtocol(recording, "Faults", _STAGES, countdown_s=0, anyway=True))
        offset_s = 0
        for fault in rng.sample(faults, len(faults)):
            time.sleep(rng.uniform(0, 1.5))
            parts, length_s = _parts(server), rng.choice((0.5, 1, 2, 3, 5, 14))
            if fault == "clock":
                offset_s = rng.choice([n * _STEP_S for n in range(-2, 3) if n * _STEP_S != offset_s])
            with (folder / "output").open("a") as output:
                lasting = f" for {length_s} s" if fault in ("disk", "sleep") else ""
                at_s = time.time() - stream.zero_at
                print(f"-- At {at_s:.1f} s: {fault}{lasting}, with the clock at {offset_s:+} s", file=output)
            if fault in ("disk", "sleep"):
                with disk.full() if fault == "disk" else asleep(server):
                    time.sleep(length_s)
            began = time.monotonic()
            if fault == "clock":
                clock.set(server, offset_s)
                assert abs(answer(server, _brokers_time) - time.time() - offset_s) < _STEP_S / 2
            elif fault not in OF_THE_MACHINE:
                with _no_results(server, device) if fault == "bridge" else nullcontext():
                    _kill(server, fault, own)
            until(lambda: _caught_up(server, stream), 120)
            if fault in ("recorder", "server"):
                until(lambda parts=parts: _parts(server) > parts and _recording_grows(server), 120)
            recoveries[fault].append(time.monotonic() - began)
        until(lambda: _request(server, requests.ControlProtocol(recording, "end")))
        ended_at = time.monotonic()
        until(lambda: pace != 1 or time.monotonic() > ended_at + 8)  # samples for the last stage's end
        expected = stream.finish()
        status = server.wait_for(SENSOR, samples=stream.samples)
        live, undisturbed = ({key: totals[key] for key in TOTALS} for totals in (status, expected.summary))
        assert live == undisturbed, (live, undisturbed)
        assert (status["rejected"], status["stream"]["gaps"]) == (0, 0)
        shown = answer(server, queries.view, Cursor(SENSOR))["details"]["stages"]
        stop_recording(server, recording)
        until((path := folder / "data" / "recordings" / f"{recording}.mcap").exists, 60 + 300 * hours)
    assert not losses.current(folder / "data"), losses.current(folder / "data")
    with Recording(path) as saved:
        (track,) = saved.tracks
        assert list(track.rows("epoch")) == expected.epochs, "the recorded epochs differ"
        assert list(track.rows("step")) == expected.steps, "the recorded steps differ"
        assert sum(map(len, track.blocks())) == stream.samples, "the recorded samples differ"
        if pace == 1:
            stages = list(track.rows("stage"))
            _check_stages(stages, track.entries(), stream.zero_at, expected.epochs)
            assert shown == [{key: row[key] for key in shown[0]} for row in stages], "the live table differs"
            assert kinelive.analyze(path).stages == stages, "a new analysis gives another table"
    heard = device.received[f"kinelive/out/{SENSOR}/epoch"]
    assert max(Counter(row["t_s"] for row in heard).values()) == 1, "an epoch was published twice"
    assert heard == [expected.epochs[int(row["t_s"]) // 5] for row in heard], "the published epochs differ"
    if {"broker", "server", "mosquitto", "disk"}.isdisjoint(faults):  # or else the listener was cut off
        assert heard == expected.epochs[: len(heard)], "an epoch was not published"
    return recoveries


def _check_stages(stages, entries, zero_at, epochs):
    """Against the true times at which the stages were called, and the epochs of an undisturbed analysis."""
    called = [
        (json.loads(entry.payload).get("name"), (entry.logged_at - zero_at) % _STEP_S)
        for entry in entries
        if entry.kind == "stage"
    ]
    names = [stage.name for stage in _STAGES[: len(called) - 1]]
    assert names, "no stage was run"
    assert [name for name, _ in called[:-1]] == names == [row["name"] for row in stages], called
    for row, ((name, start_s), (following, next_s)) in zip(stages, pairwise(called), strict=True):
        end_s = min(next_s, start_s + row["planned_s"])
        about = f"{name} ran from {start_s:.1f} to {end_s:.1f} s, and the next began at {next_s:.1f} s: {row}"
        assert following is None or next_s - start_s > row["planned_s"] - _PLACED_S, about
        assert abs((row["t_s"] - start_s + _STEP_S / 2) % _STEP_S - _STEP_S / 2) < _PLACED_S, about
        assert abs(row["end_s"] - row["t_s"] - (end_s - start_s)) < _PLACED_S, about
        inside = [each for each in epochs if row["t_s"] - 1e-6 <= each["t_s"] <= row["end_s"] - 5 + 1e-6]
        assert row["counted"] == ([[inside[0]["t_s"], inside[-1]["t_s"] + 5]] if inside else []), about
        assert not inside or np.isclose(row["mad_mg"], np.mean([each["mad_mg"] for each in inside])), about
        assert (row["missing_s"], row["paused_s"]) == (0, 0), about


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


async def _brokers_time(client):
    reply = await client.request(f"$JS.API.STREAM.INFO.{log.STREAM}", timeout=2)
    return datetime.fromisoformat(json.loads(reply.data)["ts"]).timestamp()


def _caught_up(server, stream):
    sent = stream.samples
    time.sleep(0.1)
    status, body = server.get("/api/sensors")
    return status == 200 and sum(each["samples"] for each in json.loads(body)) >= sent and server.healthy()


def _parts(server):
    return sorted((server.folder / "data" / "recordings").glob("*/part-*"))


def _recording_grows(server):
    return any(part.stat().st_size > 2000 for part in _parts(server)[-1:])


def _round(folder, faults, seed, **options):
    """Recovery times, or else the mismatch. Only then does the folder stay."""
    folder.mkdir()
    try:
        recoveries = run(folder, faults, seed, **options)
    except Exception as error:
        (folder / "mismatch").write_text(traceback.format_exc())
        return f"{error!r:.300}"
    shutil.rmtree(folder)
    return recoveries


def possible(kinds):
    for kind in kinds:
        try:
            with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
                if kind == "disk":
                    stack.enter_context(SmallDisk(Path(folder, kind)))
                elif kind == "clock":
                    SettableClock(Path(folder, kind))
            yield kind
        except Unsupported as reason:
            print(f"Skipped: {kind}, as {reason}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = (*VICTIMS, *OF_THE_MACHINE)
    parser.add_argument("--faults", type=int, default=160, help="in all (default: %(default)s)")
    parser.add_argument("--kills", type=int, help="so many of each part, and no other faults")
    parser.add_argument("--only", nargs="+", choices=kinds, default=kinds, help="kinds of fault")
    parser.add_argument("--servers", type=int, default=1, help="that run side by side")
    parser.add_argument("--seed", type=int, default=1, help="of the first round. Each next one adds 1")
    parser.add_argument("--hours", type=float, default=0.0, help="of stream to send before the first fault")
    parser.add_argument("--pace", type=float, default=1, help="times real time. Only 1 runs a protocol")
    parser.add_argument("--mosquitto", action="store_true", help="go through Mosquitto, and restart it too")
    args = parser.parse_args()
    program = (args.mosquitto and (shutil.which("mosquitto") or "/usr/sbin/mosquitto")) or None
    kinds = [*possible(VICTIMS if args.kills else args.only), *(("bridge", "mosquitto") if program else ())]
    count, options = len(kinds) * args.kills if args.kills else args.faults, {"mosquitto": program}
    options |= {"hours": args.hours, "pace": args.pace}
    folder, began = Path(tempfile.mkdtemp(prefix="kinelive-chaos-")), time.monotonic()
    print(f"{count} faults, in rounds of {_PER_ROUND} on a new server each, under {folder}", flush=True)
    recoveries, mismatches, done = defaultdict(list), 0, 0
    with ProcessPoolExecutor(args.servers) as pool:
        rounds = {}
        for seed, first in enumerate(range(0, count, _PER_ROUND), args.seed):
            faults = [kinds[number % len(kinds)] for number in range(min(count - first, _PER_ROUND))]
            rounds[pool.submit(_round, folder / f"seed-{seed}", faults, seed, **options)] = seed, len(faults)
        for ended in as_completed(rounds):
            (seed, size), result = rounds[ended], ended.result()
            if isinstance(result, str):
                mismatches, verdict = mismatches + 1, f"MISMATCH, kept in {folder / f'seed-{seed}'}: {result}"
            else:
                verdict = "equal"
                for kind, seconds in result.items():
                    recoveries[kind] += seconds
            done += size
            print(
                f"{done}/{count} after {(time.monotonic() - began) / 60:.1f} min. Seed {seed}: {verdict}",
                flush=True,
            )
    for kind, seconds in sorted(recoveries.items()):
        print(f"{kind}: {len(seconds)} times, back in {np.median(seconds):.1f} s, worst {max(seconds):.1f} s")
    if mismatches:
        sys.exit(f"{mismatches} of {len(rounds)} rounds differ from an undisturbed run.")
    folder.rmdir()
    print("Totals, epochs, steps and any stage tables are right, live and recorded.")


if __name__ == "__main__":
    main()
