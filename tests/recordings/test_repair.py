"""Damaged recordings, which a real server fills again from its log."""

import time

import pytest

import kinelive as api
from dashboard.pages.coach.target_store import released_targets
from ingest.transport import log, losses
from recordings.recorder import journal, requests
from recordings.storage.format import About
from stream_core.segment import Segment
from stream_core.worker import queries
from tests.kinelive.test_damaged_log import damage
from tests.recordings.test_recorder import saved
from tests.servers import Device, Server, answer, tell, until
from tests.signals import simulated

ACC = simulated("walk 20, run 20").round(4)
EXPECTED = api.analyze(ACC, fs_hz=100).epochs
UNDER_WAY = {  # each recording is named like its sensor
    "part-cut": ("part-000001.mcap", "cut"),
    "part-holed": ("part-000001.mcap", "holed"),
    "part-emptied": ("part-000001.mcap", "emptied"),
    "part-deleted": ("part-000001.mcap", "deleted"),
    "log-too": ("part-000001.mcap", "cut"),
    "manifest": (journal.MANIFEST, "emptied"),
}
SAVED = {"saved-cut": "cut", "saved-holed": "holed", "expired": "cut", "whole": None}


@pytest.fixture(scope="module")
def repaired(tmp_path_factory):
    """A server that has started on all that damage, and the recordings' ids."""

    def send(start, stop):
        for sensor in ids:
            device.stream(sensor, ACC[start:stop], t0=start / 100)
        for sensor in UNDER_WAY:
            until(lambda sensor=sensor: inputs(sensor) == stop // 100)

    def inputs(sensor):
        parts = journal.parts_in(recordings / f"{ids[sensor]}.open")
        return sum(b'"kind":"raw"' in each.data for part in parts for each in journal.readable(part))

    async def remove(client):
        await client.jetstream().purge_stream(log.STREAM, subject="log.*.expired.raw")
        await client.jetstream().delete_msg(log.STREAM, await log.last_position(client, "log-too"))

    server = Server(tmp_path_factory.mktemp("repaired"))
    recordings = server.folder / "data" / "recordings"
    with server, Device(server.mqtt_port) as device:
        for sensor in (*UNDER_WAY, *SAVED):
            device.send(sensor, "reset", {})
        until(
            lambda: len({each.sensor for each in answer(server, queries.segments)}) == len(UNDER_WAY | SAVED)
        )
        ids = {
            sensor: tell(server, requests.Start(sensor, sensors=(sensor,))) for sensor in (*UNDER_WAY, *SAVED)
        }
        send(0, 2000)
        server.child("recorder").kill()  # so that there is a later part
        send(2000, 4000)
        for sensor in SAVED:
            saved(server, ids[sensor]).close()
            until(lambda sensor=sensor: not (recordings / f"{ids[sensor]}.open").exists())
        server.ask(remove)
    for sensor, (name, how) in UNDER_WAY.items():
        damage(recordings / f"{ids[sensor]}.open" / name, how)
    for sensor, how in SAVED.items():
        path = recordings / f"{ids[sensor]}.mcap"
        damage(path, how) if how else path.touch()
    (recordings / "nothing.open").mkdir()
    (recordings / "nothing.open" / journal.MANIFEST).touch()
    with server:
        yield server, ids


def notices(server, words):
    return [each.text for each in losses.current(server.folder / "data") if words in each.text]


@pytest.mark.parametrize("name", [*UNDER_WAY, "saved-cut", "saved-holed"])
def test_a_damaged_recording_is_made_whole_and_the_damage_is_told(repaired, name):
    server, ids = repaired
    if name in SAVED:
        until(lambda: notices(server, name))
        until(lambda: ids[name] not in str(answer(server, requests.ask, requests.State())))
    with saved(server, ids[name], stop=name in UNDER_WAY) as file:
        (track,) = file.tracks
        assert (file.about.name, sum(map(len, track.blocks()))) == (name, len(ACC))
        assert list(track.rows("epoch")) == EXPECTED
    (text,) = notices(server, f"“{name}”")
    assert text in server.output()
    kept = list(server.folder.glob(f"data/damaged/*/recordings/{ids[name]}*"))
    assert len(kept) == (name != "part-deleted")


def test_what_cannot_be_repaired_is_told_and_kept(repaired):
    server, ids = repaired
    assert "no longer has its samples" in until(lambda: notices(server, "“expired”"))[0]
    assert (server.folder / "data" / "recordings" / f"{ids['expired']}.mcap").exists()
    assert len(notices(server, "nothing of it can be read")) == 1
    assert notices(server, "“whole”") == []


def test_damaged_targets_are_told_once_and_kept(tmp_path):
    (tmp_path / "targets.json").write_text('{"format": 1, "peo')
    assert [released_targets(tmp_path) for _ in range(2)] == [{}, {}]
    assert ["set them again" in each.text for each in losses.current(tmp_path)] == [True]
    assert len(list(tmp_path.glob("damaged/*/targets.json"))) == 1


@pytest.mark.parametrize(("heard_ago_s", "joins"), [(0, True), (60, False), (-3000, False)])
def test_a_sensor_joins_a_recording_though_the_clock_was_set_back(heard_ago_s, joins):
    manifest = journal.Manifest(about=About(name="All", started_at=time.time() + 3600), everyone=True)
    assert manifest.admits(Segment("a", 0, heard_at=time.time() - heard_ago_s)) == joins


def test_damaged_notices_are_a_notice(tmp_path):
    losses.store(tmp_path, losses.Loss("first"))
    damage(tmp_path / losses.FILE, "cut")
    (notice,) = losses.current(tmp_path)
    losses.dismiss(tmp_path, notice.id)
    assert (losses.current(tmp_path), len(list(tmp_path.glob("damaged/*/losses.json")))) == ([], 1)
