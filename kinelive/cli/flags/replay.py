"""`replay`."""

import argparse

from kinelive.cli.flags.analyze import track
from kinelive.cli.flags.shared import file_and_wearer, publishing


def add_flags(sub: argparse.ArgumentParser) -> None:
    publishing(sub, "the file's name")
    track(sub)
    file_and_wearer(sub)
