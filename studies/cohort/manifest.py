"""Lists a finished study's rows among its results, for `compare` and `fit` to go on from."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from ingest.errors import InputError
from ingest.shared_files import replace_file
from studies.cohort.options import STATE
from studies.cohort.sheet import FileTask, StudyRow

_NAME, _FORMAT = "rows.json", 1


class ManifestRow(msgspec.Struct):
    file: str
    cells: dict[str, str]
    task: FileTask | None
    error: str | None
    outcome: str | None  # the name of its file in `STATE`


class _StudyManifest(msgspec.Struct):
    format: int
    rows: list[ManifestRow] = []


def write_manifest(out: Path, rows: Sequence[StudyRow], outcomes: Sequence[Path | None]) -> None:
    listed = [
        ManifestRow(row.file, row.cells, row.task, row.error, path.name if path else None)
        for row, path in zip(rows, outcomes, strict=True)
    ]
    (draft := out / STATE / f"{_NAME}.partial").write_bytes(
        msgspec.json.encode(_StudyManifest(_FORMAT, listed))
    )
    replace_file(draft, draft.with_name(_NAME))


def read_manifest(out: Path) -> list[ManifestRow]:
    try:
        manifest = msgspec.json.decode((out / STATE / _NAME).read_bytes(), type=_StudyManifest)
    except (OSError, msgspec.DecodeError):
        raise InputError(f"the study in {out} is not finished: run it again, and it will go on") from None
    if manifest.format != _FORMAT:
        raise InputError(f"the study in {out} is from a later release: run it again with this one")
    return manifest.rows
