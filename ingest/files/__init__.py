"""Reading recorded samples from files. Importing this loads no reader, and not even numpy."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from ingest.files.overrides import OVERRIDES, checked

if TYPE_CHECKING:
    from ingest.block import Block

__all__ = ["OVERRIDES", "Source", "open_file"]


class SampleFile(Protocol):
    """The samples of one sensor in a file."""

    path: Path
    format: str  # a name for people
    fs_hz: float
    unit: str  # in the file; blocks are in g
    notes: list[str]  # what was detected; reading can add to them
    share_read: float  # how far `blocks()` has come, from 0 to 1
    started_at: float | None  # of the first row, in seconds since 1970, if the file says so

    def blocks(self) -> Iterator["Block"]:
        """Blocks in order, timed from the first row. Raises `InputError` where the file cannot be read."""

    def describe(self) -> dict[str, object]:
        """What `summary.json` says of the file."""


def open_file(
    path: str | os.PathLike[str], fs_hz: float | None = None, unit: str | None = None, **overrides: object
) -> SampleFile:
    """Detect what a file holds. `OVERRIDES` lists the keywords that replace what is detected."""
    from ingest.files.source import FileSource

    return FileSource(Path(path), checked({"fs_hz": fs_hz, "unit": unit} | overrides))
