"""Bluetooth on the Connect page, and the live check of a device without motion, in a real browser."""

import os
import subprocess

import pytest
from playwright.sync_api import expect

from dashboard.pages.connect.choice import SensorChoice
from tests.bluetooth.peripherals import PolarH10, Strap, Treadmill
from tests.bluetooth.servers import BluetoothServer
from tests.dashboard.viewers import press, scrolls, sending
from tests.servers import KINELIVE, Device, Server, kinelive, until
from tests.signals import bouncing

SCAN = "Scan for Bluetooth devices"


@pytest.fixture(scope="module")
def devices():
    return Strap("<b>Strap</b>", hr_bpm=142), Treadmill(), PolarH10()


@pytest.fixture(scope="module")
def server(tmp_path_factory, devices):
    with BluetoothServer(tmp_path_factory.mktemp("page"), devices, running=False) as running:
        yield running


def test_the_role_runs_by_itself_as_in_a_cluster_and_keeps_a_damaged_file(server, devices, tmp_path):
    """It comes first, while the server has no such role of its own."""
    (tmp_path / "bluetooth.json").write_text("{")
    nats, strap = server.nats(), devices[0]
    words = "run", "bluetooth", "--nats", nats.urls[0], "--data-dir", tmp_path
    environment = os.environ | server.air.environment
    environment |= {"KINELIVE_NATS_PASSWORD": nats.password, "TMPDIR": str(tmp_path)}
    with subprocess.Popen([*KINELIVE, *words], env=environment) as role:
        try:
            assert "is damaged" in server.bluetooth().notice
            sensor = server.pair(strap)
            until(lambda: "heart" in server.sensors().get(sensor, {}).get("channels", ()))
            assert "another server is using" in kinelive(*words, env=environment).stderr
        finally:
            role.terminate()
    assert (role.returncode, [copy.read_text() for copy in tmp_path.glob("damaged/*/*")]) == (0, ["{"])
    until(lambda: not strap.connected)


def test_a_coach_scans_pairs_hands_over_and_forgets(page, server, devices, device):
    (strap, treadmill, h10), card = devices, page.locator("#bluetooth")
    device.send("phone", "config", {"person": "Ann", "site": "lumbar", "mass_kg": 58})
    with sending(server, "phone", bouncing(1, 400), 0.0):
        page.goto(f"{server.url}/connect")
        expect(page.locator("#live")).to_contain_text("Receiving")
        assert "bluetooth" not in server.roles()
        press(card, SCAN)
        press(card, "Pair <b>Strap</b>")
        expect(card.get_by_label("Person")).to_have_value("Ann")
        press(card, "Pair")
        row = card.locator(".device[data-sensor]", has_text="<b>Strap</b> · Ann")
        expect(row).to_contain_text("battery 80 %")
        expect(row).to_contain_text("142 bpm")
        expect(page.locator("#check form")).to_contain_text("For the sensor phone")

        press(card, "Pair Treadmill")
        card.get_by_label("Person").fill("ann ")
        page.keyboard.press("Enter")
        expect(card.locator(".device", has_text="Treadmill · Ann")).to_contain_text("grade 1.0 %")
        until(
            lambda: [server.sensors()["phone"]["latest"][key] for key in ("hr_bpm", "speed_kmh")] == [142, 12]
        )

        press(card, f"Pair {h10.name}")
        press(card, "Pair")
        expect(page.locator("#toast")).to_have_text("Say where the sensor is worn")
        card.get_by_label("Sensor worn at").select_option("chest")
        card.get_by_label("Person").fill("Somebody else")
        press(card, "Ann")
        press(card, "Pair")
        expect(card).to_contain_text("motion at 102 Hz")
    settings = {"person": "Ann", "site": "chest", "range_g": 8}
    before = server.wait_for("Polar-H10-7E3A1C2B", settings=settings | {"mass_kg": 58}, live=True)
    press(card, f"Change {h10.name}")
    card.get_by_label("Person").fill("Ben")
    press(card, "Save")
    after = server.wait_for("Polar-H10-7E3A1C2B", settings=settings | {"person": "Ben"}, live=True)
    assert after["started_at"] > before["started_at"]

    strap.contact = False
    expect(row).to_contain_text("No skin contact")
    page.set_viewport_size({"width": 360, "height": 700})
    assert not scrolls(page)[0]
    server.do(strap.leave())
    expect(row).to_contain_text("Looking for it")
    for each in devices:
        press(card, f"Change {each.name}")
        press(card, "Forget this device")
        expect(card.locator("form")).to_have_count(0)
    expect(card.locator("[data-sensor]")).to_have_count(0)
    until(lambda: not (treadmill.connected or h10.connected))


def test_the_live_check_says_what_a_device_without_motion_needs(page, server, device):
    def beat(text):
        until(lambda: device.send("belt", "heart", {"hr_bpm": 131}) or text in live.inner_text(), every_s=0.3)

    live = page.locator("#live")
    device.send("belt", "heart", {"hr_bpm": 131})
    server.wait_for("belt")
    page.goto(f"{server.url}/connect?sensor=belt")
    beat("131 bpm")
    expect(live).to_contain_text("Name its person below")
    page.locator("#check").get_by_label("Person").fill("Cy")
    press(page.locator("#check"), "Save")
    beat("no motion sensor of Cy's is sending")
    device.send("hip", "config", {"person": "Cy"})
    with sending(server, "hip", bouncing(1, 400), 0.0):
        beat("It has joined Cy, on hip")
        expect(live).to_contain_text("✕ Silent")
        expect(live).not_to_contain_text("131 bpm")


def test_a_strap_with_a_person_does_not_take_the_check_from_a_phone():
    def status(name, samples, **settings):
        channels = {} if samples else {"heart": {"heard_at": 1e12}}
        return {
            "sensor": name,
            "live": bool(samples),
            "samples": samples,
            "settings": settings,
            "channels": channels,
            "motionless": not samples,
        }

    choice, phone, strap = SensorChoice(None), status("phone", 100), status("strap", 0, person="Ann")
    moments = [strap], [strap, phone], [strap, phone, status("belt", 0, person="Ann")]
    assert [choice.update(each, ready=True) or choice.name for each in moments] == ["strap", "phone", "phone"]


def test_without_bluetooth_the_page_says_why_and_all_else_works(page, tmp_path):
    """With bleak's own backend for Linux, and a D-Bus that is not there. The role is killed meanwhile."""
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "bluetooth.json").write_text("{")
    environment = {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path / 'bus'}"}
    with Server(tmp_path, environment=environment) as server, Device(server.mqtt_port) as device:
        page.goto(f"{server.url}/connect")
        expect(card := page.locator("#bluetooth")).to_contain_text("bluetooth.json, is damaged")
        press(card, SCAN)
        expect(card).to_contain_text("D-Bus")
        server.child("bluetooth").kill()
        expect(card).to_contain_text("Bluetooth stopped")
        device.stream("hip", bouncing(2, 400))
        server.wait_for("hip", samples=200)
        assert server.healthy()
