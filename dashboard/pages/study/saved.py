"""The studies in the data folder: what each is of, its uploaded files, its run and its results."""

import asyncio
import csv
import hashlib
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from dashboard.pages.common.job_queue import QueuedJob
from ingest.errors import InputError
from ingest.shared_files import read_shared, replace_file
from recordings import jobs
from recordings.storage.store import Listed, Store, new_id
from studies.cohort.options import METHODS, StudyOptions
from studies.jobs import RunStudy

FORMAT = 1
_PLAN = "study.json"
_UNSAFE = re.compile(r'[<>:"\\|?*\x00-\x1f]|^\.|[. ]$')  # in a part of a path, on any system
_one_at_a_time = asyncio.Lock()  # a study takes every core


class StudyPlan(msgspec.Struct, frozen=True):
    """What is stored of a study, beside its files."""

    format: int = FORMAT
    name: str = ""
    source: Literal["recordings", "upload", "folder"] = "recordings"
    recordings: tuple[str, ...] = ()
    sheet: str | None = None  # among the uploads. "" is none, and `None` whichever looks like one
    path: str = ""  # of a sheet or a folder on this computer
    options: StudyOptions = msgspec.field(default_factory=StudyOptions)
    job: RunStudy | None = None  # while it runs, so that a restart takes it up
    started_with: str = ""  # the fingerprint of the latest run
    finished_with: str = ""  # and of the one that the results are of
    error: str | None = None


class SavedStudy:
    """One study, for all tabs. It gets its folder at the first change."""

    def __init__(self, folder: Path, store: Store, plan: StudyPlan) -> None:
        self.id, self.folder, self._store, self.plan = folder.name, folder, store, plan
        self.uploads, self.results = folder / "files", folder / "results"
        self.run: QueuedJob | None = None
        self.resumed = self.deleted = False
        self.files = self._list_uploads()

    @property
    def title(self) -> str:
        return self.plan.name or re.sub(
            r"(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d).*", r"Study of \1-\2-\3 \4:\5", self.id
        )

    @property
    def running(self) -> bool:
        return self.run is not None and not self.run.task.done()

    @property
    def finished_at(self) -> float | None:
        with suppress(OSError):
            return (self.results / METHODS).stat().st_mtime if self.plan.finished_with else None
        return None

    @property
    def fingerprint(self) -> str:
        """Of all that the page decides of the results."""
        plan = self.plan
        source = {"recordings": plan.recordings, "upload": (plan.sheet, self.files), "folder": plan.path}
        return hashlib.sha256(msgspec.json.encode([source[plan.source], plan.options])).hexdigest()[:16]

    def check_idle(self) -> None:
        if self.deleted:
            raise InputError("this study has been deleted meanwhile")
        if self.running:
            raise InputError("the study is running: stop it first")

    def change(self, **changes: Any) -> None:
        plan = replace(self.plan, **changes)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (draft := self.folder / f"{_PLAN}.draft").write_bytes(msgspec.json.encode(plan))
            replace_file(draft, self.folder / _PLAN)
        except OSError as error:
            raise InputError(f"the study cannot be stored ({error.strerror})") from None
        self.plan = plan

    def upload_path(self, name: str) -> Path:
        """Names stay as they are, since the sheet goes by them."""
        for part in name.split("/"):
            if not part or _UNSAFE.search(part) or PureWindowsPath(part).is_reserved():
                raise InputError(f"“{part[:60]}” cannot be a file’s name on every system: rename it")
        return self.uploads / name

    def add_upload(self, arrived: Path, name: str) -> None:
        """It replaces one of the same name."""
        self.check_idle()
        self.change(source="upload")
        (path := self.upload_path(name)).parent.mkdir(parents=True, exist_ok=True)
        replace_file(arrived, path)
        self.files = dict(sorted((self.files | {name: _stamp(path)}).items()))

    def remove_upload(self, name: str) -> None:
        if name in self.files:
            try:
                (self.uploads / name).unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"the file cannot be removed ({error.strerror})") from None
            self.files = {other: stamp for other, stamp in self.files.items() if other != name}

    def start(self, recordings: Sequence[Listed], sheet: str | None) -> None:
        """`recordings` are all that are saved, and `sheet` is the one among the uploads."""
        plan, options = self.plan, self.plan.options
        if plan.source == "recordings":
            chosen = [listed for listed in recordings if listed.id in plan.recordings]
            source, options = self._sheet_of(chosen), replace(options, settings={})  # they have their own
        elif plan.source == "upload":
            if not self.files:
                raise InputError("upload the study’s files first")
            source, options = self.uploads / (sheet or ""), replace(options, within=str(self.uploads))
        elif not (source := Path(plan.path).expanduser()).is_absolute() or not _exists(source):
            raise InputError("there is no such folder or sheet on this computer: give its whole path")
        diary = options.diary if plan.source == "upload" and options.diary in self.files else None
        job = RunStudy(
            str(self.results), str(source), replace(options, diary=diary and str(self.uploads / diary))
        )
        with suppress(OSError):
            job.progress_path.unlink()
        self.change(job=job, started_with=self.fingerprint, error=None)
        self.take_up(resumed=False)

    def take_up(self, *, resumed: bool) -> None:
        if self.plan.job is not None:
            self.run, self.resumed = QueuedJob("Analysing", self.plan.job, _one_at_a_time), resumed
            self.run.task.add_done_callback(self._ended)

    async def stop(self) -> None:
        if self.run is not None and self.running:
            self.change(job=None)
            self.run.cancel()
            await asyncio.wait([self.run.task])

    def _ended(self, task: asyncio.Task[None]) -> None:
        """A shutdown cancels the job or ends its process. Either way it stays in the plan, to be taken up."""
        assert self.run is not None
        if not (task.cancelled() or self.deleted):
            with suppress(InputError):
                if error := self.run.error:
                    shown = error.replace(f"{self.uploads}", "the upload")
                    self.change(error=shown, job=self.plan.job if error == jobs.FAILED else None)
                else:
                    self.change(job=None, error=None, finished_with=self.plan.started_with)

    def _sheet_of(self, chosen: Sequence[Listed]) -> Path:
        if not chosen:
            raise InputError("tick the recordings to analyse")
        try:
            with (path := self.folder / "recordings.csv").open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file)
                writer.writerow(["file", "track", "person", "recording_name"])
                for listed in chosen:
                    name = f"../../{self._store.folder.name}/{self._store.path(listed.id).name}"
                    writer.writerows([name, *whose, listed.about.name] for whose in _wearers(listed))
        except OSError as error:
            raise InputError(f"the study cannot be stored ({error.strerror})") from None
        return path

    def _list_uploads(self) -> dict[str, tuple[int, int]]:
        paths = (path for path in self.uploads.rglob("*") if path.is_file())
        return dict(sorted((path.relative_to(self.uploads).as_posix(), _stamp(path)) for path in paths))


