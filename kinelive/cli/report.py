"""`kinelive report`: writes a recording's report as one HTML file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RECORDING")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as report.html")


def run(args: Namespace) -> None:
    from kinelive.cli import files
    from studies import compare

    with files.open_recording(args.file) as recording:
        files.save_report(compare.report(recording), args.out)
