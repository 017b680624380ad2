"""Uploads: a file is streamed to disk, looked at, and then imported with the user's settings."""

import asyncio
import secrets
import shutil
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import ClassVar

import msgspec

from dashboard.pages.common import forms
from dashboard.pages.common.file_upload import FileUploadHandler
from dashboard.pages.common.job_queue import JobNote, JobQueue, QueuedJob, queue_of
from ingest.errors import InputError
from ingest.files import OVERRIDES
from ingest.files.overrides import checked
from ingest.files.readings import NOT_MOTION, offset_s
from recordings import jobs
from recordings.storage.format import About
from recordings.storage.names import file_name, shortened
from recordings.storage.reader import is_recording
from recordings.storage.store import Listed
from stream_core.processor import Row

_SUFFIX_CHARS, _NAME_CHARS = 16, 100
_EXTRACT = ".readings"  # what is kept of a file of readings. No upload's own name starts with a dot


class Upload:
    """A file on its way to being a recording, or a file of readings that waits to be added to one."""

    pending: ClassVar[dict[str, "Upload"]] = {}  # by id, for all tabs

    def __init__(self, queue: JobQueue, name: str, upload_id: str, folder: Path) -> None:
        self.id, self.name, self._queue = upload_id, name, queue
        # Windows limits a path's length, and readers go by the end of a name. The recording gets it whole.
        short = name[:-_SUFFIX_CHARS][:24] + name[-_SUFFIX_CHARS:]
        self.path, self._extract = folder / file_name(short, "upload"), folder / _EXTRACT
        self._label = (
            name  # what is stored of it. A cart's file is often named for the person, and loses that
        )
        self._taken: list[Upload] = []  # the files of readings that its import adds
        self.is_gone = False  # it could not be read, and was deleted for the names that it may hold
        if self._extract.exists():
            self.path = self._extract
        self.is_recording = False
        self.typed: Row = {}  # the form as it was last sent, which a reload or another tab shows again
        self.detected: Row | None = None
        self.error: str | None = None
        self.job: QueuedJob | None = None
        self.resumed = False  # after a restart
        self.sha256: str | None = None

    @property
    def proposed_name(self) -> str:
        stem = self.name.rpartition(".")[0] or self.name
        return stem if len(stem) <= _NAME_CHARS else shortened(stem, _NAME_CHARS)

    @property
    def has_readings(self) -> bool:
        return self.path == self._extract

    @property
    def importing(self) -> bool:
        return self.job is not None and self.job.imports

    @property
    def overridden(self) -> bool:
        return bool(_overrides(self.typed))

    def received(self, typed: Row, *, importing: bool = False) -> None:
        """Go on with the whole file. After a restart, the arguments say how far it had come."""
        self.pending[self.id] = self
        self.is_recording = is_recording(self.path)
        if self.is_recording:  # it brings its own name and settings
            out = str(self._queue.store.new_path())
            self._begin("Importing", jobs.Import(out, str(self.path), self.name), {})
        else:
            (self.analyse if importing and not self.has_readings else self.detect)(typed)

    def detect(self, values: Row) -> None:
        found = self.path.with_name(".detected")
        job = jobs.Detect(str(found), str(self.path), _overrides(values), str(self._extract), self.name)
        self._begin("Looking at the file", job, values)

    def add_to(self, listed: Listed, wearer: str, values: Row) -> None:
        """Make a new recording of a saved one, with these readings on one wearer's tracks."""
        tracks = [track.name for track in listed.tracks if (track.person or track.sensor) == wearer]
        if not (self.has_readings and self.detected and tracks):
            raise InputError("choose a recording to add it to")
        name, source = listed.about.name, str(self._queue.store.path(listed.id))
        name = f"{name if len(name) <= 80 else shortened(name, 80)} (with {self.detected['format']})"
        added = [(str(self.path), _offset_s(values.get("offset", "")))]
        job = jobs.Reanalyse(str(self._queue.store.new_path()), source, name, {}, added, tracks)
        self._begin("Adding", job, values)

    def analyse(self, values: Row) -> None:
        if self.has_readings or self.importing:  # another tab's form, or a second click
            return
        ticked = [self.pending.get(key.removeprefix("with.")) for key in values if key.startswith("with.")]
        self._taken = [one for one in ticked if one and one.has_readings]
        if len(self._taken) < len(ticked):
            raise InputError("a file that was to be added has been used or discarded: upload it again")
        added = [(str(one.path), _offset_s(values.get(f"offset.{one.id}", ""))) for one in self._taken]
        name = About(name="?").changed(name=values["name"].strip()).name
        settings = forms.filled((*forms.WEARER, *forms.HEART, forms.SITE, *forms.METHODS), values)
        out, when = str(self._queue.store.new_path()), _start_time(values.get("started_at", ""))
        job = jobs.Import(
            out, str(self.path), name, _overrides(values), settings, when, self.name, self.sha256, added
        )
        if self.job is not None and not self.importing:  # the import looks at the file too
            self.job.cancel()
            self.job = None
        self._begin("Analysing", job, values)

    def cancel(self) -> None:
        """End its job. The file stays, to be tried again."""
        if self.job is not None:
            self.job.cancel()
            self.save_note()

    def save_note(self, out: str | None = None) -> None:
        folder, whole = self.path.parent.name, self.id in self.pending
        note = JobNote(
            label=self._label, out=out, upload=folder, whole=whole, sha256=self.sha256, typed=self.typed
        )
        self._queue.save_note(self.id, note)

    def discard(self) -> None:
        self.pending.pop(self.id, None)
        self._queue.remove_note(self.id)
        shutil.rmtree(self.path.parent, ignore_errors=True)
        if self.job is not None:
            self.job.cancel()

    def _begin(self, label: str, job: jobs.Job, typed: Row) -> None:
        if self.job is None:  # or else it is a second click
            self.job, self.error, self.typed = self._queue.start(label, job), None, typed
            self.save_note(Path(job.out).name if not isinstance(job, jobs.Detect) else None)
            self.job.task.add_done_callback(partial(self._ended, self.job))

    def _ended(self, queued: QueuedJob, task: asyncio.Task[None]) -> None:
        if queued is not self.job:
            return
        self.job = None
        if task.cancelled() or self.id not in self.pending:
            return
        if queued.error:
            name = self.path.name
            self.error = queued.error.replace(str(self.path), name).removeprefix(f"{name}: ")
        if isinstance(queued.job, jobs.Detect):
            self.detected = None if queued.error else msgspec.json.decode(Path(queued.job.out).read_bytes())
            self._after_detection()
        elif queued.error == NOT_MOTION:  # Import was pressed before the file had been looked at
            self.detect({})
        elif queued.made:
            self._queue.show(queued)
            for upload in (self, *self._taken):
                upload.discard()

    def _after_detection(self) -> None:
        if self.detected and "label" in self.detected:
            self.typed = self.typed if self.has_readings else {}
            self.path, self._label = self._extract, self.detected["label"]
            self.save_note()
        elif not self.path.exists():
            self.discard()
            self.pending[self.id], self.is_gone = self, True


