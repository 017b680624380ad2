"""Each person's history on a real server, held against an analysis of the same samples."""

import asyncio
import csv
import io
import json
import shutil
import zipfile

import pytest

import kinelive
from ingest.block import Block
from ingest.transport import log, losses
from recordings import jobs
from recordings.people import export
from recordings.people.reader import HistoryReader
from recordings.people.store import write_session
from recordings.recorder import requests
from recordings.storage import build, importing
from recordings.storage.format import About
from recordings.storage.reader import Recording
from stream_core.worker import buckets
from tests.people.wearing import ANNA, BEN, on_roster, run, running, settled
from tests.recordings.people.rows import epochs
from tests.servers import answer, tell, until

pytestmark = pytest.mark.usefixtures("midday")


def kcal(seconds, **settings):
    summary = kinelive.analyze(running(seconds), fs_hz=100, site="lumbar", **settings).summary
    return pytest.approx(summary["kcal"])


def people(server):
    return {row["person"]: row for row in json.loads(server.read("/api/people"))}


def having(server, name, *seconds, **first):
    """A person's entry, once their sessions are that long and corrected, and the first has those values."""

    def reached():
        sessions = (row := people(server).get(name, {})).get("sessions", [])
        done = [round(60 * each["minutes"]) for each in sessions if not each["correcting"]] == list(seconds)
        return (
            done
            and len(sessions) == len(seconds)
            and all(sessions[0][k] == v for k, v in first.items())
            and row
        )

    try:
        return until(reached, every_s=0.1)
    except AssertionError:
        raise AssertionError(f"{people(server).get(name)}\n{server.output()}") from None


def folder(server):
    return server.folder / "data" / "recordings"


def test_three_people_on_one_sensor_have_their_own_minutes_through_a_killed_recorder(server, device):
    device.send("strap", "config", {"site": "lumbar"})
    for start, (name, body, seconds) in enumerate((("Anna", ANNA, 40), ("Ben", BEN, 20), ("Anna", {}, 20))):
        device.send("strap", "wearer", {"person": name, **body})
        run(device, "strap", seconds, t0=100 * start)
        if name == "Ben":
            having(server, "Ben", 20)
            server.child("recorder").kill()
    anna, ben = having(server, "Anna", 40, 20), having(server, "Ben", 20)
    assert [each["kcal"] for each in anna["sessions"]] == [kcal(40, **ANNA), kcal(20, **ANNA)]
    assert [each["open"] for each in (*anna["sessions"], *ben["sessions"])] == [False, True, False]
    live = server.wait_for("strap", samples=2000)
    assert [anna["sessions"][1][key] for key in ("steps", "mvpa_min")] == [live["steps"], live["mvpa_min"]]
    assert (ben["mass_kg"], ben["hr_max_bpm"], ben["sessions"][0]["kcal"]) == (88, None, kcal(20, **BEN))
    assert ben["today"]["kcal"] == kcal(20, **BEN)


def test_late_body_data_an_undo_and_a_move_are_worked_out_again_from_the_samples(server, device):
    device.send("late", "config", {"site": "lumbar"})
    run(device, "late", 40)
    device.send("late", "config", {"person": "Cleo"})
    having(server, "Cleo", 40, assumed=["mass_kg", "height_cm", "age_y", "sex"])
    device.send("late", "config", ANNA)
    device.send("late", "wearer", {"person": "Dan", **BEN})
    device.send("late", "wearer", {"undo": True})
    device.send("late", "wearer", {"person": "Dan"})
    run(device, "late", 20, t0=100)
    device.send("late", "wearer", {"undo": True})
    run(device, "late", 20, t0=200)
    [session] = having(server, "Cleo", 80, assumed=[], notes=[])["sessions"]
    assert session["kcal"] == pytest.approx(kcal(40, **ANNA).expected + 2 * kcal(20, **ANNA).expected)

    tell(server, requests.MoveSession(session["id"], having(server, "Dan")["id"]))
    [session] = having(server, "Dan", 80, notes=[], mass_kg=88)["sessions"]
    assert session["kcal"] == pytest.approx(kcal(40, **BEN).expected + 2 * kcal(20, **BEN).expected)
    rows = HistoryReader(server.folder / "data").epochs(session["id"])[:8]
    truth = kinelive.analyze(running(40), fs_hz=100, site="lumbar", **BEN).epochs
    assert [row["met_corrected"] for row in rows] == pytest.approx([r["met_corrected"] for r in truth], 1e-5)
    assert having(server, "Cleo")["mass_kg"] == 55
    settled(server, "late", person="Dan", mass_kg=88)
    tell(server, requests.DeleteSession(session["id"]))
    having(server, "Dan")


