"""`kinelive fit`: fits an energy equation and cut-points to measured VO2."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

METRICS = ("enmo", "mad", "counts", "vertical_counts", "mims")
FORMS = ("linear", "quadratic", "log", "exponential")


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    what = "recordings with stages, folders of them, or a study's sheet or results"
    add("files", nargs="+", type=Path, metavar="RECORDING", help=what)
    table = "rows of person, stage, vo2 in ml/kg/min (default: the cart's breaths in the recordings)"
    add("--vo2", type=Path, metavar="TABLE", help=table)
    add(
        "--out", type=Path, required=True, metavar="DIR", help="for settings.json, report.html and its tables"
    )
    add("--site", help="whose sensors to use (default: each site, and the best is kept)")
    add("--metric", choices=METRICS, help="(default: the one with the least error)")
    rest = "fit kcal/min above each person's rest, from this stage or this table of person and vo2"
    add("--rest", metavar="STAGE|TABLE", help=rest)
    add("--form", choices=FORMS, help="(default: quadratic if the square is significant, or else linear)")
    add("--terms", default=(), metavar="LIST", help="any of age,sex,bmi")


def run(args: Namespace) -> None:
    from kinelive import papers
    from kinelive.cli import files

    papers.require("fit", "statsmodels")
    given = {name: getattr(args, name) for name in ("vo2", "rest", "site", "metric", "form", "terms")}
    files.make_findings(lambda: papers.fit(args.files, **given, progress=files.progress), args.out)
    print(f"Use the fit with: kinelive serve --settings {args.out / 'settings.json'}")
