"""The `analyze` command with everything on, beside that of the first release."""

import tempfile
from pathlib import Path

from benchmarks import targets
from benchmarks.first_release import TODAY, cost, fill_cache, first_release
from benchmarks.hours import WEARER, write_hours

_HOURS, _ROUNDS = 10, 2


def run() -> None:
    """Whole commands in turn, and the best of each."""
    with tempfile.TemporaryDirectory() as folder, first_release() as release:
        flags = "--fs", 100, *WEARER, "--speed", 11, "--out", folder
        file = write_hours(Path(folder, "run.csv"), _HOURS)
        commands = [[*version.program, "analyze", file, *flags] for version in (release, TODAY)]
        fill_cache()
        rounds = [[cost(command) for command in commands] for _ in range(_ROUNDS)]
    then, now = map(min, zip(*rounds, strict=True))
    for name, best in (("88ff440", then), ("today", now)):
        speed = 3600 * _HOURS / best.cpu_s
        print(f"{name}: {best.cpu_s:.1f} s of CPU, {speed:,.0f} × real time, {best.peak_mb:.0f} MB")
    targets.at_least(f"`analyze` of {_HOURS} h, everything on, against 88ff440", then.cpu_s / now.cpu_s, 4)
