"""Runs a study: analyses the files that have no outcome yet, and then writes the tables of all."""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from filelock import FileLock, Timeout

from ingest.errors import InputError
from ingest.files import OVERRIDES
from ingest.files.overrides import checked
from ingest.files.stages import read_stages
from ingest.settings import Settings
from ingest.shared_files import replace_file
from ingest.timing.wall_clock import time_zone
from recordings.report.formatting import short_list
from stream_core.energy.estimate import Estimator
from stream_core.processor import Row
from stream_core.processors import FLAGS
from stream_core.quality.monitor import UNUSABLE
from studies.cohort import output, sleep, workers
from studies.cohort.manifest import write_manifest
from studies.cohort.methods import methods_text
from studies.cohort.options import METHODS, STATE, TABLES, FileProgress, StudyOptions, StudyProgress
from studies.cohort.outcome import FileOutcome
from studies.cohort.output import StudyTable
from studies.cohort.sheet import StudyRow, read_study
from studies.cohort.tables import Spellings
from studies.cohort.wearer import TableRow, WearerTables, WornTrack

if TYPE_CHECKING:
    from pandas import DataFrame

_RESULTS = TABLES[:3]
# Every file starts and has quiet moments. Notes on that would bury those that matter.
_ROUTINE = (
    "mims_settling",
    "orientation_settling",
    "activity_starting",
    "ratio_undefined",
    "indicators_still",
)


@dataclass(frozen=True, repr=False)
class StudyResults:
    """A study's tables, as DataFrames whose `attrs["units"]` and `attrs["labels"]` describe the columns."""

    stages: "DataFrame"
    days: "DataFrame"
    people: "DataFrame"
    files: "DataFrame"
    codebook: "DataFrame"
    methods: str
    notes: list[str]
    failed: list[tuple[str, str]]  # each file that is left out, and why

    def to_pandas(self, table: str = "people") -> "DataFrame":
        if not isinstance(table, str) or table not in TABLES:
            raise InputError(f"there is no table {table!r:.40}: use one of {', '.join(TABLES)}")
        return getattr(self, table)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(getattr(self, name)):,}" for name in TABLES[:4])
        return f"<StudyResults: {sizes}; failed: {len(self.failed)}, notes: {len(self.notes)}>"


def run_study(
    source: Path, out: Path, options: StudyOptions, tell: Callable[[StudyProgress], object]
) -> StudyResults:
    """Raises `InputError` for a fault of the whole, or if no file can be used. `tell` runs in this thread."""
    options, notes, diary = _checked(options), list[str](), cache(sleep.Diary)
    rows = read_study(source, out, options, notes)
    several = len({row.person or row.file for row in rows}) > 1
    if options.diary and not diary(Path(options.diary)).names_people and several:
        raise InputError(
            f"{Path(options.diary).name} has no column person: add one, to say whose nights they are"
        )
    for row in rows:
        try:
            _ = row.sleep_window and sleep.fixed_hours(row.sleep_window), row.diary and diary(row.diary)
        except InputError as error:
            row.task, row.error = None, row.error or str(error)
    _check_out(out, [source, *(path for row in rows for path in (*row.inputs, row.diary) if path)])
    try:
        (state := out / STATE).mkdir(parents=True, exist_ok=True)
        with FileLock(state / "lock", timeout=0):
            paths = _analyse(rows, state, options.workers, tell)
            tables, methods = _tables(rows, paths, options, diary, notes)
            failed = [(row.file, row.error) for row in rows if row.error]
            if len(failed) == len(rows):
                reasons = "".join(f"\n{file}: {error}" for file, error in failed[:10])
                raise InputError(f"no file could be analysed:{reasons}")
            frames = _write(out, tables, methods)
            write_manifest(out, rows, paths)
            for stale in {*state.glob("*.v*"), *state.glob("*.partial")} - set(paths):
                with suppress(OSError):
                    stale.unlink()
    except Timeout:
        raise InputError(f"another study is writing to {out}: wait for it, or choose another --out") from None
    except OSError as error:
        cure = "close it in any other program, or choose another --out"
        raise InputError(f"cannot write {error.filename2 or out} ({error.strerror}): {cure}") from None
    return StudyResults(**frames, methods=methods, notes=notes, failed=failed)


def _checked(options: StudyOptions) -> StudyOptions:
    """A fault that every file would have is told once, and before any is read."""
    if not 0 <= options.valid_hours <= 25:
        raise InputError(f"a valid day cannot need {options.valid_hours:g} h of wear: give 0 to 25")
    if options.valid_days < 1 or (options.workers is not None and options.workers < 1):
        raise InputError("the numbers of valid days and of workers must be 1 or more")
    if not 1 <= options.epoch_s <= 600:
        raise InputError(f"the epoch is {options.epoch_s} s: it must be whole seconds from 1 to 600")
    overrides = {one.name: options.settings[one.name] for one in OVERRIDES if one.name in options.settings}
    checked(overrides)
    wearer = Settings().changed(
        {key: value for key, value in options.settings.items() if key not in overrides}
    )
    Estimator(wearer)
    read_stages(Path(options.stages) if options.stages else None, options.protocol)
    if options.sleep_window is not None:
        sleep.fixed_hours(options.sleep_window)
    return msgspec.structs.replace(
        options,
        timezone=None if options.timezone is None else time_zone(options.timezone).key,
        settings=wearer.given() | {key: str(value) for key, value in overrides.items() if value is not None},
    )


def _check_out(out: Path, inputs: list[Path]) -> None:
    for written in (out / f"{name}.{ending}" for name in TABLES for ending in ("csv", "parquet")):
        if written.exists() and any(path.exists() and written.samefile(path) for path in inputs):
            raise InputError(
                f"the results would replace {written}, which the study reads: choose another --out"
            )


