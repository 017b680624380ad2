"""`kinelive export`."""

from argparse import Namespace

from kinelive.cli import recorded
from recordings import build, export
from recordings.tables import TABLES


def run(args: Namespace) -> None:
    with build.opened(args.file) as recording:
        recorded.tell(args.file, recording.about.warnings)
        for table in dict.fromkeys(args.table or TABLES):
            export.write(recording, table, args.format, path := args.out / f"{table}.{args.format}")
            print(f"Wrote {path}")
