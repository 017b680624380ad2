"""`kinelive compare`: writes one HTML file that compares recordings."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="RECORDING")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as comparison.html")


def run(args: Namespace) -> None:
    from kinelive.cli import files
    from studies import compare

    with ExitStack() as opened:
        recordings = [opened.enter_context(files.open_recording(path)) for path in args.files]
        files.save_report(compare.render(recordings), args.out)
