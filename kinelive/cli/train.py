"""`kinelive train`: trains an activity model on labelled recordings or files."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path

from kinelive.cli import flags

GRID = {
    "metrics": ("enmo", "counts", "mims"),
    "features": ("metric", "axes", "all", "svelte", "invariant"),
    "models": ("forest", "knn", "svm", "mixture"),
}


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="recordings, labelled tables, or folders")
    add("--labels", type=Path, metavar="TABLE", help="rows of file, person, label, site, from, to")
    add("--out", type=Path, required=True, metavar="DIR", help="for model.npz, report.html and its tables")
    add("--site", help="whose sensors to use (default: the only one)")
    add("--folds", type=_folds, default=4, metavar="N|people", help="people leaves out each one (default: 4)")
    test = (
        "hold out this share of the people, or test on a second data set: files, or a table as for --labels"
    )
    add("--test", nargs="+", default=[], metavar="25%|FILE", help=test)
    add("--drop-outliers", action="store_true", help="fit no second whose ENMO is beyond Tukey's fences")
    add("--export-features", action="store_true", help="also write tables/features.csv")
    add = parser.add_argument_group("search", "Each list narrows the grid of candidates.").add_argument
    for name, choices in GRID.items():
        add(f"--{name}", type=partial(_some_of, choices), default=[], metavar="LIST", help=",".join(choices))
    draws = flags.one_to(200, "a number of draws")
    add("--draws", type=draws, default=10, metavar="N", help="of hyperparameters for each (default: 10)")
    flags.add_overrides(parser)


def run(args: Namespace) -> None:
    from kinelive import papers
    from kinelive.cli import files

    papers.require("train", "sklearn")
    names = ("labels", "site", *GRID, "draws", "folds", "test", "drop_outliers", "export_features")
    given = {name: getattr(args, name) for name in names} | files.overrides(args)
    files.make_findings(lambda: papers.train(args.files, **given, progress=files.progress), args.out)
    print(f"Use the model with: kinelive serve --model {args.out / 'model.npz'}")


def _folds(text: str) -> int | str:
    if text != "people" and not (text.isdecimal() and int(text) > 1):
        raise ArgumentTypeError(f"{text!r} is not a number of folds: use 2 or more, or people")
    return text if text == "people" else int(text)


def _some_of(choices: tuple[str, ...], text: str) -> list[str]:
    names = [name.strip() for name in text.lower().split(",")]
    if unknown := [name for name in names if name not in choices]:
        raise ArgumentTypeError(f"{unknown[0]!r} is unknown: use any of {','.join(choices)}")
    return names
