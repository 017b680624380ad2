"""`kinelive export`."""

from argparse import Namespace

from kinelive.cli import recorded
from recordings.export import writers
from recordings.export.tables import TABLES
from recordings.storage import build


def run(args: Namespace) -> None:
    with build.opened(args.file) as recording:
        recorded.tell(args.file, recording.about.warnings)
        for table in dict.fromkeys(args.table or TABLES):
            writers.write(recording, table, args.format, path := args.out / f"{table}.{args.format}")
            print(f"Wrote {path}")
