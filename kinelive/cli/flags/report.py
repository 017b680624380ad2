"""`report`."""

import argparse
from pathlib import Path


def add_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("file", type=Path, metavar="RECORDING")
    sub.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as report.html")
