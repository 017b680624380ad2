"""Erasing a person leaves no byte of theirs in the data folder, and costs nobody else anything."""

import json

import pytest
import zstandard

from ingest.errors import InputError
from ingest.transport import losses
from recordings.recorder import requests
from recordings.storage.reader import Recording
from stream_core.worker import queries
from tests.people.wearing import ANNA, BEN, on_roster, run, running, settled
from tests.servers import Device, Server, answer, files_in, tell, until

pytestmark = pytest.mark.usefixtures("midday")
NAME, MARK = "Zebedee Quixote", "only-in-his-packets"


def holding(folder, text):
    """The files that hold a text, plainly or in a Zstandard frame."""

    def holds(data):
        for piece in data.split(magic := b"\x28\xb5\x2f\xfd")[1:]:
            try:
                data += zstandard.ZstdDecompressor().decompressobj().decompress(magic + piece)
            except zstandard.ZstdError:
                continue
        return text.encode() in data

    return [str(path.relative_to(folder)) for path, content in files_in(folder) if holds(content)]


def people(server):
    return {each["person"]: each for each in json.loads(server.read("/api/people"))}


def test_an_erased_person_is_nowhere_and_the_others_keep_all(tmp_path):
    data = tmp_path / "data"
    with (server := Server(tmp_path)), Device(server.mqtt_port) as device:
        device.send("strap", "wearer", {"person": "Anna", "site": "lumbar", **ANNA})
        run(device, "strap", 20)
        anna_id = server.wait_for("strap", samples=2000)["person_id"]
        shared = tell(server, requests.Start(f"Anna and {NAME}", sensors=("strap",)))
        device.send("strap", "wearer", {"person": NAME, **BEN})
        device.send("strap", "label", {"activity": MARK})
        run(device, "strap", 20, t0=20)
        device.send("strap", "label", {})
        for second in range(30):  # enough to fill files of the log with nothing else
            packet = {"t": 40 + second, "fs": 100, "acc": running(20)[:100].tolist(), "note": MARK * 40_000}
            device.send("strap", "raw", packet)
        device.send("strap", "wearer", {"person": "Anna"})
        run(device, "strap", 30, t0=70)
        device.send("watch", "config", {"person": NAME, "site": "wrist"})
        run(device, "watch", 10)
        before = server.wait_for("strap", samples=3000, person_id=anna_id)  # his count passes 3000 too
        person_id = server.wait_for("watch", samples=1000)["person_id"]
        erase = requests.ErasePerson(person_id)
        with pytest.raises(InputError, match="stop it first"):
            until(lambda: tell(server, erase))
        tell(server, requests.Stop(shared))
        his = [("watch", each.after) for each in answer(server, queries.segments) if each.sensor == "watch"]
        own = tell(server, requests.SaveSegments("his own", tuple(his)))
        until(lambda: not tell(server, requests.State())["open"])
        until(lambda: len(people(server)["Anna"]["sessions"]) == 2 and people(server)[NAME]["sessions"])
        today = until(lambda: (now := people(server)["Anna"]["today"])["steps"] > before["steps"] and now)
        assert holding(data / "log", MARK)

        # The broker still has a copy of this one, from which a restart must not bring it back.
        device.send("watch", "raw", {"t": 10, "fs": 100, "acc": [[0, 0, 1]], "note": MARK})
        server.wait_for("watch", samples=1001)
        until(lambda: tell(server, erase))
        assert set(on_roster(server)) == {"Anna"}
        assert settled(server, "watch", person=None)["settings"] == {"site": "wrist"}
        assert NAME not in {each.person for each in answer(server, queries.segments)}
        assert not (data / "recordings" / f"{own}.mcap").exists()
        with Recording(data / "recordings" / f"{shared}.mcap") as recording:
            assert [track.info.person for track in recording.tracks] == ["Anna", "Anna"]
            assert recording.about.name == "Anna and (erased)"

    with server, Device(server.mqtt_port) as device:
        assert holding(data, NAME) == holding(data, MARK) == []
        assert losses.current(data) == []
        assert server.sensors()["strap"]["kcal"] == before["kcal"]
        assert list(people(server)) == ["Anna"]
        assert people(server)["Anna"]["today"]["steps"] >= today["steps"]
        hers = [("strap", each.after) for each in answer(server, queries.segments) if each.person == "Anna"]
        kept = data / "recordings" / f"{tell(server, requests.SaveSegments('hers', tuple(hers)))}.mcap"
        until(kept.exists)
        with Recording(kept) as recording:
            assert [track.info.duration_s for track in recording.tracks] == [20, 30]
        device.send("watch", "wearer", {"person": NAME})
        assert settled(server, "watch", person=NAME, mass_kg=None)["person_id"] != person_id

    with server:
        assert losses.current(data) == []