class StudyList:
    """The studies of a data folder."""

    def __init__(self, folder: Path, store: Store) -> None:
        self._folder, self._store = folder / "studies", store
        self._studies: dict[str, SavedStudy] = {}
        self.unreadable: list[str] = []  # the folders' names
        for path in sorted(self._folder.glob(f"*/{_PLAN}")):
            try:
                if (plan := msgspec.json.decode(read_shared(path), type=StudyPlan)).format > FORMAT:
                    raise ValueError
                self._studies[path.parent.name] = SavedStudy(path.parent, store, plan)
            except (OSError, ValueError, msgspec.DecodeError):
                self.unreadable.append(path.parent.name)

    @property
    def stored(self) -> list[SavedStudy]:
        """The newest first."""
        return [study for study in reversed(self._studies.values()) if study.folder.exists()]

    def get(self, study_id: str) -> SavedStudy:
        if study_id not in self._studies:
            raise InputError("there is no such study: it may have been deleted")
        return self._studies[study_id]

    def blank(self) -> SavedStudy:
        for study in self._studies.values():
            if not study.folder.exists():
                return study
        study = SavedStudy(self._folder / new_id(), self._store, StudyPlan())
        return self._studies.setdefault(study.id, study)

    async def delete(self, study: SavedStudy) -> None:
        """With its uploads and results. Recordings, and a folder that it names, stay."""
        await study.stop()
        study.deleted = True
        self._studies.pop(study.id, None)
        await asyncio.to_thread(shutil.rmtree, study.folder, ignore_errors=True)

    def resume(self) -> None:
        for study in self._studies.values():
            study.take_up(resumed=True)


studies_of = cache(StudyList)


def _wearers(listed: Listed) -> Iterator[tuple[str, str]]:
    """The track and person of each row of the sheet. The recording's name stands in for an unnamed wearer."""
    if all(track.person for track in listed.tracks):
        yield "", ""
        return
    several = len({track.sensor for track in listed.tracks}) > 1
    for track in listed.tracks:
        yield track.name, track.person or (listed.about.name + f"/{track.sensor}" * several)[-100:]


def _stamp(path: Path) -> tuple[int, int]:
    """Its size, and when it changed."""
    return (about := path.stat()).st_size, about.st_mtime_ns


def _exists(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.exists()
    return False
