"""Quit and the network switch, in a real browser."""

import json
import urllib.request
from urllib.error import HTTPError

import numpy as np
import pytest
from playwright.sync_api import expect

from ingest.transport.access import SENSOR, read_credentials
from recordings.recorder import requests
from recordings.storage.store import Store
from tests.dashboard.viewers import press, scrolls
from tests.releases.version import packets
from tests.servers import Device, Server, gone, tell, until

ACC = np.random.default_rng(0).normal([0, 0, 1], 0.2, (1500, 3))
SLOW_MS = 120_000


def post(server, content, **headers):
    request = urllib.request.Request(f"{server.url}/control", json.dumps(content).encode(), headers)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
    except HTTPError as error:
        return error.code


def dialog_of(tab):
    tab.get_by_role("button", name="Network and quitting").dblclick()
    expect(tab.get_by_role("switch")).to_be_visible(timeout=SLOW_MS)
    return tab.locator("#power")


def open_ports(server):
    return {port for ip, port in server.listeners() if ip != "127.0.0.1"}


@pytest.mark.timeout(600)
def test_a_recording_goes_on_through_opening_and_closing_and_quit_saves_it(browser, tmp_path):
    with Server(tmp_path) as server, browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        context.set_default_timeout(SLOW_MS)
        with Device(server.mqtt_port) as device:
            device.stream("belt", ACC[:500])
        server.wait_for("belt", samples=500)
        tell(server, requests.Start("<b>Zoë</b>", sensors=("belt",)))
        assert post(server, {"order": "quit"}) == 409
        assert post(server, {"order": "open"}, Origin="http://127.0.0.1:1") == 403
        assert post(server, {"order": "restart"}) == 400
        tab, other = context.new_page(), context.new_page()
        for each in (other, tab):
            each.goto(f"{server.url}/group")

        dialog = dialog_of(tab)
        tab.get_by_role("switch").dblclick()
        expect(dialog).to_contain_text("Recording now: “<b>Zoë</b>”", timeout=SLOW_MS)
        tab.screenshot(path=tmp_path / "asking.png")
        tab.reload()  # which is no answer
        assert json.loads(server.read("/control"))["lan"] is False
        dialog_of(tab).get_by_role("switch").click()
        with tab.expect_navigation(), other.expect_navigation():
            dialog.get_by_role("button", name="Open anyway").dblclick()
        assert (tab.url, other.url) == (f"{server.url}/group",) * 2, "this browser needs no password"
        until(server.healthy)
        assert open_ports(server) == {server.port, server.mqtt_port}
        passwords = read_credentials(tmp_path / "data")
        assert server.get("/control")[0] == server.get("/api/sensors")[0] == 401
        assert post(server, {"order": "close"}) == 401
        assert post(server, {"order": "quit"}, Authorization=f"Bearer {passwords.sensor}") == 403
        assert post(server, {"order": "open"}, Authorization=f"Bearer {passwords.operator}") == 200
        afar = server.get("/control", Authorization=f"Bearer {passwords.operator}", Host="lab-computer")
        assert json.loads(afar[1])["password"] is None
        with pytest.raises(TimeoutError):
            Device(server.mqtt_port, patience_s=1)
        with Device(server.mqtt_port, login=(SENSOR, passwords.sensor)) as device:
            device.stream("belt", ACC[500:1000], t0=5.0)

        other.set_viewport_size({"width": 360, "height": 700})
        dialog = dialog_of(other)
        expect(other.get_by_role("switch")).to_be_checked()
        dialog.get_by_text("The password to sign in with").click()
        expect(dialog.get_by_text(passwords.operator)).to_be_visible()
        assert not scrolls(other)[0]
        other.screenshot(path=tmp_path / "open.png")
        other.get_by_role("switch").click()
        with tab.expect_navigation(), other.expect_navigation():
            press(dialog, "Close anyway")
        until(server.healthy)
        assert not open_ports(server)
        with Device(server.mqtt_port) as device:
            device.stream("belt", ACC[1000:], t0=10.0)

        dialog, processes = dialog_of(tab), server.children()
        tab.screenshot(path=tmp_path / "closed.png")
        dialog.get_by_role("button", name="Quit Kinelive").dblclick()
        dialog.get_by_role("button", name="Stop, save and quit").dblclick()
        for each in (tab, other):
            expect(each.get_by_text("Kinelive has quit")).to_be_visible(timeout=SLOW_MS)
        other.screenshot(path=tmp_path / "quit.png")
        assert server.process.wait(60) == 0
        until(lambda: all(map(gone, processes)))
    (saved,) = (store := Store(tmp_path / "data" / "recordings")).find()
    assert saved.duration_s == 15
    assert len(packets(store.path(saved.id), saved.tracks[0].name)) == 15
