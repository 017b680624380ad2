"""Lets a study's sheet, or the folder of its results, stand for its files in `compare` and `fit`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files import open_file, sheet
from ingest.files.readings import Addition
from ingest.files.readings.alignment import read_added
from ingest.files.stages import read_stages
from ingest.files.tables.cells import MISSING
from ingest.settings import MAX_NAME_CHARS
from ingest.timing.wall_clock import time_zone
from ingest.topics import sensor_from
from recordings.storage import build, importing
from recordings.storage.format import About
from recordings.storage.laying import StageLayer
from recordings.storage.reader import is_recording
from studies.cohort.manifest import read_manifest
from studies.cohort.options import STATE
from studies.cohort.outcome import FileOutcome
from studies.cohort.sheet import FILE_HEADINGS, FileTask
from studies.cohort.tracks import SettingsHistory

_PEEK_BYTES = 4096


class AnalysedFile(NamedTuple):
    """A file of a finished study."""

    name: str
    cells: dict[str, str]
    task: FileTask
    outcome: FileOutcome


def is_sheet(path: Path) -> bool:
    """Whether it is a table that names files. A sensor's table can have the word among its headings too."""
    try:
        if not path.is_file() or is_recording(path):
            return False
        with path.open("rb") as file:
            start = file.read(_PEEK_BYTES).replace(b"\0", b"").lower()  # UTF-16 has zeros between letters
        if path.suffix.lower() not in (".xlsx", ".xls") and not re.search(b"file|path|recording", start):
            return False
        rows = sheet.read_any(path, FILE_HEADINGS)
    except (InputError, OSError):
        return False
    heading = next(name for name in FILE_HEADINGS if name in rows[0])
    return 2 * sum(bool(re.search(r"\.[a-zA-Z]\w*\W*$|[/\\]$", row[heading])) for row in rows) > len(rows)


def is_results(path: Path) -> bool:
    return (path / STATE).is_dir()


def analysed_files(folder: Path, notes: list[str]) -> Iterator[AnalysedFile]:
    for row in read_manifest(folder):
        if row.error or row.task is None or row.outcome is None:
            notes.append(f"{row.file} is left out: {row.error}")
        elif (outcome := FileOutcome.load(folder / STATE / row.outcome)) is None:
            raise InputError(f"the results of {row.file} are missing from {folder}: run the study again")
        else:
            yield AnalysedFile(row.file, row.cells, row.task, outcome)


def column(cells: dict[str, str], name: str) -> str | None:
    return None if (cell := cells.get(name, "")).lower() in (*MISSING, "-") else cell


def as_recording(task: FileTask, out: Path) -> Path:
    """The row's own file if that is a recording which the row does not change, and else a new one."""
    path = Path(task.file)
    added = read_added(Addition(Path(file), offset_s) for file, offset_s in task.added)
    laid = read_stages(Path(task.stages) if task.stages else None, task.protocol)
    zone = time_zone(task.timezone) if task.timezone else None
    if not is_recording(path):
        if not (person := task.settings.get("person") or task.person):
            raise InputError("its person is empty: fill it in on every row of the sheet")
        file, name = open_file(path, **task.overrides), path.stem.strip()[:MAX_NAME_CHARS] or person
        about, settings = About(name=name, origin=path.name), task.settings | {"person": person}
        importing.of_file(
            file, file.blocks(), out, about, sensor_from(path.stem), settings, added, laid, zone
        )
        return out
    with build.opened(path) as recording:
        tracks = [track for track in recording.tracks if task.track in (None, track.name, track.sensor)]
        if not tracks:
            raise InputError(f"it has no track {task.track}: use one of {recording.listing}")
        given: Sequence[dict[str, object]] = [SettingsHistory(track).at(0).given() for track in tracks]
        same = all(own.get(key) == value for own in given for key, value in task.settings.items())
        if same and not (added or laid or zone) and len(tracks) == len(recording.tracks):
            return path
        layer = StageLayer.of(laid, recording, tracks, zone) if laid else None
        changes, name = dict.fromkeys(tracks, task.settings), recording.about.name
        importing.of_recording(recording, out, name, changes, added, tracks, layer=layer, zone=zone)
    return out
