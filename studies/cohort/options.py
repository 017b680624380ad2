"""What a study is asked to do, and how far it has come. This module is light to import."""

from typing import Any, Literal, NamedTuple

import msgspec

TABLES = ("stages", "days", "people", "files", "codebook")
"""Each is written as `NAME.csv`, and the first three as `NAME.parquet` too."""
METHODS = "methods.md"
STATE = ".study"  # the folder, among the results, that a later run goes on from
FileState = Literal["waiting", "running", "done", "reused", "failed"]


class StudyOptions(msgspec.Struct, frozen=True, kw_only=True):
    """What holds for a whole study. A cell of its sheet outranks the option of the same name."""

    timezone: str | None = None
    sleep_window: str | None = None  # such as "23:00-07:00"
    diary: str | None = None  # a path, as are `stages` and `model`
    valid_hours: float = 10.0  # of wear while awake, which make a day valid
    valid_days: int = 1  # that a person needs for means
    stages: str | None = None
    protocol: str | None = None
    epoch_s: int = 5
    model: str | None = None
    settings: dict[str, Any] = {}  # wearer settings and file overrides
    workers: int | None = None  # by default, one for each core
    within: str | None = None  # a folder that no path in the sheet may lead out of


class FileProgress(NamedTuple):
    file: str  # as the sheet has it
    state: FileState
    share: float = 0.0
    error: str | None = None


class StudyProgress(NamedTuple):
    """`share` is of the whole work, from 0 to 1. `files` are in the sheet's order."""

    share: float
    files: tuple[FileProgress, ...]
