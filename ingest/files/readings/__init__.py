"""Reads files of heart rate, treadmill and gas readings, and lines them up with a sensor's motion.

Importing this loads no reader, and not even numpy.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError

_MOST_OFFSET_S = 1e8
NOT_MOTION = (
    "that file holds heart rate, speed or gas readings, and no acceleration: "
    "give a sensor's file or a recording, and add this one with --with"
)


class Addition(NamedTuple):
    """A file to add, and how many seconds after the first sample its zero lies. `None` goes by the clocks."""

    path: Path
    offset_s: float | None = None


def addition(text: str) -> Addition:
    """`FILE` or `FILE@S`. A path may hold `@` itself.

    >>> [(one.path.name, one.offset_s) for one in map(addition, ["a.fit@-1.5", "me@lab.fit", "me@lab.fit@0"])]
    [('a.fit', -1.5), ('me@lab.fit', None), ('me@lab.fit', 0.0)]
    """
    path, _, seconds = text.rpartition("@")
    if path and not os.path.isfile(text):  # noqa: PTH113  (which raises nothing, whatever the name)
        try:
            return Addition(Path(path), offset_s(seconds))
        except InputError:
            if os.path.isfile(path):  # noqa: PTH113
                raise
    return Addition(Path(text))


def offset_s(written: object) -> float:
    try:
        seconds = float(str(written).replace(",", ".").replace("−", "-"))
    except ValueError:
        seconds = math.nan
    if not abs(seconds) <= _MOST_OFFSET_S:
        raise InputError(f"the offset {str(written)[:20]!r} is not a number of seconds, such as 30 or -12.5")
    return seconds
