"""The release kept targets in a file, under the name of a person or of a sensor that had none."""

import shutil

from stream_core.worker.roster import Roster
from tests.servers import Device, answer, until

RELEASED = {
    "Ann": {"cadence_spm": (163.0, 187.0), "met": (None, 23.5)},
    "Away": {"contact_s": (0.005, None)},  # the log no longer has them, and today that would be refused
    "spare": {"cadence_spm": (150.0, 160.0)},
    "reset": {"met": (3.0, None)},
    "lent": {"kvert_kn_m": (20.0, 30.0)},
}


async def _targets(client):
    await (roster := Roster(client)).refresh()
    return {person.name: person.targets for person in roster.people}


async def _clear(client, name):
    await (roster := Roster(client)).refresh()
    await roster.change(roster.named(name).id, lambda person: type(person)(id=person.id, name=name))


def test_targets_migrate_once_and_whole_and_never_to_the_next_wearer(release, today, run, tmp_path):
    with release.server(tmp_path) as server, Device(server.mqtt_port) as device:
        device.send("hip", "config", {"person": "Ann"})
        for sensor in ("hip", "spare", "lent", "reset"):
            device.stream(sensor, run.acc[:100])
            server.wait_for(sensor, samples=100)
    for name, bands in RELEASED.items():
        release.call("makers.set_targets", tmp_path / "data", name, **bands)
    shutil.copy(file := tmp_path / "data" / "targets.json", copy := tmp_path / "copy.json")

    with today.server(tmp_path) as server, Device(server.mqtt_port) as device:
        until(lambda: answer(server, _targets) == {"Ann": RELEASED["Ann"]})
        assert not file.exists()
        device.send("lent", "wearer", {"person": "Next"})
        server.wait_for("lent", settings={"person": "Next"})
        device.send("reset", "reset", {})
        device.send("reset", "config", {"person": "After"})
        server.wait_for("reset", settings={"person": "After"})
        device.send("spare", "config", {"person": "Cy"})
        expected = {"Ann": RELEASED["Ann"], "Cy": RELEASED["spare"], "Next": {}, "After": {}}
        until(lambda: answer(server, _targets) == expected)
        answer(server, _clear, "Ann")

    shutil.copy(copy, file)  # as if it could not be deleted
    with today.server(tmp_path) as server, Device(server.mqtt_port) as device:
        device.send("new", "config", {"person": "Away"})
        until(lambda: answer(server, _targets) == expected | {"Ann": {}, "Away": RELEASED["Away"]})
