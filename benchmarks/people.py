"""Opening a person's page with a year of daily sessions, against its 2 s."""

import datetime
import shutil
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import kinelive
from recordings.people.store import HistoryStore, write_session
from simulators.wearer import Accelerometer, Wearer
from stream_core.worker.roster import Roster
from tests.servers import Server

_SETTINGS = {"site": "lumbar", "mass_kg": 62, "height_cm": 170, "age_y": 31, "sex": "f"}
_DAYS, _OPENINGS, _EPOCHS_A_MINUTE = 365, 5, 12
# The time since the address was entered, at the first frame in which those figures have been painted.
_PAINTED = """(names) => new Promise((resolve) => requestAnimationFrame(function frame() {
  const views = [...window.Bokeh?.index?.all_views() ?? []].filter((view) => view.model.type === "Figure");
  const seen = (view) => view.has_finished() && view.el.checkVisibility({ visibilityProperty: true });
  const done = (name) => views.some((view) => view.model.name === name && seen(view));
  const ready = names.length ? names.every(done) : document.querySelector("#roster table");
  ready ? resolve(performance.now() / 1000) : requestAnimationFrame(frame);
}))"""


def write_year(folder, person_id, days=_DAYS):
    """Each session has 5 min of walking and 25 of running at five speeds, with every field of an epoch."""
    acc = np.vstack(
        [block.acc for block in Wearer("walk 70, run 70").blocks(Accelerometer("lumbar", 100), packet_s=1)]
    )
    epochs = kinelive.analyze(acc, fs_hz=100, speed_kmh=10, **_SETTINGS).epochs
    walking, running, random = epochs[6], epochs[-4], np.random.default_rng(0)
    morning = datetime.datetime.combine(datetime.date.today(), datetime.time(7))
    with closing(HistoryStore(folder)) as store:
        for day in range(1, days + 1):
            form = {key: running[key] * random.normal(1, 0.01) for key in ("cadence_spm", "contact_s")}
            paces = [walking | {"speed_kmh": 5.0}] + [
                running | form | {"speed_kmh": 9.0 + n} for n in range(5)
            ]
            rows = (row for row in paces for _ in range(5 * _EPOCHS_A_MINUTE))
            timed = [row | {"t_s": 5 * index, "distance_m": 14.0 * index} for index, row in enumerate(rows)]
            write_session(store, person_id, (morning - datetime.timedelta(day)).timestamp(), timed, _SETTINGS)
        store.commit()


def _cpu_s():
    """Of the browser and the server together."""
    spent = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            spent[process.pid] = sum(process.cpu_times()[:2])
    return spent


def _opening_s(tab, url, figures):
    """On the clock, and in CPU time."""
    before = _cpu_s()
    tab.goto(url, wait_until="commit")
    seconds = tab.evaluate(_PAINTED, figures)
    return seconds, sum(spent - before.get(pid, 0.0) for pid, spent in _cpu_s().items())


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with Server(Path(folder)) as server:
            person = server.ask(lambda client: Roster(client).add("A runner", _SETTINGS))
        write_year(server.folder / "data", person.id)
        with server, sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu"]
            )
            server.child("recorder")
            time.sleep(5)  # in which it starts
            page, figures = f"{server.url}/people?person={person.id}", ["calendar", "weeks", "trend"]
            first, later, roster = [], [], []
            for _ in range(_OPENINGS):
                with browser.new_context(viewport={"width": 1920, "height": 1080}) as context:
                    first.append(_opening_s(tab := context.new_page(), page, figures))
                    roster.append(_opening_s(tab, f"{server.url}/people", []))
                    later.append(_opening_s(tab, page, figures))
    for label, times in (
        ("from the roster", later),
        ("with an empty cache", first),
        ("the roster", roster),
    ):
        (median_s, cpu_s), slowest_s = np.median(times, axis=0), max(times)[0]
        print(f"{label}: median {median_s:.2f} s, slowest {slowest_s:.2f} s of 2 s (CPU time {cpu_s:.2f} s)")
