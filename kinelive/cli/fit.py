"""`kinelive fit`: fits an energy equation and cut-points to measured VO2."""

import json
from argparse import ArgumentParser, Namespace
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


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="RECORDING", help="recordings with stages, or folders of them")
    add("--vo2", type=Path, required=True, metavar="TABLE", help="rows of person, stage, vo2 in ml/kg/min")
    add("--out", type=Path, required=True, metavar="DIR", help="for settings.json and report.html")
    add("--site", help="whose sensors to use (default: the only one)")
    add("--metric", choices=METRICS, help="(default: the one with the least error)")


def run(args: Namespace) -> None:
    from kinelive.cli import files

    files.prepare_study("fit", "statsmodels", args.out)
    from recordings.report.formatting import merged_notes
    from stream_core.energy.cut_points import CLASSES
    from studies.cohort.tracks import files_in
    from studies.energy.observations import observations
    from studies.energy.report import formula, report
    from studies.energy.study import study

    notes: list[str] = []
    try:
        observed, site = observations(files_in(args.files), args.vo2, args.site, notes)
        with files.progress("Fitting", 1) as done:
            found = study(observed, site, METRICS.get(args.metric), notes, done)
    finally:  # they often explain a refusal
        files.print_study_notes(notes)
    settings, path, best = found.settings(), args.out / "settings.json", found.fits[0]
    files.save_study(
        path, json.dumps(settings, indent=2).encode() + b"\n", report(found, merged_notes(notes))
    )
    print(f"{len(found.observed)} stages of {found.people} people. {formula(best)}.")
    if table := settings.get("cut_points"):
        print("Cut-points:", ", ".join(f"{name} {table[name]:g}" for name in CLASSES[1:]))
    error = best.agreement
    print(
        f"With each person left out: MAE {error.mae:.2f} and RMSE {error.rmse:.2f} ml/kg/min, MAPE "
        f"{error.mape_pct:.1f} %",
        f"The report is {path.with_name('report.html')}. Use the fit with: kinelive serve --settings {path}",
        sep="\n",
    )
