"""Cuts the section of the devices out of a Vicon Nexus export, which holds several tables in a row."""

import re
from collections.abc import Callable, Iterator

from ingest.errors import InputError

Text = Callable[[], Iterator[tuple[str, float]]]  # chunks of whole lines, each with the share read so far
_NEXUS = re.compile(r'^"?(?:Frame\W{1,4}Sub Frame|Events\W{1,999}\d+\W{1,999}Subject)', re.MULTILINE)
_TITLE = re.compile(
    r'^"?(Devices|Events|Joints|Model Outputs|Objects|Segments|Trajectories)"?[,;|\t "]*$', re.MULTILINE
)


def own_section(text: Text) -> tuple[Text, int]:
    """The text that can hold samples, and how many lines come before it."""
    first = next(text(), ("", 0.0))[0]
    if not (_NEXUS.search(first) and _TITLE.search(first)):
        return text, 0
    lines = 0
    for chunk, _ in text():
        if (at := _devices(chunk)) is not None:
            return lambda: _section(text), lines + chunk.count("\n", 0, at)
        lines += chunk.count("\n")
    raise InputError("this Vicon export has no Devices section: export it again, with the IMU's outputs")


def _devices(chunk: str) -> int | None:
    return next((title.start() for title in _TITLE.finditer(chunk) if title[1] == "Devices"), None)


def _section(text: Text) -> Iterator[tuple[str, float]]:
    start = None
    for chunk, share in text():
        if (start := _devices(chunk) if start is None else 0) is None:
            continue
        end = next((title for title in _TITLE.finditer(chunk, start) if title[1] != "Devices"), None)
        yield chunk[start : end.start() if end else None], share
        if end:
            return
