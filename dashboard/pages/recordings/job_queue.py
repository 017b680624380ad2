"""Runs imports, re-analyses, reports and exports for all tabs. A job outlasts the tab that began it."""

import asyncio
import contextlib
import secrets
import shutil
import tempfile
import time
from functools import cache
from pathlib import Path

from ingest.errors import InputError
from recordings import jobs
from recordings.storage.store import Store

_ESTIMATE_FROM = 0.03  # of the work. Before that, starting the process outweighs it
_SPARE_BYTES = 10**9  # left for the log and for recordings under way


def check_room(folder: Path, size_bytes: float = 0) -> None:
    if shutil.disk_usage(folder).free < size_bytes + _SPARE_BYTES:
        raise InputError("the disk is too full, and live data comes first: free some space")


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

    def start(self, label: str, job: jobs.Job) -> QueuedJob:
        """Analyses run one at a time, so that they leave room for a report."""
        long = isinstance(job, jobs.Import | jobs.Reanalyse)
        return QueuedJob(label, job, self._analysing if long else contextlib.nullcontext())

    def show(self, queued: QueuedJob) -> QueuedJob:
        def forget(_: object) -> None:
            if queued.task.cancelled() or not (queued.error or queued.made):
                self.shown.pop(queued.id, None)

        self.shown[queued.id] = queued
        queued.task.add_done_callback(forget)
        return queued

    def check_idle(self, path: Path) -> None:
        """A rename writes the file anew, which would undo a deletion or another rename."""
        if any(queued.job.out == str(path) and not queued.task.done() for queued in self.shown.values()):
            raise InputError("its last change is still being saved: try again in a moment")

    def scratch(self) -> tempfile.TemporaryDirectory[str]:
        """On the recordings' disk. The recorder removes what a crash leaves under this name."""
        try:
            self.store.folder.mkdir(exist_ok=True)
            return tempfile.TemporaryDirectory(
                prefix=".partial-", dir=self.store.folder, ignore_cleanup_errors=True
            )
        except OSError as error:
            raise InputError(f"the data folder cannot be written ({error.strerror})") from None


@cache
def queue_of(store: Store) -> JobQueue:
    return JobQueue(store)
