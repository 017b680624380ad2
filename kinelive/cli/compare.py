"""`kinelive compare`: compares recordings, sensors' files or a whole study, in one HTML file."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from ingest.errors import InputError
from ingest.files import OVERRIDES
from kinelive.cli import flags


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as comparison.html")
    flags.add_file_and_wearer(parser, several=True)


def run(args: Namespace) -> None:
    from kinelive import papers
    from kinelive.cli import files
    from recordings.storage.reader import Recording, is_recording
    from studies import sources
    from studies.cohort.options import StudyOptions

    each, spare = divmod(len(args.additions), len(args.file))
    if spare:
        raise InputError("give the same number of --with for each FILE, in their order, or import each first")
    files.check_report_out(args.out, [*args.file, *(one.path for one in args.additions)])
    settings = files.wearer_settings(args) | {k: v for k, v in files.overrides(args).items() if v is not None}
    for path in args.file:
        finished = sources.is_results(path)
        if ((args.additions or args.track) and (finished or sources.is_sheet(path))) or (
            finished and settings
        ):
            raise InputError(f"these flags cannot change {path}: put them in the study's sheet")
    mixed, turns = not all(map(is_recording, args.file)), count()

    def opened(path: Path) -> Recording:
        at = next(turns)
        own = {"file": path, "additions": args.additions[at * each : (at + 1) * each]}
        if mixed and is_recording(path):  # the flags of how to read a file are for the others
            own |= dict.fromkeys(override.name for override in OVERRIDES)
        return stack.enter_context(files.as_recording(Namespace(**vars(args) | own)))

    with ExitStack() as stack:
        found = papers.compared(args.file, stack, opened, StudyOptions(settings=settings), files.progress)
    files.print_study_notes([note for note in found.notes if " is left out: " in note])
    files.save_report(found.html, args.out)
    if args.out.is_file():  # and not a pipe
        found.save_parts(folder := args.out.with_name(f"{args.out.stem}_files"))
        print(f"Its tables and figures are in {folder}")
