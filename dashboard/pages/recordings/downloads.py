"""Downloads of recordings, reports, exports and comparisons. Each is streamed, so none must fit in memory."""

import asyncio
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tornado.iostream import StreamClosedError

from dashboard.api.handlers import Handler
from dashboard.pages.common import render
from dashboard.pages.common.job_queue import QueuedJob, queue_of
from ingest.errors import InputError
from ingest.shared_files import open_shared
from recordings import jobs
from recordings.export.tables import FORMATS
from recordings.storage.format import SUFFIX
from recordings.storage.names import file_name
from studies.jobs import Compare, Report

MAX_COMPARED = 60
_CHUNK_BYTES = 1 << 20
_TYPES = {".html": "text/html; charset=utf-8", ".csv": "text/csv; charset=utf-8"}
_INERT = "style-src 'unsafe-inline'; img-src 'self' data:"  # all that a report may load


class _DownloadHandler(Handler):
    _job: QueuedJob | None = None

    async def get(self, *parts: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        try:
            await self.answer(*parts)
        except InputError as error:
            self.set_status(422 if self._job else 404)
            self.finish(render.html("recordings/download_error", error=str(error)))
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
            self.name_file(name, save=save)
            self.set_header("Content-Type", _TYPES.get(Path(name).suffix, "application/octet-stream"))
            self.set_header("Content-Length", os.fstat(file.fileno()).st_size)
            self.set_header("Content-Security-Policy", _INERT)
            while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
                self.write(chunk)
                await self.flush()

    async def find(self, recording_id: str) -> tuple[str, str]:
        """Its path and its name."""
        name = (await self.server.saved_recording(recording_id)).about.name
        return str(self.server.store.path(recording_id)), name


class _RecordingHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        path, name = await self.find(parts[0])
        await self.send(Path(path), file_name(name.removesuffix(SUFFIX)) + SUFFIX, save=True)


class _ReportHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), save = await self.find(parts[0]), bool(parts[1])
        label, saved_as = f"The report of “{name}”", f"{file_name(name)}-report.html"
        await self.make(label, lambda out: Report(out, path), saved_as, save=save)


class _ExportHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), (table, format) = await self.find(parts[0]), parts[1:]
        label, saved_as = f"{table}.{format} of “{name}”", f"{file_name(name)}-{table}.{format}"
        await self.make(label, lambda out: jobs.Export(out, path, table, format), saved_as, save=True)


class _SummaryHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), person = await self.find(parts[0]), self.get_query_argument("person", "", strip=False)
        splits, units = (
            self.get_query_argument("splits", "distance"),
            self.get_query_argument("units", "km/h"),
        )
        label, saved_as = f"The summary of {person[:100]}", f"{file_name(f'{name} {person}')}-summary.html"
        save = bool(self.get_query_argument("download", ""))
        job = partial(jobs.Summarise, source=path, person=person, splits=splits, units=units, nav=not save)
        await self.make(label, job, saved_as, save=save)


class _FitHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), person = await self.find(parts[0]), self.get_query_argument("person", "", strip=False)
        label, saved_as = f"The FIT file of {person[:100]}", f"{file_name(f'{name} {person}')}.fit"
        await self.make(label, lambda out: jobs.ExportFit(out, path, person), saved_as, save=True)


class _ComparisonHandler(_DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        if not 0 < len(ids := dict.fromkeys(self.get_query_arguments("id", strip=False))) <= MAX_COMPARED:
            raise InputError(f"choose 1 to {MAX_COMPARED} recordings to compare")
        paths, save = tuple([(await self.find(each))[0] for each in ids]), bool(parts[0])
        await self.make("The comparison", lambda out: Compare(out, paths), "comparison.html", save=save)


ROUTES = [
    (r"/recordings/compare(\.html)?", _ComparisonHandler),
    (rf"/recordings/([^/]+)/recording\{SUFFIX}", _RecordingHandler),
    (r"/recordings/([^/]+)/report(\.html)?", _ReportHandler),
    (r"/recordings/([^/]+)/summary", _SummaryHandler),
    (r"/recordings/([^/]+)/fit", _FitHandler),
    (rf"/recordings/([^/]+)/(\w+)\.({'|'.join(FORMATS)})", _ExportHandler),
]
