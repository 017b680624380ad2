"""The recorder, in a real server."""

import asyncio
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from unittest import mock

import pytest

import kinelive as api
from ingest.commands import StageCommand
from ingest.errors import InputError
from ingest.transport import log
from recordings.recorder import active_recording, copier, journal, requests, retention
from recordings.recorder.journal import Manifest
from recordings.storage.format import About
from recordings.storage.reader import Recording
from stream_core.sensor import Sensor
from stream_core.worker import queries
from tests.servers import Device, Server, answer, tell, until
from tests.signals import simulated

ACC = simulated("walk 20, run 20").round(4)


def saved(server, recording, *, stop=True):
    if stop:
        tell(server, requests.Stop(recording))
    until((path := server.folder / "data" / "recordings" / f"{recording}.mcap").exists)
    return Recording(path)


def test_a_recording_holds_what_came_before_record_was_pressed(server, device):
    device.send("late", "config", {"person": "P1", "mass_kg": 55})
    device.stream("late", ACC[:2200])
    server.wait_for("late", samples=2200)
    recording = tell(server, requests.Start("<b>Late</b>", "a note", sensors=("late",)))
    device.stream("late", ACC[2200:], t0=22.0)
    live = server.wait_for("late", samples=4000)
    tell(server, requests.AddMarker(recording, "=1+1", "kept"))
    for removed in (False, False, True):
        tell(server, requests.AddMarker(recording, "Oops", "gone", removed))
    tell(server, requests.Rename(recording, name=" <b>Late</b>"))
    with saved(server, recording) as file:
        (track,) = file.tracks
        assert (file.about.name, file.about.notes, track.info.person) == ("<b>Late</b>", "a note", "P1")
        assert list(track.rows("epoch")) == device.results("late", "epoch", 8)
        assert list(track.rows("window")) == device.results("late", "window", 40)
        assert list(track.rows("marker")) == [{"t_s": 40.0, "text": "=1+1", "id": "kept"}]
        assert track.summary["kcal"] == live["kcal"]


def test_data_is_named_after_the_sensor_has_started_again(server, device):
    device.stream("forgotten", ACC)
    device.send("forgotten", "reset", {})
    device.stream("forgotten", ACC[:350])
    server.wait_for("forgotten", samples=350)  # which the first segment never had
    first, _ = (segment for segment in answer(server, queries.segments) if segment.sensor == "forgotten")
    with saved(
        server, tell(server, requests.SaveSegments("Found", (("forgotten", first.after),))), stop=False
    ) as file:
        assert [list(track.rows("epoch")) for track in file.tracks] == [api.analyze(ACC, fs_hz=100).epochs]


def test_a_persons_second_sensor_joins_when_it_appears(server, device):
    recording = tell(server, requests.Start("Two", people=("P2",)))
    for sensor, person in (("p2-hip", "P2"), ("p2-wrist", "P2"), ("other", "P3")):
        device.send(sensor, "config", {"person": person})
        device.stream(sensor, ACC[:1000])
        server.wait_for(sensor, samples=1000)
    with saved(server, recording) as file:
        assert {track.sensor: track.summary["samples"] for track in file.tracks} == {
            "p2-hip": 1000,
            "p2-wrist": 1000,
        }


def test_record_and_stop_wait_for_a_worker_that_misses_their_first_question(server, device):
    async def ask_once(client, worker, request):
        asyncio.get_running_loop().call_later(queries.TIMEOUT_S + 0.5, worker.resume)
        return await requests.ask(client, request)

    device.send("retried", "config", {"person": "P6"})
    device.stream("retried", ACC[:1000])
    server.wait_for("retried", samples=1000)
    answer(server, requests.ask, requests.State())
    with server.paused("worker") as worker:
        recording = server.ask(ask_once, worker, requests.Start("Wait", sensors=("retried",), people=("P6",)))
    with server.paused("worker") as worker:
        server.ask(ask_once, worker, requests.Stop(recording))
    with saved(server, recording, stop=False) as file:
        assert [track.summary["samples"] for track in file.tracks] == [1000]


def test_a_sensor_that_joins_while_stop_is_pressed_is_saved_too(server, device, tmp_path, monkeypatch):
    (folder := tmp_path / "a.open").mkdir()
    wanted, flush = (
        Manifest(about=About(name="A", started_at=time.time()), people=("P5",)),
        active_recording.flush,
    )

    async def join(sensor):
        await asyncio.to_thread(device.send, sensor, "config", {"person": "P5"})
        await asyncio.to_thread(device.stream, sensor, ACC[:1000])
        await asyncio.to_thread(server.wait_for, sensor, samples=1000)
        await asyncio.to_thread(until, lambda: sensor in wanted.sensors)

    async def flush_slowly(client, sensor):
        if "p5-late" not in wanted.sensors:
            await join("p5-late")
        return await flush(client, sensor)

    async def record(client):
        recording = active_recording.ActiveRecording(client, folder, wanted, "")
        running = asyncio.create_task(recording.run())
        await join("p5-early")
        await recording.stop()
        await running

    monkeypatch.setattr(active_recording, "flush", flush_slowly)
    server.ask(record)
    with Recording(tmp_path / "a.mcap") as file:
        found = {track.sensor: track.summary["samples"] for track in file.tracks}
    assert (found, wanted.until.keys()) == ({"p5-early": 1000, "p5-late": 1000}, found.keys())


