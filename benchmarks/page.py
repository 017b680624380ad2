"""The Coach view at 1080p, in real Chromium without a graphics card."""

import itertools
import shutil
import tempfile
import time
from bisect import bisect_left
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.page_sensor import FS_HZ, Runner
from tests.servers import Device, Server, until

# A message that is posted while a frame is drawn arrives once that frame is painted.
_WATCH = """
window.paints = [];
window.now = () => (performance.timeOrigin + performance.now()) / 1000;
new MutationObserver((changes) => {
  const { port1, port2 } = new MessageChannel(), newest = Number(changes.at(-1).target.dataset.newest);
  port1.onmessage = () => { if (newest) paints.push([newest, now()]); port1.close(); };
  port2.postMessage(0);
}).observe(document, { subtree: true, attributeFilter: ["data-newest"] });
"""
FRAMES = """(seconds) => new Promise((resolve) => {
  const picture = document.querySelector(".plot .clip > *");
  const moved = [], end = performance.now() + 1000 * seconds;
  let before;
  requestAnimationFrame(function frame(at) {
    const place = picture.closest(".plot").dataset.to + getComputedStyle(picture).transform;
    if (place !== before) moved.push(at / 1000);
    before = place;
    at < end ? requestAnimationFrame(frame) : resolve(moved);
  });
})"""
_STALE = """() => new Promise((resolve) => setInterval(() =>
  document.querySelector(".stale, .figure.old") && resolve(now()), 10))"""
_HIDE = "(hidden) => Object.defineProperty(document, 'hidden', { value: hidden, configurable: true }) && null"
_PRESENT_S = 0.5
_LONGEST_HANG_S = 10  # from 15 s, the tab loads the page again


def watched_tab(browser):
    """A tab with an empty cache, which notes in `paints` when it has painted a trace."""
    tab = browser.new_page(viewport={"width": 1920, "height": 1080}, bypass_csp=True)  # the waits are evals
    tab.add_init_script(_WATCH)
    return tab


def _open(browser, server, sensor="runner"):
    tab = watched_tab(browser)
    tab.goto(f"{server.url}/?sensor={sensor}")
    tab.wait_for_function("paints.length > 0", timeout=60_000)
    return tab


def spread(seconds):
    median, p95 = 1000 * np.percentile(seconds, [50, 95])
    return f"median {median:.0f} ms, p95 {p95:.0f} ms (n = {len(seconds)})"


def paint_delays_s(tab, packets):
    """For each packet that was sent, the time until its last sample is on the screen."""
    tab.wait_for_function(f"paints.at(-1)[0] >= {packets[-1][0] - 1e-6}", timeout=60_000)
    newest, painted_at = zip(*tab.evaluate("paints"), strict=True)
    return [painted_at[bisect_left(newest, last_s - 1e-6)] - at for last_s, at in packets]


def _to_paint(tab, runner, seconds):
    first = len(runner.sent)
    time.sleep(seconds)
    return spread(paint_delays_s(tab, runner.sent[first:]))


def _to_present(tab, runner, since):
    def present():
        paints = tab.evaluate(f"paints.filter(([, at]) => at > {since})")
        return next((at for newest, at in paints if newest > runner.time_at(at) - _PRESENT_S), None)

    return f"{1000 * (until(present) - since):.0f} ms"


def first_paint(browser, server):
    seconds = []
    for _ in range(5):
        tab = _open(browser, server)
        seconds.append(tab.evaluate("paints[0][1] - performance.timeOrigin / 1000"))
        tab.close()
    print(f"first paint, empty cache: median {np.median(seconds):.2f} s, worst {max(seconds):.2f} s of 5")


def one_viewer(tab, runner, seconds):
    print(f"publish to paint: {_to_paint(tab, runner, 2 * seconds)}")
    moved = tab.evaluate(FRAMES, seconds)
    rate, pause_ms = len(moved) / seconds, 1000 * np.diff(moved).max()
    print(f"frames in which the trace moves: {rate:.0f}/s, longest pause {pause_ms:.0f} ms")


def laggards(browser, server, tab, runner, seconds):
    other = _open(browser, server)
    tools = other.context.new_cdp_session(other)
    tools.send("Debugger.enable")
    tools.send("Debugger.pause")
    hang_s = min(seconds, _LONGEST_HANG_S)
    print(f"publish to paint, beside a tab that has hung: {_to_paint(tab, runner, hang_s)}")
    since = time.time()
    tools.send("Debugger.disable")
    print(f"that tab is back at the present after {_to_present(other, runner, since)}")
    other.evaluate(_HIDE, True)  # a headless browser hides no tab by itself
    time.sleep(seconds / 2)
    since = time.time()
    other.evaluate(_HIDE, False)
    other.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    print(f"a hidden tab is back at the present after {_to_present(other, runner, since)}")
    tools.send("Emulation.setCPUThrottlingRate", {"rate": 6})
    print(f"publish to paint, in a tab slowed 6 times: {_to_paint(other, runner, seconds)}")
    other.close()


def five_viewers(browser, server, runner, seconds):
    for count in (0, 5):
        tabs = [_open(browser, server) for _ in range(count)]
        first = len(runner.results)
        time.sleep(2 * seconds)
        print(f"publish to result on MQTT, {count} viewers: {spread(runner.results[first:])}")
        for tab in tabs:
            tab.close()


def silence(browser, server, runner):
    tab = _open(browser, server)
    tab.wait_for_selector(".figure:not(.old)")
    runner.stop()
    print(f"last packet to stale: {tab.evaluate(_STALE) - runner.sent[-1][1]:.2f} s")
    tab.close()


def memory(browser, server, acc, minutes):
    """The tab shows every 10 s of the stream before the next is sent."""
    size, tab, rows = 10 * FS_HZ, None, []
    packets = itertools.cycle(np.split(acc, len(acc) // size))
    with Device(server.mqtt_port) as device:
        device.send("long", "config", {"site": "lumbar", "speed_kmh": 12})
        for index in range(6 * minutes):
            device.stream("long", next(packets), FS_HZ, 10.0 * index, size)
            tab = tab or _open(browser, server, "long")
            tab.wait_for_function(f"paints.splice(0).at(-1)?.[0] > {10 * index + 9}", timeout=60_000)
            if (index + 1) % (6 * minutes // 4) == 0:
                tools = tab.context.new_cdp_session(tab)
                tools.send("HeapProfiler.collectGarbage")
                heap, nodes = tools.send("Runtime.getHeapUsage"), tools.send("Memory.getDOMCounters")
                ours = [server.child(role).memory_info().rss / 1e6 for role in ("dashboard", "worker")]
                rows.append([(index + 1) / 6, heap["usedSize"] / 1e6, nodes["nodes"], *ours])
    names = (
        "memory, after minutes of stream",
        "  tab's heap, MB",
        "  tab's nodes",
        "  dashboard, MB",
        "  worker, MB",
    )
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        print(f"{name}: {', '.join(f'{value:.4g}' for value in values)}")
    tab.close()


def run(seconds: float = 15, minutes: int = 120) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder)) as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        with Runner(server.mqtt_port) as runner:
            until(lambda: runner.results)
            first_paint(browser, server)
            tab = _open(browser, server)
            one_viewer(tab, runner, seconds)
            laggards(browser, server, tab, runner, seconds)
            tab.close()
            five_viewers(browser, server, runner, seconds)
            silence(browser, server, runner)
        memory(browser, server, runner.acc, minutes)
