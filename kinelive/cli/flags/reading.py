"""Flags that override what is detected in a file."""

import argparse


def reading(sub: argparse.ArgumentParser) -> None:
    add = sub.add_argument_group("file").add_argument
    add("--fs", type=float, metavar="HZ", help="sample rate (default: from the time column)")
    add("--unit", help="g, mg or m/s2 (default: detected)")
