"""Seeking in a recording of an hour, against its 1 s."""

import tempfile
import time
from itertools import chain
from pathlib import Path

import numpy as np

from recordings.storage import build
from recordings.storage.format import About
from recordings.storage.player import Player
from recordings.storage.reader import Recording
from simulators.wearer import Accelerometer, Wearer
from stream_core.live_view.display import Cursor


def run() -> None:
    """A seek lasts until the status and a whole view, with spectrum, are ready for the page."""
    blocks = Wearer("stand 300, walk 900, run 2400").blocks(Accelerometer("lumbar", 100), packet_s=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hour.mcap")
        build.build(path, About(name="An hour"), {"back": chain([{"site": "lumbar"}], blocks)})
        started = time.perf_counter()
        with Recording(path) as recording:
            player, seconds, cpu_s = Player(recording), [], []
            opening_s = time.perf_counter() - started
            for t_s in (3600, 0, *np.random.default_rng(0).uniform(0, 3600, 40)):
                started, cpu_started = time.perf_counter(), time.process_time()
                player.seek(t_s)
                player.status()
                player.view(Cursor("back", spectrum=True))
                seconds.append(time.perf_counter() - started)
                cpu_s.append(time.process_time() - cpu_started)
        print(f"an hour at 100 Hz: {path.stat().st_size / 1e6:.0f} MB, opened in {opening_s:.2f} s")
    print(
        f"seek: median {np.median(seconds):.2f} s, slowest {max(seconds):.2f} s of the 1 s allowed "
        f"(slowest in CPU time: {max(cpu_s):.2f} s)"
    )
