"""`analyze`."""

import argparse
from pathlib import Path

from kinelive.cli.flags.shared import file_and_wearer


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for epochs.csv, steps.csv and summary.json")
    add("--epoch", type=float, default=5, metavar="S", help="whole seconds (default: 5)")
    add("--windows", action="store_true", help="also write the live values of each second to windows.csv")
    add(
        "--span",
        type=_span,
        action="append",
        default=[],
        metavar="FROM-TO",
        help="seconds to reduce; repeatable",
    )
    add("--model", type=Path, metavar="FILE", help="an activity model from `kinelive train`")
    track(sub)
    file_and_wearer(sub)


def track(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--track", metavar="NAME", help="one sensor of a recording (default: all)")


def _span(text: str) -> tuple[int, int]:
    start, _, end = text.partition("-")
    if not (start.isdecimal() and end.isdecimal() and int(start) < int(end)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a span: use whole seconds, as in 60-180")
    return int(start), int(end)