def contents(recording):
    """All that a replay shows, by track and kind, and the samples however they are cut up."""
    found = defaultdict(list)
    for message in recording.messages():
        if message.kind not in ("samples", "input"):
            found[message.track, message.kind].append((message.at_ns, message.data))
    for track in recording.tracks:
        found[track.name, "acc"] = [row for block in track.blocks() for row in block.acc.tolist()]
        found[track.name, "raw"] = [entry for entry in track.entries() if entry.kind == "raw"]
    return found


@pytest.mark.parametrize("lost", [False, True])
def test_the_workers_results_are_recorded_as_the_recorder_would_work_them_out(
    server, device, tmp_path, monkeypatch, lost
):
    """Each part is sent once the journal has the one before, so it travels in excerpts of its own."""
    sensor, applied, apply, receive = f"tapped-{lost}", [], Sensor.apply, copier.Copier._receive
    (folder := tmp_path / "a.open").mkdir()
    dropping = []

    def counted(own, entry):
        applied.append(entry.kind)
        return apply(own, entry)

    async def lossy(own, message):
        await (asyncio.sleep(0, dropping.pop()) if dropping else receive(own, message))

    def written(kind):
        messages = (each for part in journal.parts_in(folder) for each in journal.readable(part))
        return sum(each.data.startswith(b'{"kind":"%b"' % kind) for each in messages)

    def send():
        until(lambda: written(b"config"))
        device.stream(sensor, ACC[:1000])
        until(lambda: written(b"raw") == 10)
        dropping.extend([True] * lost)
        device.send(sensor, "stage", {"name": "Walk", "speed_kmh": 5})
        device.stream(sensor, ACC[1000:2000], t0=10.0)
        until(lambda: not dropping)
        device.send(sensor, "reset", {})
        device.stream(sensor, ACC[2000:3000])
        device.send(sensor, "heart", {"hr_bpm": 120})
        device.stream(sensor, ACC[3000:], t0=10.0)
        until(lambda: written(b"raw") == 40)

    async def record(client, manifest):
        recording = active_recording.ActiveRecording(client, folder, manifest, "")
        running = asyncio.create_task(recording.run())
        if manifest.until is None:
            await asyncio.to_thread(send)
            await recording.stop()
        await running

    monkeypatch.setattr(Sensor, "apply", counted)
    monkeypatch.setattr(copier.Copier, "_receive", lossy)
    monkeypatch.setattr(copier, "_PATIENCE_S", 100)  # a busy machine is not to look like a lost worker
    device.send(sensor, "config", {"person": "P7", "site": "hip"})
    server.wait_for(sensor, samples=0)
    manifest = Manifest(about=About(name="A"), sensors={sensor: 0})
    server.ask(record, manifest)
    assert ("raw" in applied) == lost  # a lost excerpt is worked out from the log, and nothing else is
    (folder := tmp_path / "b.open").mkdir()
    server.ask(record, manifest)  # it is stopped now, and so comes from the log
    with Recording(tmp_path / "a.mcap") as tapped, Recording(tmp_path / "b.mcap") as worked_out:
        assert [track.summary["samples"] for track in tapped.tracks] == [2000, 2000]
        assert contents(tapped) == contents(worked_out)


def test_a_recording_outlasts_the_worker(server, device):
    device.stream("orphan", ACC[:1000])
    server.wait_for("orphan", samples=1000)
    recording = tell(server, requests.Start("Orphan", sensors=("orphan",)))
    for start in range(1000, 4000, 100):
        device.stream("orphan", ACC[start : start + 100], t0=start / 100)
        if start == 2500:
            server.child("worker").kill()
        time.sleep(0.2)  # so that the worker has been asked for its results by then
    server.wait_for("orphan", samples=4000)
    with saved(server, recording) as file:
        (track,) = file.tracks
        assert list(track.rows("epoch")) == api.analyze(ACC, fs_hz=100).epochs
        assert [row["end_s"] for row in track.rows("window")] == list(range(1, 41))
        assert [row for block in track.blocks() for row in block.acc.tolist()] == ACC.tolist()


