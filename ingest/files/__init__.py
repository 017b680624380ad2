"""Reads recorded samples from files. Importing this loads no reader, and not even numpy."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ingest.files.overrides import OVERRIDES, checked

if TYPE_CHECKING:
    from ingest.files.sample_file import SampleFile

__all__ = ["OVERRIDES", "open_file"]


def open_file(
    path: str | os.PathLike[str], fs_hz: float | None = None, unit: str | None = None, **overrides: object
) -> "SampleFile":
    """Detect what a file holds. `OVERRIDES` lists the keywords that replace what is detected."""
    from ingest.files.sample_file import SampleFile

    return SampleFile(Path(path), checked({"fs_hz": fs_hz, "unit": unit} | overrides))
