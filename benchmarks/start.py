"""The first start, when no loop has been compiled yet, beside later ones and the first release."""

import statistics
import tempfile
from pathlib import Path

from benchmarks import targets
from benchmarks.first_release import TODAY, cost, fill_cache, first_release
from benchmarks.hours import WEARER, write_hours

_MINUTES = (1, 10, 60)
_SCRIPT = "stand 10, walk 20, run 30, walk 1140, run 1800, sit 600"


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, first_release() as release:
        fill_cache()
        for minutes in _MINUTES:
            file = write_hours(Path(folder, "run.csv"), minutes / 60, _SCRIPT)
            words = "analyze", file, "--fs", 100, *WEARER, "--out", folder
            costs = {
                "cold": cost([*TODAY.program, *words], {"KINELIVE_CACHE_DIR": f"{folder}/cache-{minutes}"}),
                "warm": min(cost([*TODAY.program, *words]) for _ in range(2)),
                "88ff440": cost([*release.program, *words]),
            }
            said = (f"{name} {it.cpu_s:.1f} s ({it.wall_s:.1f} on the clock)" for name, it in costs.items())
            print(f"CPU for {minutes} min: {', '.join(said)}", flush=True)
        targets.at_most(
            "`--help`", statistics.median(cost([*TODAY.program, "--help"]).cpu_s for _ in range(5)), 0.5, "s"
        )
