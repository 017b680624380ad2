"""The files that go to and from the Recordings page. Each is streamed, so none has to fit into memory."""

import asyncio
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tornado.iostream import StreamClosedError
from tornado.web import RequestHandler

from dashboard import render
from dashboard.app.server_client import ServerClient
from dashboard.library.desk import Work, desk_of
from dashboard.library.receive import Receive
from ingest.errors import InputError
from recordings import jobs
from recordings.export.tables import FORMATS, TABLES
from recordings.storage.format import SUFFIX
from recordings.storage.names import file_name
from studies.jobs import Compare, Report

MAX_COMPARED = 60
_CHUNK_BYTES = 1 << 20
_TYPES = {".html": "text/html; charset=utf-8", ".csv": "text/csv; charset=utf-8"}
_INERT = "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:"


def patterns(link: ServerClient) -> list[Any]:
    one = "/recordings/([^/]+)"
    routes = (
        ("/recordings/upload", Receive),
        (r"/recordings/compare(\.html)?", _Compare),
        (rf"{one}/recording\{SUFFIX}", _Original),
        (rf"{one}/report(\.html)?", _Report),
        (rf"{one}/({'|'.join(TABLES)})\.({'|'.join(FORMATS)})", _Export),
    )
    return [(pattern, handler, {"link": link}) for pattern, handler in routes]


class _Download(RequestHandler):
    def initialize(self, link: ServerClient) -> None:
        self.desk = desk_of(link)
        self._work: Work | None = None

    async def get(self, *parts: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        try:
            await self.answer(*parts)
        except InputError as error:
            self.set_status(422 if self._work else 404)
            self.finish(render.html("library/failed", error=str(error)))
        except StreamClosedError:
            pass

    async def answer(self, *parts: Any) -> None:
        raise NotImplementedError

    def on_connection_close(self) -> None:
        if self._work is not None:
            self._work.cancel()

    async def make(self, label: str, job: Callable[[str], jobs.Job], name: str, *, save: bool) -> None:
        with self.desk.scratch() as folder:
            self._work = work = self.desk.start(label, job(str(path := Path(folder, "made"))))
            if save:  # a browser says nothing of a download until it begins, nor why it failed
                self.desk.show(work)
            await asyncio.wait([work.task])
            if work.error:
                raise InputError(work.error)
            await self.send(path, name, save=save)

    async def send(self, path: Path, name: str, *, save: bool) -> None:
        """`name` must come from `file_name`."""
        try:
            file = await asyncio.to_thread(path.open, "rb")
        except OSError as error:
            raise InputError(f"the recording cannot be read ({error.strerror})") from None
        with file:
            plain = "".join(char if char.isascii() else "_" for char in name)
            names = f"filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
            self.set_header("Content-Disposition", f"{'attachment' if save else 'inline'}; {names}")
            self.set_header("Content-Type", _TYPES.get(Path(name).suffix, "application/octet-stream"))
            self.set_header("Content-Length", os.fstat(file.fileno()).st_size)
            self.set_header("Content-Security-Policy", _INERT)
            while chunk := await asyncio.to_thread(file.read, _CHUNK_BYTES):
                self.write(chunk)
                await self.flush()

    async def find(self, recording_id: str) -> tuple[str, str]:
        """Its path and its name."""
        name = (await self.desk.recording(recording_id)).about.name
        return str(self.desk.store.path(recording_id)), name


class _Original(_Download):
    async def answer(self, *parts: Any) -> None:
        path, name = await self.find(parts[0])
        await self.send(Path(path), file_name(name.removesuffix(SUFFIX)) + SUFFIX, save=True)


class _Report(_Download):
    async def answer(self, *parts: Any) -> None:
        (path, name), save = await self.find(parts[0]), bool(parts[1])
        label, saved_as = f"The report of “{name}”", f"{file_name(name)}-report.html"
        await self.make(label, lambda out: Report(out, path), saved_as, save=save)


class _Export(_Download):
    async def answer(self, *parts: Any) -> None:
        (path, name), (table, format) = await self.find(parts[0]), parts[1:]
        label, saved_as = f"{table}.{format} of “{name}”", f"{file_name(name)}-{table}.{format}"
        await self.make(label, lambda out: jobs.Export(out, path, table, format), saved_as, save=True)


class _Compare(_Download):
    async def answer(self, *parts: Any) -> None:
        if not 0 < len(ids := dict.fromkeys(self.get_query_arguments("id", strip=False))) <= MAX_COMPARED:
            raise InputError(f"choose 1 to {MAX_COMPARED} recordings to compare")
        paths, save = tuple([(await self.find(each))[0] for each in ids]), bool(parts[0])
        await self.make("The comparison", lambda out: Compare(out, paths), "comparison.html", save=save)
