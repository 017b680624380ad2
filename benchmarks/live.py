"""The CPU for a live sensor beside the first release's, and 300 sensors on a server that is told nothing."""

import math
import tempfile
from pathlib import Path

from benchmarks import load, targets
from benchmarks.first_release import TODAY, fill_cache, first_release
from tests.releases.version import FIRST_RELEASE, Version


def run(compared: int = 100, many: int = 300) -> None:
    fill_cache()
    with first_release() as first:
        before = _measure(FIRST_RELEASE, first, compared, 20, 10)
    today = _measure("today", TODAY, compared, 20, 10)
    assert before.whole, "the first release lost samples or epochs"
    ratio = today.cores_each / before.cores_each if today.whole else math.inf
    targets.at_most(f"CPU for a live sensor, against {FIRST_RELEASE}", ratio, 0.5)
    full = _measure("today", TODAY, many, 45, 20)
    targets.at_most(
        f"Delay with {many} sensors and no loss, p99", full.p99_s if full.whole else math.inf, 1, "s"
    )


def _measure(name: str, version: Version, sensors: int, seconds: int, warm_up_s: int) -> load.Load:
    with tempfile.TemporaryDirectory() as folder, version.server(Path(folder)) as server:
        found = load.measure(server, sensors, seconds, warm_up_s)
    print(f"{name}, {found}", flush=True)
    return found
