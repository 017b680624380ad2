"""`kinelive export`: writes a recording's stored tables as CSV or Parquet."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from recordings.export.tables import FORMATS, TABLES


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="RECORDING")
    add("--out", type=Path, required=True, metavar="DIR", help="for one file per table")
    names = f"{{{','.join(TABLES)}}}"
    add("--table", metavar=names, action="append", help="or a channel's name. Repeatable (default: all)")
    add("--format", choices=FORMATS, default=FORMATS[0], help="(default: %(default)s)")


def run(args: Namespace) -> None:
    from kinelive.cli import files
    from recordings.export import writers

    with files.open_recording(args.file) as recording:
        for table in dict.fromkeys(args.table or writers.tables_of(recording)):
            writers.write(recording, table, args.format, path := args.out / f"{table}.{args.format}")
            print(f"Wrote {path}")
