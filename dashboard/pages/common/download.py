"""The base of the routes that send a file. It is streamed, so none must fit in memory."""

import asyncio
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tornado.iostream import StreamClosedError

from dashboard.api.handlers import Handler
from dashboard.pages.common import render
from dashboard.pages.common.job_queue import QueuedJob, queue_of
from ingest.errors import InputError
from ingest.shared_files import open_shared
from recordings import jobs

_CHUNK_BYTES = 1 << 20
_TYPES = {".html": "text/html; charset=utf-8", ".csv": "text/csv; charset=utf-8", ".svg": "image/svg+xml"}
_INERT = "style-src 'unsafe-inline'; img-src 'self' data:"  # all that a report may load


class DownloadHandler(Handler):
    """A route whose `answer` sends a file, or raises `InputError` for a page that says why not."""

    _job: QueuedJob | None = None

    async def get(self, *parts: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        try:
            await self.answer(*parts)
        except InputError as error:
            self.set_status(422 if self._job else 404)
            self.finish(render.html("common/download_error", error=str(error)))
        except StreamClosedError:
            pass

    async def answer(self, *parts: Any) -> None:
        raise NotImplementedError

    def on_connection_close(self) -> None:
        if self._job is not None:
            self._job.cancel()

    async def make(self, label: str, job: Callable[[str], jobs.Job], name: str, *, save: bool) -> None:
        folder = (queue := queue_of(self.server.store)).scratch()
        try:
            self._job = queued = queue.start(label, job(str(path := folder / "made")))
            if save:  # a browser says nothing of a download until it begins, nor why it failed
                queue.show(queued)
            await asyncio.wait([queued.task])
            if queued.error:
                raise InputError(queued.error)
            await self.send(path, name, save=save)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    async def send(self, path: Path, name: str, *, save: bool) -> None:
        """`name` must come from `file_name`."""
        try:
            file = await asyncio.to_thread(open_shared, path)
        except OSError as error:
            raise InputError(f"the recording cannot be read ({error.strerror})") from None
        with file:
            self.describe(name, save=save)
            self.set_header("Content-Length", os.fstat(file.fileno()).st_size)
            while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
                self.write(chunk)
                await self.flush()

    def describe(self, name: str, *, save: bool) -> None:
        """Set the headers for a file of that name."""
        self.name_file(name, save=save)
        self.set_header("Content-Type", _TYPES.get(Path(name).suffix, "application/octet-stream"))
        self.set_header("Content-Security-Policy", _INERT)

    async def find(self, recording_id: str) -> tuple[str, str]:
        """Its path and its name."""
        name = (await self.server.saved_recording(recording_id)).about.name
        return str(self.server.store.path(recording_id)), name
