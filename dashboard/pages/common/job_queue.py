"""Runs imports, re-analyses, reports and exports for all tabs. A job outlasts the tab that began it."""

import asyncio
import contextlib
import secrets
import shutil
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any, Literal

import msgspec

from ingest.errors import InputError
from ingest.shared_files import replace_file
from recordings import jobs
from recordings.storage.store import Store

_ESTIMATE_FROM = 0.03  # of the work. Before that, starting the process outweighs it
_NOTE = ".job"
_SPARE_BYTES = 10**9  # left for the log and for recordings under way


def check_room(folder: Path, size_bytes: float = 0) -> None:
    if shutil.disk_usage(folder).free < size_bytes + _SPARE_BYTES:
        raise InputError("the disk is too full, and live data comes first: free some space")


class JobNote(msgspec.Struct, frozen=True, kw_only=True):
    """What is kept on disk of unfinished work on a recording, so that a restart cannot hide it."""

    format: Literal[1] = 1
    label: str  # for an upload, the file's name
    out: str | None = None  # the file name of the new recording, once work on it has begun
    upload: str | None = None  # the name of the folder that holds an upload
    whole: bool = False  # all of the upload has arrived
    sha256: str | None = None
    typed: dict[str, Any] = {}


class QueuedJob:
    """A job that waits, runs or has ended. `error` is set if it failed or was cancelled."""

    def __init__(self, label: str, job: jobs.Job, lock: contextlib.AbstractAsyncContextManager[None]) -> None:
        self.id, self.label, self.job = secrets.token_hex(8), label, job
        self.share, self.began_at = 0.0, 0.0
        self.error: str | None = None
        self.task = asyncio.create_task(self._run(lock))

    @property
    def made(self) -> str | None:
        """The id of the new recording, once there is one."""
        new = isinstance(self.job, jobs.Import | jobs.Reanalyse) and self.task.done() and not self.error
        return Path(self.job.out).stem if new else None

    @property
    def imports(self) -> bool:
        return isinstance(self.job, jobs.Import)

    @property
    def left_s(self) -> float | None:
        spent_s = time.monotonic() - self.began_at
        return spent_s / self.share - spent_s if self.share >= _ESTIMATE_FROM else None

    def cancel(self) -> None:
        if self.task.cancel():
            self.error = "it was cancelled"

    async def _run(self, lock: contextlib.AbstractAsyncContextManager[None]) -> None:
        try:
            async with lock:
                self.began_at = time.monotonic()
                await jobs.run(self.job, self._advance)
        except (InputError, OSError) as error:
            self.error = str(error)

    def _advance(self, share: float) -> None:
        self.share = share
        check_room(Path(self.job.out).parent)


class JobQueue:
    """Starts jobs, and lists those under way and the outcomes that nobody has dismissed."""

    def __init__(self, store: Store) -> None:
        self.store, self._analysing = store, asyncio.Lock()
        self.shown: dict[str, QueuedJob] = {}
        self.cut_off: dict[str, str] = {}  # by id, what to say of the work that a restart has ended

    def start(self, label: str, job: jobs.Job) -> QueuedJob:
        """Analyses run one at a time, so that they leave room for a report."""
        long = isinstance(job, jobs.Import | jobs.Reanalyse)
        return QueuedJob(label, job, self._analysing if long else contextlib.nullcontext())

    def show(self, queued: QueuedJob) -> QueuedJob:
        def forget(_: object) -> None:
            if queued.task.cancelled() or not (queued.error or queued.made):
                self.shown.pop(queued.id, None)
            if not (queued.task.cancelled() or queued.error):  # a shutdown does either to it
                self.remove_note(queued.id)

        if isinstance(queued.job, jobs.Reanalyse | jobs.Describe):
            out = Path(queued.job.out).name if isinstance(queued.job, jobs.Reanalyse) else None
            self.save_note(queued.id, JobNote(label=queued.label, out=out))
        self.shown[queued.id] = queued
        queued.task.add_done_callback(forget)
        return queued

    def dismiss(self, job_id: str) -> None:
        """Cancel a job, or take its outcome off the list."""
        if (queued := self.shown.pop(job_id, None)) is not None:
            queued.cancel()
        if self.cut_off.pop(job_id, None) or queued:
            self.remove_note(job_id)

    def save_note(self, job_id: str, note: JobNote) -> None:
        with contextlib.suppress(OSError):  # the job cannot write either, and says so
            (draft := self.store.folder / f".partial-{job_id}").write_bytes(msgspec.json.encode(note))
            replace_file(draft, self.store.folder / f".{job_id}{_NOTE}")

    def remove_note(self, job_id: str) -> None:
        with contextlib.suppress(OSError):
            (self.store.folder / f".{job_id}{_NOTE}").unlink()

    def notes(self) -> dict[str, JobNote]:
        found = {}
        for path in sorted(self.store.folder.glob(f".*{_NOTE}")):
            try:
                note = msgspec.json.decode(path.read_bytes(), type=JobNote)
            except (OSError, ValueError, msgspec.DecodeError):
                note = JobNote(label="An import or a re-analysis")
            found[path.stem.removeprefix(".")] = note
        return found

    def check_idle(self, path: Path) -> None:
        """A rename writes the file anew, which would undo a deletion or another rename."""
        if any(queued.job.out == str(path) and not queued.task.done() for queued in self.shown.values()):
            raise InputError("its last change is still being saved: try again in a moment")

    def scratch(self) -> Path:
        """A new folder on the recordings' disk. The recorder removes what is left of one after a day."""
        try:
            self.store.folder.mkdir(exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=".partial-", dir=self.store.folder))
        except OSError as error:
            raise InputError(f"the data folder cannot be written ({error.strerror})") from None


@cache
def queue_of(store: Store) -> JobQueue:
    return JobQueue(store)
