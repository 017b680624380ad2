"""The Connect page with several phones, and with one that loses samples."""

import re

from playwright.sync_api import expect

from dashboard.pages.common.render import templates
from dashboard.pages.connect.choice import SensorChoice
from ingest.entry import Entry
from stream_core.sensor import Sensor
from tests.dashboard.viewers import press, sending
from tests.signals import bouncing, still
from tests.streams import arrivals


def status(name, *, live=True, samples=100, **settings):
    return {"sensor": name, "live": live, "samples": samples, "settings": settings}


def choices(*moments):
    """The sensor that the page follows after each list of statuses."""
    choice = SensorChoice(None)
    return [choice.update(list(sensors), ready=True) or choice.name for sensors in moments]


def test_the_page_follows_a_sensor_only_if_it_alone_can_be_meant():
    a, b, c, silent_b = status("a"), status("b"), status("c"), status("b", live=False)
    assert choices([a], [a, b], [a, b, c], [a, silent_b, c]) == ["a", "b", "b", "b"]
    assert choices([a, b]) == choices([status("a", simulated=True)]) == choices([silent_b]) == [None]
    assert choices([a], [a, b, c]) == ["a", None]
    assert choices([status("a", person="Al"), b]) == ["b"]
    assert choices([a, silent_b], [a, b]) == ["a", "b"]
    assert choices([a], [a, status("no-gravity", live=False, samples=0)]) == ["a", "no-gravity"]


def test_the_badge_follows_a_dropout_while_samples_wait_for_missed_ones():
    def badge(now):
        while coming and coming[0][0] <= now:
            at, payload = coming.pop(0)
            sensor.apply(Entry(round(at), 1000 + at, "phone", "raw", payload))
        return str(
            templates.get_template("views/parts.html").module.live_badge(sensor.status(1000 + now), None)
        )

    sensor, sent = Sensor("phone", 0), enumerate(arrivals(still(35), "sensor-logger-android"), 1)
    coming = [(second, payload) for second, (_, payload) in sent if not 10 < second <= 32]
    for now, words in ((12, "Live"), (13, "No data for 00:03"), (33, "Sending again"), (38, "No data for")):
        assert words in badge(now)


def test_a_second_phone_neither_takes_nor_moves_the_form(page, server, device):
    page.goto(f"{server.url}/connect")
    expect(page.locator("#live")).to_contain_text("Waiting for a sensor")
    device.stream("first", still(1))
    expect(page.locator("#live")).to_contain_text("Nothing for")
    page.get_by_label("Person").press_sequentially("Zo")
    expect(page).to_have_url(re.compile("sensor=first"))
    place = page.get_by_label("Person").bounding_box()
    for number in range(8):
        device.stream(f"other-{number}", still(1))
    with sending(server, "second", bouncing(1, 400), 0.0):
        expect(page.locator("#live .sensors button")).to_have_count(10)
        expect(page.get_by_role("button", name="second")).to_contain_text("new · moving")
    expect(page.get_by_text("Another sensor has arrived too")).to_be_visible()
    assert page.get_by_label("Person").bounding_box() == place
    page.keyboard.type("ë\n")
    server.wait_for("first", settings={"person": "Zoë"})
    assert server.sensors()["second"]["settings"] == {}
    expect(page.locator("#subject h1")).to_have_text("Zoë")


def test_a_loss_comes_with_its_cause(page, server, device):
    for t0 in (0.0, 76.0):
        device.stream("paused", still(24), t0=t0, size=1200)
    for t0 in range(0, 20, 2):
        device.stream("patchy", still(1), t0=float(t0))
    server.wait_for("paused", samples=4800)
    page.goto(f"{server.url}/connect?sensor=paused")
    advice = page.locator("[data-field=lost_pct]")
    expect(advice).to_contain_text(re.compile(r"52.0 % lost: 00:52 of 01:40 .* 1 gap,.*\s+A long gap"))
    page.get_by_text(re.compile(r"\d+ silent sensors?")).click()
    page.get_by_role("button", name="patchy").click()
    expect(advice).to_contain_text(re.compile(r"in 9 gaps,.*\s+Short gaps come from a weak connection"))
    page.goto(f"{server.url}/?sensor=paused")
    press(page, "Hide this advice")
    expect(page.locator("[data-field=gaps]")).to_have_count(0)
    press(page, "52.0 % lost")
    expect(page.locator("#method")).to_contain_text("A long gap comes when the app is stopped")
