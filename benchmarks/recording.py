"""What recording costs: an import beside `analyze`, and live sensors beside the same ones unrecorded."""

import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import load, targets
from benchmarks.first_release import TODAY, cost, fill_cache
from benchmarks.hours import WEARER, write_hours
from ingest.files import open_file
from recordings.recorder import requests
from recordings.storage.reader import Recording
from tests.servers import Server, tell, until

_HOURS, _ROUNDS = 6, 2
_SENSORS, _WARM_UP_S, _SECONDS, _IDLE_S = 50, 15, 75, 3


def run() -> None:
    fill_cache()
    importing()
    live()


def importing() -> None:
    """Whole commands in turn, and the best of each."""
    with tempfile.TemporaryDirectory() as folder:
        file, out = write_hours(Path(folder, "run.csv"), _HOURS), Path(folder, "run.mcap")
        given = file, "--fs", 100, *WEARER, "--speed", 11, "--out"
        commands = [*TODAY.program, "analyze", *given, folder], [*TODAY.program, "import", *given, out]
        analysed, imported = map(min, zip(*([*map(cost, commands)] for _ in range(_ROUNDS)), strict=True))
        with Recording(out) as recording:
            stored, read = (
                np.concatenate([block.acc for block in source.blocks()]).tobytes()
                for source in (recording.tracks[0], open_file(file, fs_hz=100))
            )
        assert stored == read, "the samples have changed"
        file_mb, recording_mb = (path.stat().st_size / 1e6 for path in (file, out))
    print(
        f"analyze: {analysed.cpu_s:.1f} s of CPU. import: {imported.cpu_s:.1f} s, {imported.peak_mb:.0f} MB"
    )
    targets.at_most(f"`import` of {_HOURS} h against `analyze`", imported.cpu_s / analysed.cpu_s, 1.5)
    targets.at_most(f"Its recording, from a file of {file_mb:.0f} MB", recording_mb, 30, "MB")


def live() -> None:
    """Two servers at once, so that whatever else the machine does slows both."""
    with ThreadPoolExecutor() as pool:
        plain, recorded = pool.map(_cores, (False, True))
    for name, cores in (("not recording", plain), ("recording", recorded)):
        shares = ", ".join(f"{role} {used:.3f}" for role, used in cores.items() if used >= 0.002)
        print(f"{name}: {cores.total():.3f} cores ({shares})")
    more_pct = 100 * (recorded.total() / plain.total() - 1)
    targets.at_most(f"More CPU for recording {_SENSORS} live sensors, saving included", more_pct, 15, "%")


def _cores(recorded: bool) -> Counter[str]:
    """By process. What stopping and saving take is spread over the recording's length."""
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        recording = tell(server, requests.Start("All", everyone=True) if recorded else requests.State())
        found = load.measure(server, _SENSORS, _SECONDS, _WARM_UP_S)
        assert found.whole, "samples or epochs were lost"
        cores, whole_s = Counter(found.cores), _WARM_UP_S + _SECONDS
        if recorded:
            path = Path(folder, "data", "recordings", f"{recording}.mcap")
            cores["saving"] = _saving_s(server, recording, path) / whole_s
            with Recording(path) as saved:
                counts = [
                    (sum(map(len, each.blocks())), len([*each.rows("window")])) for each in saved.tracks
                ]
            assert counts == [(100 * whole_s, whole_s)] * _SENSORS, "the recording is not whole"
    del cores[load.GENERATOR]
    return cores


def _saving_s(server: Server, recording: str, path: Path) -> float:
    """The CPU time from Stop until the file is there, less what the idle server takes in as long."""

    def used_s() -> float:
        return sum(cpu_s for name, cpu_s in load.cpu_s(server).items() if name != load.GENERATOR)

    idle_from_s = used_s()
    time.sleep(_IDLE_S)
    before_s, started = used_s(), time.monotonic()
    tell(server, requests.Stop(recording))
    until(path.exists)
    return used_s() - before_s - (before_s - idle_from_s) * (time.monotonic() - started) / _IDLE_S
