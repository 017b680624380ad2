"""What all tabs share: the list of recordings, and the work on them, which outlasts the tab that began it."""

import asyncio
import contextlib
import secrets
import shutil
import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

from dashboard.app.server_client import ServerClient
from ingest import protocol
from ingest.errors import InputError
from recordings import jobs
from recordings.storage.store import Listed, Store

if TYPE_CHECKING:
    from dashboard.library.upload import Upload

_RELIST_S = 2.0
_ESTIMATE_FROM = 0.03  # of the work. Before that, starting the process outweighs it
_SPARE_BYTES = 10**9  # left for the log and for recordings under way


def check_room(folder: Path, size_bytes: float = 0) -> None:
    if shutil.disk_usage(folder).free < size_bytes + _SPARE_BYTES:
        raise InputError("the disk is too full, and live data comes first: free some space")


class Work:
    """One job. `error` is set if it failed or was cancelled."""

    def __init__(self, label: str, job: jobs.Job, turn: contextlib.AbstractAsyncContextManager[None]) -> None:
        self.id, self.label, self.job = secrets.token_hex(8), label, job
        self.share, self.began_at = 0.0, 0.0
        self.error: str | None = None
        self.task = asyncio.create_task(self._run(turn))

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

    async def _run(self, turn: contextlib.AbstractAsyncContextManager[None]) -> None:
        try:
            async with turn:
                self.began_at = time.monotonic()
                await jobs.run(self.job, self._advance)
        except (InputError, OSError) as error:
            self.error = str(error)

    def _advance(self, share: float) -> None:
        self.share = share
        check_room(Path(self.job.out).parent)


class Desk:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.works: dict[str, Work] = {}  # on show: those under way, and outcomes until they are dismissed
        self.protocols = protocol.shipped()  # and those uploaded since the server started
        self.last_protocol = next(iter(self.protocols))
        self.uploads: dict[str, Upload] = {}
        self.steering = asyncio.Lock()
        self._long_turn, self._listing = asyncio.Lock(), asyncio.Lock()
        self._listed: list[Listed] = []
        self._folder_seen, self._listed_at = 0, 0.0

    async def recordings(self) -> list[Listed]:
        """The newest first."""
        async with self._listing:
            changed = self.store.folder.stat().st_mtime_ns if self.store.folder.exists() else 0
            if changed != self._folder_seen or time.monotonic() - self._listed_at > _RELIST_S:
                self._listed = await asyncio.to_thread(self.store.find)
                self._folder_seen, self._listed_at = changed, time.monotonic()
            return self._listed

    async def recording(self, recording_id: str) -> Listed:
        for listed in await self.recordings():
            if listed.id == recording_id:
                return listed
        raise InputError("there is no such recording: it may have been deleted")

    def start(self, label: str, job: jobs.Job) -> Work:
        """Analyses take turns, so that they leave room for a report."""
        long = isinstance(job, jobs.Import | jobs.Reanalyse)
        return Work(label, job, self._long_turn if long else contextlib.nullcontext())

    def show(self, work: Work) -> Work:
        def tidy(_: object) -> None:
            if work.task.cancelled() or not (work.error or work.made):
                self.works.pop(work.id, None)

        self.works[work.id] = work
        work.task.add_done_callback(tidy)
        return work

    def check_idle(self, path: Path) -> None:
        """A rename writes the file anew, which would undo a deletion or another rename."""
        if any(work.job.out == str(path) and not work.task.done() for work in self.works.values()):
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


_desks: dict[Store, Desk] = {}


def desk_of(link: ServerClient) -> Desk:
    if link.store not in _desks:
        _desks[link.store] = Desk(link.store)
    return _desks[link.store]
