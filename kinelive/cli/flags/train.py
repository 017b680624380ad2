"""`train`."""

import argparse
from functools import partial
from pathlib import Path

from kinelive.cli.flags.reading import reading
from kinelive.cli.flags.shared import one_to

GRID = {
    "metrics": ("enmo", "counts", "mims"),
    "features": ("metric", "axes", "all", "svelte", "invariant"),
    "models": ("forest", "knn", "svm", "mixture"),
}


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="recordings, tables with a label column, or folders",
    )
    add("--labels", type=Path, metavar="TABLE", help="rows of file, person, label, site, from, to")
    add("--out", type=Path, required=True, metavar="DIR", help="for model.npz and report.html")
    add("--site", help="whose sensors to use (default: the only one)")
    add = sub.add_argument_group("search", "Each list narrows the grid of candidates.").add_argument
    for name, choices in GRID.items():
        add(f"--{name}", type=partial(_some_of, choices), default=[], metavar="LIST", help=",".join(choices))
    draws = one_to(200, "a number of draws")
    add("--draws", type=draws, default=10, metavar="N", help="of hyperparameters for each (default: 10)")
    reading(sub)


def _some_of(choices: tuple[str, ...], text: str) -> list[str]:
    names = [name.strip() for name in text.lower().split(",")]
    if unknown := [name for name in names if name not in choices]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is unknown: use any of {','.join(choices)}")
    return names
