"""`python -m benchmarks [PART…]`: each speed beside its target or its peer. It needs an idle machine."""

import argparse
from importlib import import_module

from benchmarks import targets

PARTS = (
    "offline",
    "start",
    "days",
    "growth",
    "files",
    "peers",
    "live",
    "cluster",
    "departed",
    "recording",
    "seek",
    "page",
    "page_charts",
    "history",
    "people",
    "explorer",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all), or week")
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - {*PARTS, "week"}:
    parser.error(f"there is no part {unknown.pop()}")
for part in parts:
    print(f"\n== {part}", flush=True)
    import_module(f"benchmarks.{part}").run()
if targets.VERDICTS:
    print(f"\n{targets.table()}")
