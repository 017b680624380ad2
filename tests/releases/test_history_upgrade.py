"""A data folder of the second release, in which a sensor goes on after the upgrade."""

import pytest

from tests.people.test_history import having, kcal
from tests.people.wearing import ANNA, running
from tests.releases.version import Version, resolve, unpack
from tests.servers import Device, Server

SECOND_RELEASE = "fc55a41"


def test_a_session_that_spans_the_upgrade_is_whole_and_corrected_for_late_body_data(tmp_path):
    if resolve(SECOND_RELEASE) is None:
        pytest.skip(f"the release's commit {SECOND_RELEASE} is absent: use a full clone")
    acc = running(60)
    with (
        Version(unpack(SECOND_RELEASE, tmp_path / "release")) as release,
        Server(tmp_path / "server", program=release.program) as server,
        Device(server.mqtt_port) as device,
    ):
        device.send("strap", "config", {"person": "Anna", "site": "lumbar"})
        device.stream("strap", acc[:2000])
        device.send("strap", "config", ANNA)
        device.stream("strap", acc[2000:3000], t0=20)
        server.wait_for("strap", samples=3000)
    with Server(tmp_path / "server") as server, Device(server.mqtt_port) as device:
        device.stream("strap", acc[3000:], t0=30)
        [session] = having(server, "Anna", 60, assumed=[])["sessions"]
        assert session["mass_kg"] == 55
        assert session["kcal"] == pytest.approx(kcal(60, **ANNA).expected, rel=0.02)
