"""`kinelive fit`."""

import json
from argparse import Namespace

from kinelive.cli import lab
from kinelive.cli.flags.fit import METRICS
from stream_core.energy.cut_points import CLASSES
from studies.cohort.names import condensed
from studies.cohort.tracks import files_in
from studies.energy.observations import observations


def run(args: Namespace) -> None:
    lab.prepare("fit", "statsmodels", args.out)
    from studies.energy.report import formula, report
    from studies.energy.study import study

    notes: list[str] = []
    try:
        observed, site = observations(files_in(args.files), args.vo2, args.site, notes)
        with lab.progress("Fitting", 1) as done:
            found = study(observed, site, METRICS.get(args.metric), notes, done)
    finally:  # they often explain a refusal
        lab.remark(condensed(notes))
    settings, path, best = found.settings(), args.out / "settings.json", found.calibrations[0]
    lab.write(path, json.dumps(settings, indent=2).encode() + b"\n", report(found, condensed(notes)))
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
