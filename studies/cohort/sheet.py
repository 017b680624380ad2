"""Reads which files a study has, from its sheet or its folder, and how each is to be analysed."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from ingest.errors import InputError
from ingest.files import OVERRIDES, bundle, sheet
from ingest.files.names import listed
from ingest.files.readings import addition, offset_s
from ingest.files.tables.cells import MISSING
from ingest.settings import PERSONAL, Settings, decode_changes
from ingest.timing.wall_clock import time_zone
from studies.cohort import tables
from studies.cohort.options import METHODS, STATE, TABLES, StudyOptions
from studies.cohort.paths import SheetPaths

FILE_HEADINGS = ("file", "filename", "file_name", "path", "file_path", "files", "recording")
_SUFFIXES = (
    ".csv", ".tsv", ".txt", ".dat", ".gz", ".zip", ".xlsx", ".xls", ".parquet",
    ".gt3x", ".cwa", ".bin", ".mcap",
)  # fmt: skip
_OWN_FILES = {METHODS, *(f"{table}.{ending}" for table in TABLES for ending in ("csv", "parquet"))}
_OVERRIDES = tuple(override.name for override in OVERRIDES)
_SPELLINGS = {
    "person": tables.PERSON,
    "site": tables.SITE,
    "mass_kg": "(body_)?(mass|weight)(_kg)?",
    "height_cm": "(body_)?(height|stature)(_cm|_m)?",
    "age_y": "age(_y|_yrs?|_years)?",
    "sex": "sex(_[fm]_[fm])?|gender",
    "hr_rest_bpm": "(hr_?rest|rest(ing)?_hr)(_bpm)?",
    "hr_max_bpm": "(hr_?max|max_hr)(_bpm)?",
    "fs_hz": "(fs|sampl(e|ing)_rate)(_hz)?",
    "timezone": "time_?zone|tz",
    "sleep_window": "sleep_window",
    "diary": "(sleep_)?diary",
}
_KNOWN = (*Settings.__struct_fields__, *_OVERRIDES, "stages", "protocol", "track")
_WITH = re.compile(r"with(_?\d+)?")
_NUMBER = re.compile(r".*_(kg|cm|y|kmh|pct|g|met|min|bpm|ms|hz)")
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


class FileTask(msgspec.Struct, kw_only=True):
    """All that one file's results depend on, besides the content of its files."""

    file: str
    settings: dict[str, Any] = {}
    overrides: dict[str, Any] = {}
    track: str | None = None
    added: list[tuple[str, float | None]] = []
    stages: str | None = None
    protocol: str | None = None
    timezone: str | None = None
    epoch_s: int = 5
    model: str | None = None
    person: str | None = None  # if neither the settings nor the recording name one


@dataclass
class StudyRow:
    """A row of the sheet. One that cannot be used has an `error` in place of a `task`."""

    file: str
    cells: dict[str, str] = field(default_factory=dict)  # those that are carried into the results
    person: str | None = None
    task: FileTask | None = None
    error: str | None = None
    sleep_window: str | None = None
    diary: Path | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def inputs(self) -> list[Path]:
        """The files that its task reads."""
        if (task := self.task) is None:
            return []
        protocol = task.protocol and str(addition(task.protocol).path)
        named = (task.file, *(path for path, _ in task.added), task.stages, protocol, task.model)
        return [Path(path) for path in named if path]


def read_study(source: Path, out: Path, options: StudyOptions, notes: list[str]) -> list[StudyRow]:
    """Raises only for a fault of the whole. A bad row stops no other."""
    if source.is_dir():
        return _of_folder(source, out, options, notes)
    table = sheet.read_any(source, FILE_HEADINGS)
    own = tables.headings(table[0], {key: re.escape(key) for key in _KNOWN} | _SPELLINGS)
    own["file"] = next(name for name in FILE_HEADINGS if name in table[0])
    if "person" not in own and "id" in table[0]:
        own["person"] = "id"
    if "person" not in own:
        notes.append(f"{source.name} has no column person, so each file's name stands for its person.")
    finder, spellings, rows = SheetPaths(source.parent, options.within), tables.Spellings(), []
    names = {heading: key for key, heading in own.items()}
    for line in table:
        cells = {names.get(heading, heading): cell for heading, cell in line.items()}
        rows.append(row := StudyRow(cells["file"], cells, spellings(cells.get("person", "")) or None))
        try:
            _fill(row, line, own, finder, options)
        except InputError as error:
            row.task, row.error = None, str(error) if line.where in str(error) else f"{line.where}: {error}"
    _share_body_data(rows)
    for task in (row.task for row in rows if row.task):
        task.settings = _split(options.settings)[0] | task.settings
    return rows


