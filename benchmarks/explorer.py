"""Zooming in the Explorer, from a week at 100 Hz down to single samples, against its 300 ms.

Analysing a week takes too long for a benchmark. So 10 min are recorded and cached, and their series are
written end to end for a week by the cache's own writer. Zooming reads nothing else.
"""

import shutil
import tempfile
import time
import tracemalloc
from itertools import chain
from pathlib import Path

import msgspec
import numpy as np
import psutil
from msgspec.structs import replace
from playwright.sync_api import sync_playwright

from recordings.explore import caching, charts
from recordings.explore.cache import INDEX, RecordingCache
from recordings.explore.exploration import Exploration
from recordings.explore.pyramid import SeriesWriter, stored_values
from recordings.storage import build
from recordings.storage.format import About
from simulators.instruments import Instruments
from simulators.wearer import Accelerometer, Wearer
from tests.servers import Server

_PART_S, _WEEK_S, _PIXELS = 600, 7 * 86_400, 1400
_LENGTHS_S = (_WEEK_S, 86_400, 20_000, 3600, 600, 200, 20, 2, 0.1)
_REPEATS = 5
# Until the server's answer is in, and Bokeh has painted the frame after it.
_ZOOM = """async ([from, to]) => {
  const { show } = await import("/assets/explorer/view.js"), began = performance.now();
  const frame = () => new Promise(requestAnimationFrame);
  show(from, to);
  while (document.getElementById("charts").ariaBusy === "true") await frame();
  await frame();
  await frame();
  return (performance.now() - began) / 1000;
}"""


def _week(path: Path) -> None:
    wearer = Wearer("sit 200, walk 200, run 200")
    blocks = wearer.blocks(Accelerometer("hip", 100), packet_s=1)
    items = Instruments(("heart", "gas", "treadmill"), 70).among(blocks, wearer.bout_at)
    build.build(path, About(name="A week"), {"hip": chain([{"site": "hip"}], items)})
    started = time.process_time()
    caching.build(path)
    print(f"building the cache: {(time.process_time() - started) * 3600 / _PART_S:.1f} s of CPU an hour")
    cache = RecordingCache.find(path)
    (track,), signals = cache.index.tracks, {}
    for key in charts.usual(Exploration(path, cache, RecordingCache.find).sources()):
        (series,) = track.signals[key].series
        t_s, values = stored_values(cache.folder, series, 0, _PART_S)
        writer = SeriesWriter(cache.folder / f"week-{key}", series.lines, series.gap_s, series.length_s)
        for start_s in range(0, _WEEK_S, _PART_S):
            writer.add(start_s + t_s, values)
        signals[key] = replace(track.signals[key], series=(writer.finish(),))
    week = replace(track, info=replace(track.info, duration_s=_WEEK_S), signals=signals)
    (cache.folder / INDEX).write_bytes(msgspec.json.encode(replace(cache.index, tracks=[week])))
    size_bytes = sum(file.stat().st_size for file in cache.folder.iterdir())
    print(f"a week of {len(signals)} charts: {size_bytes / 1e9:.1f} GB")


def _spread(seconds: list[float]) -> str:
    median, p95, most = 1000 * np.percentile(seconds, [50, 95, 100])
    return f"median {median:.0f} ms, p95 {p95:.0f} ms, slowest {most:.0f} ms (n = {len(seconds)})"


def _cpu_s() -> float:
    """Other work on the machine changes it far less than it does the time by the clock."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def _reading(path: Path, spans_s: list[tuple[float, float]]) -> None:
    sources = Exploration(path, RecordingCache.find(path), RecordingCache.find).sources()
    wanted = charts.charts_of(charts.usual(sources), sources)

    def read(span_s: tuple[float, float]) -> float:
        started = time.perf_counter()
        for chart in wanted:
            charts.points(chart, sources, charts.TimeView(*span_s, _PIXELS))
        return time.perf_counter() - started

    print(f"reading a zoom: {_spread([read(span_s) for span_s in spans_s])}")
    tracemalloc.start()
    for span_s in spans_s:
        read(span_s)
    print(f"its memory: at most {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()


def run() -> None:
    starts = np.random.default_rng(0).uniform(size=(_REPEATS, len(_LENGTHS_S))) * np.subtract(
        _WEEK_S, _LENGTHS_S
    )
    spans_s = [
        (at, at + length) for row in starts.tolist() for at, length in zip(row, _LENGTHS_S, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (recordings := Path(folder, "data", "recordings")).mkdir(parents=True)
        _week(path := recordings / "week.mcap")
        _reading(path, spans_s)
        with Server(Path(folder)) as server, sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu"]
            )
            tab = browser.new_page(viewport={"width": 1500, "height": 1100})
            tab.goto(f"{server.url}/explorer?recording=week")
            tab.locator("#charts[aria-busy=false] canvas").first.wait_for(timeout=120_000)
            time.sleep(10)  # for the server's other processes to start
            before_s, seconds = _cpu_s(), [tab.evaluate(_ZOOM, span_s) for span_s in spans_s]
            each_s = (_cpu_s() - before_s) / len(seconds)
            print(f"CPU for a zoom, of all the server's and the browser's processes: {1000 * each_s:.0f} ms")
            print(f"from a zoom to its painting in Chromium, of the 300 ms allowed: {_spread(seconds)}")
