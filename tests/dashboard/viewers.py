"""What a viewer sees and does in Coach, Lab and Group, and a sensor that keeps sending meanwhile."""

import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.servers import Device

_LINES = "async (name) => (await import('/assets/views/charts/charts.js')).series.get(name)?.lines ?? []"
_FRAMES = "async () => { for (const _ of Array(3)) await new Promise(requestAnimationFrame) }"


@pytest.fixture(scope="module")
def screen(browser):
    """One tab for a file's tests, since a new one has to compile all scripts again."""
    return browser.new_page(reduced_motion="reduce")


@pytest.fixture
def tab(screen):
    """At 1080p. It must log no error, and ask nothing of another machine."""
    screen.set_viewport_size({"width": 1920, "height": 1080})
    screen.faults = faults = []
    listeners = {
        "pageerror": lambda error: faults.append(str(error)),
        "console": lambda message: message.type == "error" and faults.append(message.text),
        "request": lambda r: r.url.startswith(("http://127.0.0.1:", "blob:")) or faults.append(r.url),
    }
    for event, listener in listeners.items():
        screen.on(event, listener)
    yield screen
    screen.evaluate("location.protocol === 'http:' && localStorage.clear()")
    screen.goto("about:blank")
    for event, listener in listeners.items():
        screen.remove_listener(event, listener)
    assert not faults, faults


def show(tab, server, sensor, view="/", query=""):
    server.wait_for(sensor)
    tab.goto(f"{server.url}{view}?sensor={sensor}{query}")
    expect(tab.locator("#subject h1")).to_be_visible()


def card(tab, field):
    return tab.locator(f".card[data-field={field}]")


def figure(tab, field):
    return card(tab, field).locator("b").first


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def plotted(tab, chart):
    """A chart's lines by their labels."""
    return {line["label"]: line for line in tab.evaluate(_LINES, chart)}


def painted(tab, chart, what):
    """A chart's `from`, `to` or `newest` time, as it was last painted."""
    return float(tab.locator(f".plot[data-key='{chart}']").get_attribute(f"data-{what}") or "nan")


def scrolls(tab):
    """Whether the page is wider than the window, and whether it is higher."""
    tab.evaluate(_FRAMES)  # charts follow a new size of the window two frames later
    return tab.evaluate("[document.body.scrollWidth > innerWidth, document.body.scrollHeight > innerHeight]")


@contextmanager
def sending(server, sensor, acc, t0, fs=100, size=50):
    """Publishes `acc` in real time, over and over. Afterwards, `samples` is how many there were."""
    stop, sent = threading.Event(), SimpleNamespace(samples=0)

    def publish():
        with Device(server.mqtt_port) as device:
            began = time.monotonic()
            while not stop.wait(began + sent.samples / fs - time.monotonic()):
                device.stream(sensor, acc[sent.samples % len(acc) :][:size], fs, t0 + sent.samples / fs, size)
                sent.samples += size

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()
