"""`compare`."""

import argparse
from pathlib import Path


def add_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("files", type=Path, nargs="+", metavar="RECORDING")
    sub.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as comparison.html")