def test_a_protocol_and_its_recording_outlast_the_recorder(server, device):
    piece = simulated("run 120").round(2)
    device.stream("runner", piece[:100])
    server.wait_for("runner", samples=100)
    recording = tell(server, requests.Start("Steps", sensors=("runner",)))
    stages = (StageCommand(name="slow", speed_kmh=9), StageCommand(name="fast", speed_kmh=12))
    tell(server, requests.RunProtocol(recording, "Two speeds", stages, countdown_s=0, anyway=True))
    server.wait_for("runner", settings={"speed_kmh": 9})
    folder, sent = server.folder / "data" / "recordings" / f"{recording}.open", 100
    while not (folder / "checkpoint").exists():  # it comes after an amount of work, so machines differ
        device.stream("runner", piece, t0=sent / 100, size=3000)
        server.wait_for("runner", samples=(sent := sent + len(piece)))
    server.child("recorder").kill()
    tell(server, requests.ControlProtocol(recording, "next"))
    device.stream("runner", piece[:2000], t0=sent / 100)
    live = server.wait_for("runner", samples=sent + 2000)
    with saved(server, recording) as file:
        (track,) = file.tracks
        assert [(row["name"], row["speed_kmh"]) for row in track.rows("stage")] == [("slow", 9), ("fast", 12)]
        assert list(track.rows("epoch")) == device.results("runner", "epoch", (sent + 2000) // 500)
        assert track.summary["kcal"] == live["kcal"]


def test_a_kill_while_a_journal_is_cleared_away_leaves_the_saved_file_alone(server, device):
    device.stream("cleared", ACC[:1000])
    server.wait_for("cleared", samples=1000)
    recording = tell(server, requests.Start("Cleared", sensors=("cleared",)))
    folder = server.folder / "data" / "recordings" / f"{recording}.open"
    left = Manifest.load(folder)
    saved(server, recording).close()
    until(lambda: not folder.exists())
    whole, left.until = folder.with_suffix(".mcap").read_bytes(), dict(left.sensors)
    folder.mkdir()
    left.save(folder)
    server.child("recorder").kill()
    until(lambda: not folder.exists())
    assert folder.with_suffix(".mcap").read_bytes() == whole


def test_a_protocol_does_not_start_with_a_silent_sensor(server, device):
    device.send("off", "config", {"person": "P4"})
    server.wait_for("off", samples=0)
    recording = tell(server, requests.Start("Silent", sensors=("off",)))
    with pytest.raises(InputError, match="no data is arriving from off"):
        tell(server, requests.RunProtocol(recording, "Any", (StageCommand(name="rest"),)))


def test_only_old_unnamed_samples_are_forgotten(tmp_path):
    with Server(tmp_path) as server, Device(server.mqtt_port) as device:
        device.send("a", "config", {"mass_kg": 55})
        device.stream("a", ACC[:1000], qos=0)  # or the next start would recover what is only seconds old
        server.wait_for("a", samples=1000)
        named = tell(server, requests.Start("Named", sensors=("a",)))
        saved(server, named).close()
        before = server.ask(log.size).entries
        server.ask(retention.forget_old, 1.0, None)
        with mock.patch.object(retention, "time", wraps=time) as clock:
            clock.time.return_value = time.time() + 365 * 86_400  # someone has set a wrong year
            server.ask(retention.forget_old, 1.0, None)
        server.ask(retention.forget_old, 1e-9, 0)  # a recording under way needs it all
        assert server.ask(log.size).entries == before
        server.ask(retention.forget_old, 1e-9, None)
        assert server.ask(log.size).entries == 1
    with server, saved(server, named, stop=False) as file:
        status = server.wait_for("a")
        assert (status["samples"], status["settings"]) == (0, {"mass_kg": 55})
        assert file.tracks[0].summary["samples"] == 1000


def test_stages_keep_their_samples_through_a_stop_of_the_server(tmp_path):
    acc, stop = simulated("walk 20, run 600").round(3), threading.Event()
    stages = (StageCommand(name="Walk", duration_s=15), StageCommand(name="Run", duration_s=15))

    def wear(device):
        """In real time. What the broker has not acknowledged is sent again."""
        began = time.monotonic()
        for start in range(0, len(acc), 20):
            if stop.wait(began + (start + 20) / 100 - time.monotonic()):
                return
            device.stream("a", acc[start : start + 20], t0=start / 100)

    server = Server(tmp_path)
    with ThreadPoolExecutor() as pool, ExitStack() as running:
        with server:
            device = running.enter_context(Device(server.mqtt_port))
            running.callback(stop.set)
            worn = pool.submit(wear, device)
            until(lambda: (now := server.sensors().get("a")) and now["zero_at"] != now["started_at"])
            recording = tell(server, requests.Start("Outage", sensors=("a",)))
            tell(server, requests.RunProtocol(recording, "Both", stages, countdown_s=0, anyway=True))
            until(lambda: tell(server, requests.State())["open"][0]["protocol"]["index"] == 0)
        time.sleep(19)  # the outage, which outlasts the first stage
        with server:
            until(lambda: tell(server, requests.State())["open"][0]["protocol"]["index"] == 2)
            until(lambda: (now := server.sensors()["a"])["duration_s"] > time.time() - now["zero_at"] - 0.5)
            with saved(server, recording) as file:
                walk, run = file.tracks[0].rows("stage")
            stop.set()
            worn.result()
    assert walk["end_s"] - walk["t_s"] == pytest.approx(15, abs=1e-4)
    assert run["t_s"] == pytest.approx(walk["end_s"] + walk["overrun_s"], abs=1e-4)
    assert run["end_s"] - run["t_s"] == pytest.approx(15, abs=2.5)
    assert walk["overrun_s"] > 2
    assert min(walk["covered_s"], run["covered_s"]) >= 10
    assert (walk["missing_s"], run["recognised"], run["protocol"]) == (0, "running", "Both")
