"""`fit`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ingest.settings import Metric

METRICS: dict[str, "Metric"] = {
    "enmo": "enmo_mg",
    "mad": "mad_mg",
    "counts": "vector_cpm",
    "vertical_counts": "vertical_cpm",
    "mims": "mims_per_min",
}


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("files", nargs="+", type=Path, metavar="RECORDING", help="recordings with stages, or folders of them")
    add("--vo2", type=Path, required=True, metavar="TABLE", help="rows of person, stage, vo2 in ml/kg/min")
    add("--out", type=Path, required=True, metavar="DIR", help="for settings.json and report.html")
    add("--site", help="whose sensors to use (default: the only one)")
    add("--metric", choices=METRICS, help="(default: the one with the least error)")
