"""`kinelive report`: writes the report of a recording or a sensor's file, as one HTML file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from kinelive.cli import flags


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as report.html")
    flags.add_stages(parser)
    flags.add_file_and_wearer(parser)


def run(args: Namespace) -> None:
    from kinelive.cli import files
    from studies import compare

    files.check_report_out(args.out, [args.file, *(one.path for one in args.additions)])
    with files.as_recording(args) as recording:
        files.save_report(compare.report(recording), args.out)
