"""A file on its way to being a recording: it is looked at, and then imported with the user's settings."""

import asyncio
import secrets
import tempfile
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from dashboard.library import fields
from ingest.errors import InputError
from ingest.files import OVERRIDES
from ingest.files.overrides import checked
from recordings import jobs
from recordings.storage.format import About
from recordings.storage.names import file_name
from recordings.storage.reader import is_recording
from stream_core.processor import Row

if TYPE_CHECKING:
    from dashboard.library.desk import Desk, Work

MAX_BYTES = 2 * 10**9
_SUFFIX_CHARS = 16


class Upload:
    def __init__(self, desk: "Desk", name: str) -> None:
        self.id, self.name, self._desk = secrets.token_hex(8), name, desk
        self._folder: tempfile.TemporaryDirectory[str] = desk.scratch()
        # Readers go by the end of a name too, so a long one loses its middle.
        self.path = Path(
            self._folder.name, file_name(name[:-_SUFFIX_CHARS][:24] + name[-_SUFFIX_CHARS:], "upload")
        )
        self.is_recording = False
        self.typed: Row = {}  # the form as it was last sent, which a reload or another tab shows again
        self.detected: Row | None = None
        self.error: str | None = None
        self.work: Work | None = None

    @property
    def overridden(self) -> bool:
        return bool(_overrides(self.typed))

    def received(self) -> None:
        self._desk.uploads[self.id] = self
        self.is_recording = is_recording(self.path)
        if self.is_recording:  # it brings its own name and settings
            self._begin("Importing", jobs.Import(str(self._desk.store.new_path()), str(self.path), self.name))
        else:
            self.detect({})

    def detect(self, values: Row) -> None:
        found = self.path.with_name(".detected")
        self._begin("Looking at the file", jobs.Detect(str(found), str(self.path), _overrides(values)))
        self.typed = values

    def analyse(self, values: Row) -> None:
        name = About(name="?").changed(name=values["name"].strip()).name
        settings = fields.filled((*fields.WEARER, fields.SITE, *fields.METHODS), values)
        out, when = str(self._desk.store.new_path()), _moment(values.get("started_at", ""))
        self._begin("Analysing", jobs.Import(out, str(self.path), name, _overrides(values), settings, when))
        self.typed = values

    def discard(self) -> None:
        self._desk.uploads.pop(self.id, None)
        self._folder.cleanup()
        if self.work is not None:
            self.work.cancel()

    def _begin(self, label: str, job: jobs.Job) -> None:
        if self.work is None:  # or else it is a second click
            self.work, self.error = self._desk.start(label, job), None
            self.work.task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        work, self.work = self.work, None
        assert work is not None
        if task.cancelled() or self.id not in self._desk.uploads:
            return
        if work.error:
            name = self.path.name
            self.error = work.error.replace(str(self.path), name).removeprefix(f"{name}: ")
        if isinstance(work.job, jobs.Detect):
            self.detected = None if work.error else msgspec.json.decode(Path(work.job.out).read_bytes())
        elif work.made:
            self._desk.show(work)
            self.discard()


def _overrides(values: Row) -> Row:
    given = {override.name: values.get(f"file.{override.name}") for override in OVERRIDES}
    return {name: value for name, value in vars(checked(given)).items() if value is not None}


def _moment(text: str) -> float | None:
    try:
        if text and not 0 < (at := datetime.fromisoformat(text).timestamp()) <= datetime.now().timestamp():
            raise ValueError
    except (ValueError, OverflowError, OSError):
        raise InputError("the date of the recording must be in the past, and after 1970") from None
    return at if text else None
