"""`kinelive compare`: writes one HTML file that compares recordings or sensors' files."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from ingest.errors import InputError
from ingest.files import OVERRIDES
from kinelive.cli import flags


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as comparison.html")
    flags.add_file_and_wearer(parser, several=True)


def run(args: Namespace) -> None:
    from kinelive.cli import files
    from recordings.storage.reader import is_recording
    from studies import compare

    each, spare = divmod(len(args.additions), len(args.file))
    if spare:
        raise InputError("give the same number of --with for each FILE, in their order, or import each first")
    files.check_report_out(args.out, [*args.file, *(one.path for one in args.additions)])
    mixed = not all(map(is_recording, args.file))
    with ExitStack() as opened:
        recordings = []
        for at, path in enumerate(args.file):
            own = {"file": path, "additions": args.additions[at * each : (at + 1) * each]}
            if mixed and is_recording(path):  # the flags of how to read a file are for the others
                own |= dict.fromkeys(override.name for override in OVERRIDES)
            recordings.append(opened.enter_context(files.as_recording(Namespace(**vars(args) | own))))
        files.save_report(compare.render(recordings), args.out)
