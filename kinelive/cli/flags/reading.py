"""Flags that override what is detected in a file."""

import argparse

from ingest.files import OVERRIDES


def reading(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("file", "Each of these is detected unless you give it.")
    for override in OVERRIDES:
        group.add_argument(
            override.flag,
            dest=override.name,
            type=override.kind,
            metavar="|".join(override.choices) or override.flag.rpartition("-")[2].upper(),
            help=override.help,
        )