def _fill(
    row: StudyRow, line: sheet.Row, own: dict[str, str], finder: SheetPaths, options: StudyOptions
) -> None:
    def text(key: str) -> str | None:
        cell = line.get(own.get(key, ""), "")
        return (
            None
            if cell.lower() in (*MISSING, "-") and (key, cell.lower()) != ("time_column", "none")
            else cell
        )

    def path(key: str, otherwise: str | None) -> str | None:
        return str(finder.find(cell, row.notes)) if (cell := text(key)) else otherwise

    file = finder.find(tables.filled(line, own["file"]), row.notes)
    given = {
        key: _typed(key, line, own[key]) for key in (*Settings.__struct_fields__, *_OVERRIDES) if text(key)
    }
    settings, overrides = _split(given | ({"person": row.person} if row.person else {}))
    row.task = task = _task(file, options, None if "person" in own else _person(row.file))
    task.settings, task.overrides = tables.wearer_settings(line.where, settings), task.overrides | overrides
    for cell in (line[heading] for heading in line if _WITH.fullmatch(heading)):
        for part in (
            one.strip() for one in re.split(r"[;|\n]", cell) if one.strip().lower() not in (*MISSING, "-")
        ):
            name, at_s = _with_offset(part)
            task.added.append((str(finder.find(name, row.notes)), at_s))
    if text("stages") or text("protocol"):
        task.stages, task.protocol = path("stages", None), text("protocol")
        name, at_s = _with_offset(task.protocol or "")
        if re.search(r"[./\\]", name):
            task.protocol = f"{finder.find(name, row.notes)}@{at_s or 0}"
    task.track, task.timezone = (
        text("track"),
        time_zone(zone).key if (zone := text("timezone")) else task.timezone,
    )
    row.sleep_window = text("sleep_window") or options.sleep_window
    row.diary = Path(diary) if (diary := path("diary", options.diary)) else None


def _with_offset(cell: str) -> tuple[str, float | None]:
    name, _, seconds = cell.rpartition("@")
    if not name or re.search(r"[/\\]|\.[a-zA-Z]", seconds):  # the sign belongs to the file's name
        return cell, None
    return name.strip(), offset_s(seconds)


def _typed(key: str, line: sheet.Row, heading: str) -> Any:
    cell = line[heading]
    if key in ("simulated", "autocalibrate"):
        return _TRUTH.get(cell.lower(), cell)
    if cell.startswith("{") and key != "person":
        return decode_changes(cell.encode())
    if key == "unit":
        return cell.replace(",", ".")
    bare = sheet.Row(
        {heading: re.sub(rf"(?i)(?<=\d) ?{key.rpartition('_')[2]}$", "", cell)}, line.where
    )  # 70 kg
    if not _NUMBER.fullmatch(key) or (number := bare.number(heading)) is None:
        return cell
    return round(100 * number, 6) if key == "height_cm" and number < 3 and heading != key else number


def _split(given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Wearer settings, and file overrides."""
    overrides = {key: given[key] for key in _OVERRIDES if given.get(key) is not None}
    return {key: given[key] for key in given if key not in _OVERRIDES}, overrides


def _task(file: Path, options: StudyOptions, person: str | None) -> FileTask:
    settings, overrides = _split(options.settings)
    same = {key: getattr(options, key) for key in ("stages", "protocol", "timezone", "epoch_s", "model")}
    return FileTask(file=str(file), settings=settings, overrides=overrides, person=person, **same)


def _share_body_data(rows: list[StudyRow]) -> None:
    """A person's body data is often typed once, or in merged cells. It holds for their other rows too."""
    tasks = defaultdict(list)
    for row in rows:
        if row.task and row.person:
            tasks[row.person].append(row.task)
    for own in tasks.values():
        for key in PERSONAL:
            if len(values := {task.settings[key] for task in own if key in task.settings}) == 1:
                for task in own:
                    task.settings[key] = next(iter(values))


def _of_folder(folder: Path, out: Path, options: StudyOptions, notes: list[str]) -> list[StudyRow]:
    rows, others = [], []
    for path in _listing(folder, out.resolve()):
        name = path.relative_to(folder).as_posix()
        if path.is_file() and path.suffix.lower() not in _SUFFIXES:
            others.append(name)
        elif _is_sheet(path):
            notes.append(
                f"{name} looks like a study's sheet, and is not used: give it in place of the folder."
            )
        else:
            rows.append(row := StudyRow(name, {"file": name}, sleep_window=options.sleep_window))
            row.task = _task(path.resolve(), options, _person(name))
            row.diary = Path(options.diary) if options.diary else None
    if not rows:
        raise InputError(f"{folder} holds no sensor's file or recording: check the name")
    notes += [f"Passed over, as they are no sensor's files: {listed(others)}."] * bool(others)
    return rows


def _listing(folder: Path, out: Path) -> Iterator[Path]:
    try:
        inside = sorted(
            path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__MACOSX"))
        )
    except OSError as error:
        raise InputError(f"cannot read {folder} ({error.strerror})") from None
    has_results = (folder / STATE).is_dir()
    for path in inside:
        if not path.is_dir() or bundle.is_export(path):
            yield from [] if has_results and path.name in _OWN_FILES else [path]
        elif not path.is_symlink() and path.resolve() != out:
            yield from _listing(path, out)


def _is_sheet(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size < 100_000 and bool(sheet.read_rows(path, ["file"]))
    except InputError:
        return False


def _person(name: str) -> str:
    """With its folders, since `a/hip.csv` and `b/hip.csv` are not one person's."""
    return re.sub(r"(\.\w{1,7})?(\.gz)?$", "", name.replace("\\", "/"), count=1)[-100:] or name
