"""`kinelive import`: makes a recording of a sensor's file, with any heart, treadmill or gas files."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from ingest.errors import InputError
from kinelive.cli import flags
from kinelive.loading import gc_paused


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="RECORDING", help="such as run.mcap")
    parser.add_argument(
        "--recording-format",
        type=int,
        choices=(1, 2),
        default=2,
        help="1 is larger, and has samples and windows as plain JSON for other tools (default: 2)",
    )
    flags.add_stages(parser)
    flags.add_file_and_wearer(parser)


def run(args: Namespace) -> None:
    with gc_paused():
        from kinelive.cli import files
        from recordings.storage.reader import Recording, is_recording

    files.check_out(args.out, [args.file, args.stages or args.file, *(one.path for one in args.additions)])
    if args.out.is_dir():
        raise InputError(f"{args.out} is a folder: give --out a file's name, such as run.mcap")
    if is_recording(args.out):
        with Recording(args.out) as earlier:
            if earlier.about.origin is None:  # an import can be made again
                raise InputError(f"{args.out} was recorded live, and would be lost: choose another --out")
    with suppress(OSError):  # writing then says why
        args.out.parent.mkdir(parents=True, exist_ok=True)
    files.make_recording(args, args.out, args.out.stem, compact=args.recording_format == 2)
    print(f"Wrote {args.out}")