def _analyse(
    rows: list[StudyRow], state: Path, count: int | None, tell: Callable[[StudyProgress], object]
) -> list[Path | None]:
    """Gives where each row's outcome is. A row that fails gets its `error`."""
    paths = [state / workers.outcome_name(row) if row.task else None for row in rows]
    sizes = [workers.size_of(row) + 10_000 for row in rows]
    files = [
        FileProgress(row.file, "failed", 1.0, row.error)
        if path is None
        else FileProgress(row.file, "reused", 1.0)
        if FileOutcome.load(path)
        else FileProgress(row.file, "waiting")
        for row, path in zip(rows, paths, strict=True)
    ]
    places: defaultdict[Path, list[int]] = defaultdict(list)
    for at in sorted(range(len(rows)), key=lambda at: -sizes[at]):  # so that no core waits for the longest
        if (path := paths[at]) and files[at].state == "waiting":
            places[path].append(at)

    def told() -> None:
        done = sum(size * file.share for size, file in zip(sizes, files, strict=True))
        tell(StudyProgress(done / sum(sizes), tuple(files)))

    told()
    tasks = {path: task for path, own in places.items() if (task := rows[own[0]].task)}
    with closing(workers.analysed(tasks, count)) as messages:
        for path, message in messages:
            for at in places[path]:
                rows[at].error = message.error
                files[at] = FileProgress(
                    rows[at].file,
                    "failed" if message.error else "done" if message.done else "running",
                    1.0 if message.done else min(message.share, 1.0),
                    message.error,
                )
            told()
    return paths


def _tables(
    rows: list[StudyRow],
    paths: list[Path | None],
    options: StudyOptions,
    diary: Callable[[Path], sleep.Diary],
    notes: list[str],
) -> tuple[dict[str, StudyTable], str]:
    """Only one person's epochs are in memory at a time."""
    places: defaultdict[tuple[str, str], list[tuple[StudyRow, Path, int]]] = defaultdict(list)
    spellings, files, undated = Spellings(row.person for row in rows if row.person), list[Row](), list[str]()
    for row, path in zip(rows, paths, strict=True):
        outcome = None if row.error or path is None else FileOutcome.load(path)
        if outcome and not any(len(track.epoch_table) for track in outcome.tracks):
            row.error = f"it is shorter than one epoch of {options.epoch_s} s"
        if outcome is None or path is None or row.error:
            row.error = row.error or "its results were lost on the disk: run the study again"
            files.append({"file": row.file, "person": row.person, "status": "failed", "error": row.error})
            continue
        for at, track in enumerate(outcome.tracks):
            if len(track.epoch_table):
                places[spellings(track.person), track.site].append((row, path, at))
        files.append(_file_row(row, outcome, notes))
        undated += [row.file] * any(
            not track.dated and len(track.epoch_table) > 0 for track in outcome.tracks
        )
    if undated:
        notes.append(f"No clock gives a date in {short_list(undated)}, so that time is in no day.")
    results, every = {name: list[TableRow]() for name in _RESULTS}, list[WornTrack]()
    for (person, site), own in places.items():
        tracks = [
            WornTrack(row, found.tracks[at]) for row, path, at in own if (found := FileOutcome.load(path))
        ]
        for worn in tracks:
            worn.outcome.person = person
        wearer = WearerTables(tracks, options, diary)
        for name, new in zip(_RESULTS, (wearer.stages, wearer.days, [wearer.person]), strict=True):
            results[name] += new
        notes += [f"{person}, {site}: {note}." for note in wearer.notes]
        for worn in tracks:
            worn.outcome.epochs = b""
        every += tracks
    tables = {name: output.results_table(name, results[name], rows) for name in _RESULTS}
    tables["files"] = StudyTable(output.FILE_FIELDS, files)
    tables["codebook"] = output.codebook(tables)
    left_out = [f"{row.file} is left out: {row.error}" for row in rows if row.error]
    return tables, methods_text(every, tables["days"].rows, options, [*left_out, *notes])


def _file_row(row: StudyRow, outcome: FileOutcome, notes: list[str]) -> Row:
    """A fault that costs a tenth of a file is one of the study's `notes` too."""
    own = [*row.notes, *outcome.notes]
    notes += [f"{row.file}: {note}." for note in row.notes]
    for track in outcome.tracks:
        for flag, minutes in track.summary["flagged_min"].items():
            if flag in _ROUTINE:
                continue
            own.append(f"for {minutes:.1f} min: {FLAGS[flag]}")
            if flag in (*UNUSABLE, "no_table_for_site") and 600 * minutes > track.summary["duration_s"]:
                notes.append(f"{row.file}, {own[-1]}")
        own += [] if track.dated else ["it has no clock with a date, so it is in no day"]
    return {
        "file": row.file,
        "person": "; ".join(dict.fromkeys(track.person for track in outcome.tracks)),
        "status": "ok",
        "duration_min": round(sum(track.summary["duration_s"] for track in outcome.tracks) / 60, 3),
        "notes": " | ".join(dict.fromkeys(own)) or None,
    }


def _write(out: Path, tables: dict[str, StudyTable], methods: str) -> dict[str, "DataFrame"]:
    """Earlier results stay until all the new ones are whole."""
    frames = {name: table.to_pandas() for name, table in tables.items()}
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as partial:
        for name, table in tables.items():
            table.write_csv(Path(partial, f"{name}.csv"))
        for name in _RESULTS:
            frames[name].to_parquet(Path(partial, f"{name}.parquet"), compression="zstd", index=False)
        Path(partial, METHODS).write_text(methods, encoding="utf-8")
        for file in sorted(Path(partial).iterdir()):
            replace_file(file, out / file.name)
    return frames
