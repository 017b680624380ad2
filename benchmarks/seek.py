"""Seeking in a recording of an hour, against its 1 s."""

import tempfile
import time
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from benchmarks import targets
from benchmarks.first_release import fill_cache
from ingest.entry import Entry
from recordings.storage import build
from recordings.storage.format import About
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from simulators.wearer import Accelerometer, Wearer
from stream_core.live_view.display import Cursor


def run() -> None:
    fill_cache()
    blocks = list(Wearer("stand 300, walk 900, run 2400").blocks(Accelerometer("lumbar", 100), packet_s=1))
    plain, compact = (
        entries("back", chain([{"site": "lumbar"}], blocks), time.time())
        for entries in (build.as_entries, build.compact_entries)
    )
    _seek("format 1", plain)
    _seek("format 2", build.CompactStream(compact))


def _seek(name: str, stream: Iterable[Entry]) -> None:
    """A seek lasts until the status and a whole view, with spectrum and every window, are ready for the page.

    The first is told apart: in format 2 it waits for a process to start, for which a page does not wait.
    """
    with tempfile.TemporaryDirectory() as folder:
        build.write(path := Path(folder, "hour.mcap"), About(name="An hour"), [stream])
        with Recording(path) as recording:
            player, seconds = Player(recording), []
            for t_s in (1800, 3600, 0, *np.random.default_rng(0).uniform(0, 3600, 40)):
                started = time.perf_counter()
                player.seek(t_s)
                player.status()
                player.view(Cursor("back", spectrum=True))
                seconds.append(time.perf_counter() - started)
        first_s, *others_s = seconds
        size = f"{path.stat().st_size / 1e6:.1f} MB"
    print(
        f"{name}, an hour at 100 Hz: {size}, first seek {first_s:.2f} s, median {np.median(others_s):.2f} s"
    )
    targets.at_most(f"The slowest seek in {name}", max(others_s), 1, "s")
