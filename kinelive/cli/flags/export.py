"""`export`."""

import argparse
from pathlib import Path

from recordings.export.tables import FORMATS, TABLES


def add_flags(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument
    add("file", type=Path, metavar="RECORDING")
    add("--out", type=Path, required=True, metavar="DIR", help="for one file per table")
    add("--table", choices=TABLES, action="append", help="repeatable (default: all)")
    add("--format", choices=FORMATS, default=FORMATS[0], help="(default: %(default)s)")
