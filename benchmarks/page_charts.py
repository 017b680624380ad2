"""Coach's trace on its canvas and with Bokeh's streaming, in turns on one stream."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from benchmarks import page
from benchmarks.page_sensor import Runner
from tests.servers import Server, free_ports, listening, until

_HERE = Path(__file__).parent
_BOKEH_READY = """() => document.querySelector(".plot .clip")?.clientWidth
  && [...window.Bokeh?.index?.all_views() ?? []].some(({ model }) => model.name === "figure")"""
_WARM_UP_S, _FRAMES_S = 1, 2


class Contender(NamedTuple):
    """An address, and how its trace scrolls. `page_bokeh.js` explains the ways."""

    address: str
    scroll: str | None


CONTENDERS = {
    "no trace": Contender("/bare", None),
    "canvas, smooth": Contender("/", "slide"),
    "Bokeh, smooth by its range": Contender("/bokeh", "range"),
    "Bokeh, smooth by sliding": Contender("/bokeh", "slide"),
    "canvas, in steps": Contender("/", "steps"),
    "Bokeh, in steps": Contender("/bokeh", "steps"),
}


@contextmanager
def _second_dashboard(server):
    """Its address and its process."""
    (port,), nats = free_ports(1), server.nats()
    where = {"folder": str(server.folder / "data"), "nats_port": nats.port, "password": nats.password}
    command = sys.executable, "-m", "benchmarks.page_bokeh"
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, cwd=_HERE.parent) as process:
        try:
            print(json.dumps(where | {"port": port}), file=process.stdin, flush=True)
            until(lambda: listening(port))
            yield f"http://127.0.0.1:{port}", psutil.Process(process.pid)
        finally:
            process.kill()


def _show(tab, url, contender):
    tab.emulate_media(reduced_motion="reduce" if contender.scroll == "steps" else "no-preference")
    tab.goto(f"{url}{contender.address}?sensor=runner")
    if contender.address == "/bokeh":
        tab.wait_for_function(_BOKEH_READY)
        tab.evaluate((_HERE / "page_bokeh.js").read_text(encoding="utf-8"), contender.scroll)
    tab.wait_for_function("paints.length > 0" if contender.scroll else "document.querySelector('.plot')")
    time.sleep(_WARM_UP_S)


def _cpu_s(processes):
    spent = {}
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            spent[process] = sum(process.cpu_times()[:2])
    return spent


def _turn(tab, runner, dashboard, contender, seconds):
    """Lists of measurements, by name. Frames are counted apart, since counting them takes CPU."""
    browser = [each for each in psutil.Process().children(recursive=True) if "chrom" in each.name()]
    first, began, before = len(runner.sent), time.monotonic(), _cpu_s([dashboard, *browser])
    time.sleep(seconds)
    packets, lasted_s = runner.sent[first:], time.monotonic() - began
    pct = {each: 100 * (spent - before[each]) / lasted_s for each, spent in _cpu_s(before).items()}
    measured = {"dashboard": [pct.pop(dashboard)], "browser": [sum(pct.values())]}
    if contender.scroll:
        measured["delay_s"] = page.paint_delays_s(tab, packets)
        measured["frames"] = [len(tab.evaluate(page.FRAMES, _FRAMES_S)) / _FRAMES_S]
    return measured


def _report(name, measured):
    def share(process):
        values = measured[process]
        return f"{process} {np.mean(values):.1f} % ({min(values):.1f} to {max(values):.1f})"

    print(f"{name}\n  CPU, of a core: {share('dashboard')}, {share('browser')}")
    if measured["frames"]:
        print(f"  publish to paint: {page.spread(measured['delay_s'])}")
        print(f"  frames in which the trace moves: {np.mean(measured['frames']):.0f}/s")


def run(seconds: float = 5, rounds: int = 2) -> None:
    measured = {name: defaultdict(list) for name in CONTENDERS}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder)) as server,
        Runner(server.mqtt_port) as runner,
        _second_dashboard(server) as (url, dashboard),
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        tab = page.watched_tab(browser)
        until(lambda: len(runner.results) > 8)  # the window is full
        for number in range(rounds):
            for name in reversed(CONTENDERS) if number % 2 else CONTENDERS:
                _show(tab, url, CONTENDERS[name])
                for key, values in _turn(tab, runner, dashboard, CONTENDERS[name], seconds).items():
                    measured[name][key] += values
    for name in CONTENDERS:
        _report(name, measured[name])