def resume(queue: JobQueue) -> None:
    """Take up the uploads that a restart has cut off, and report by name what cannot be taken up."""
    # An import that goes on needs its files of readings, which are not being imported themselves.
    for job_id, note in sorted(queue.notes().items(), key=lambda pair: pair[1].out is not None):
        folder = queue.store.folder / Path(note.upload or "").name
        upload = Upload(queue, note.label, job_id, folder) if folder.name.startswith(".partial-") else None
        if note.out and (queue.store.folder / note.out).exists():  # it had just finished
            upload.discard() if upload else queue.remove_note(job_id)
        elif upload is None:
            queue.cut_off[job_id] = f"{note.label} did not finish before Kinelive restarted: do it again."
        elif note.whole and upload.path.exists():
            upload.resumed, upload.sha256 = True, note.sha256
            try:
                folder.touch()  # or the recorder may take it for abandoned
                upload.received(note.typed, importing=note.out is not None)
            except (InputError, OSError) as error:
                upload.pending[job_id], upload.error = upload, str(error)
        else:
            shutil.rmtree(folder, ignore_errors=True)
            queue.cut_off[job_id] = f"The import of “{note.label}” was cut off by a restart: upload it again."


class UploadHandler(FileUploadHandler):
    """Takes a file for the Recordings page."""

    def destination(self, name: str) -> Path:
        queue = queue_of(self.server.store)
        self._upload = Upload(queue, name, secrets.token_hex(8), queue.scratch())
        self._upload.save_note()
        return self._upload.path

    def received(self, sha256: str) -> None:
        self._upload.sha256 = sha256
        self._upload.received({})

    def dropped(self) -> None:
        self._upload.discard()

    def on_connection_close(self) -> None:
        unfinished = self.unfinished
        super().on_connection_close()
        if unfinished and (task := asyncio.current_task()) and task.cancelling():  # by a shutdown
            self._upload.save_note()


def _overrides(values: Row) -> Row:
    given = {override.name: values.get(f"file.{override.name}") for override in OVERRIDES}
    return {name: value for name, value in vars(checked(given)).items() if value is not None}


def _offset_s(text: str) -> float | None:
    return offset_s(text) if text.strip() else None


def _start_time(text: str) -> float | None:
    try:
        if text and not 0 < (at := datetime.fromisoformat(text).timestamp()) <= datetime.now().timestamp():
            raise ValueError
    except (ValueError, OverflowError, OSError):
        raise InputError("the date of the recording must be in the past, and after 1970") from None
    return at if text else None