def test_a_recording_counts_once_and_an_export_has_nobody_elses_tracks(server, device, tmp_path):
    for sensor, name in (("one", "Eve"), ("two", "Finn")):
        device.send(sensor, "config", {"person": name, "site": "lumbar"})
        run(device, sensor, 20)
        server.wait_for(sensor, samples=2000)
    made = tell(server, requests.Start("Eve and Finn", sensors=("one", "two")))
    tell(server, requests.Stop(made))
    until((live := folder(server) / f"{made}.mcap").exists)
    with Recording(live) as recording:
        importing.of_recording(
            recording, folder(server) / "again.mcap", "Again", {each: {} for each in recording.tracks}
        )

    settings = {"person": "Gil", "site": "lumbar", **ANNA}
    items = [settings, Block(0.0, 100.0, {"acc": running(40)})]
    build.build(tmp_path / "own.mcap", About(name="Old", started_at=1.7e9), {"logger": items})
    shutil.copy(tmp_path / "own.mcap", tmp_path / "copy.mcap")
    for name in ("copy.mcap", "own.mcap"):  # the one that is seen last counts
        (tmp_path / name).rename(folder(server) / name)
    gil = having(server, "Gil", 40, recording="own", started_at=1.7e9)
    assert (gil["mass_kg"], gil["sessions"][0]["kcal"], gil["today"]["kcal"]) == (55, kcal(40, **ANNA), 0)
    having(server, "Eve", 20, recording=None)
    listed = {row["id"]: row for row in json.loads(server.read("/api/recordings"))}
    assert (listed[made]["name"], listed[made]["people"]) == ("Eve and Finn", ["Eve", "Finn"])

    data = str(server.folder / "data"), str(folder(server))
    asyncio.run(jobs.run(export.ExportPerson(str(tmp_path / "eve.zip"), on_roster(server)["Eve"], *data)))
    with zipfile.ZipFile(tmp_path / "eve.zip") as archive:
        tables = [
            list(csv.DictReader(io.StringIO(archive.read(f"{n}.csv").decode())))
            for n in ("sessions", "epochs")
        ]
        assert ([len(rows) for rows in tables], json.loads(archive.read("profile.json"))["person"]) == (
            [1, 4],
            "Eve",
        )
        with Recording(type(live)(archive.extract(f"recordings/{made}.mcap", tmp_path))) as own:
            assert [track.info.person for track in own.tracks] == ["Eve"]
            assert "Finn" not in f"{own.about} {[message.data for message in own.messages()]}"

    (folder(server) / "own.mcap").unlink()
    [session] = having(server, "Gil", 40, recording="copy")["sessions"]
    tell(server, requests.MoveSession(session["id"], having(server, "Finn", 20)["id"]))
    having(server, "Finn", 40, 20, kcal=kcal(40), notes=[])
    (folder(server) / "copy.mcap").unlink()
    having(server, "Finn", 20)


def test_a_bad_batch_gets_a_notice_and_a_person_whom_only_the_files_know_is_put_back(server, device):
    async def spoil(client):
        batch = {
            "sensor": "x",
            "after": 1,
            "position": 2,
            "logged_at": 1e9,
            "zero_at": 1e9,
            "person_id": None,
        }
        for number, text in enumerate(("{", json.dumps(batch | {"settings": {}, "epochs": [{"t_s": "?"}]}))):
            await log.jetstream(client).publish(
                buckets.subject(buckets.EPOCHS, f"bad.{number}"), text.encode()
            )

    async def waiting(client):
        return (await log.jetstream(client).stream_info(buckets.stream(buckets.EPOCHS))).state.messages

    write_session(server.folder / "data", "lost", 1.7e9, epochs(1), {"person": "Hal", "mass_kg": 80})
    answer(server, spoil)
    device.send("after", "config", {"person": "Ida", "site": "lumbar"})
    run(device, "after", 20)
    having(server, "Ida", 20)
    assert [having(server, "Hal", 60)[key] for key in ("id", "mass_kg")] == ["lost", 80]
    assert [loss.id for loss in losses.current(server.folder / "data")] == ["bad batch"]
    until(lambda: answer(server, waiting) == 0)
