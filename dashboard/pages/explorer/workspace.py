"""What all tabs share of a recording in the Explorer: its edits, and the jobs that outlast a tab."""

import asyncio
import shutil
from collections.abc import Coroutine
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from dashboard.pages.common.job_queue import QueuedJob, queue_of
from ingest.errors import InputError
from recordings import jobs
from recordings.explore import readings
from recordings.explore.cache import RecordingCache
from recordings.explore.edits import AddedSource
from recordings.explore.exploration import Exploration
from recordings.explore.folders import cache_of
from recordings.explore.jobs import BuildCache
from recordings.explore.saving import saving_job
from recordings.storage.reader import Recording, is_recording
from recordings.storage.store import Store

_WEARER = ("person", "mass_kg", "height_cm", "age_y", "sex", "hr_rest_bpm", "hr_max_bpm")
_GONE = "there is no such recording: it may have been deleted"


class CacheBuilder:
    """Finds recordings' caches, and runs one job for each that is missing."""

    def __init__(self, store: Store) -> None:
        self._queue = queue_of(store)
        self._found: dict[Path, RecordingCache] = {}
        self.jobs: dict[Path, QueuedJob] = {}  # one that has failed stays, until it is tried again

    def get(self, path: Path) -> RecordingCache | None:
        try:
            folder = cache_of(path)
        except OSError:
            self._found.pop(path, None)
            self.jobs.pop(path, None)
            return None
        if (known := self._found.get(path)) and known.folder == folder and folder.exists():
            return known
        if (job := self.jobs.get(path)) and (job.error or not job.task.done()):
            return None
        self.jobs.pop(path, None)
        if found := RecordingCache.find(path):
            self._found[path] = found
        else:
            self.jobs[path] = self._queue.start("Preparing the recording", BuildCache(str(path)))
        return found

    def check_again(self, path: Path) -> None:
        """After its job has failed, or a file of it could not be read."""
        self._found.pop(path, None)
        if (job := self.jobs.get(path)) and job.error:
            del self.jobs[path]


class Workspace:
    """One recording in the Explorer."""

    def __init__(self, store: Store, path: Path) -> None:
        self.path, self._store, self._queue, self.caches = path, store, queue_of(store), _caches_of(store)
        self._exploration: Exploration | None = None
        self._turn, self._tasks = asyncio.Lock(), set[asyncio.Task[None]]()
        self.adding: QueuedJob | None = None
        self.refusals: list[str] = []  # why files were not added
        self.saving: QueuedJob | None = None

    @property
    def is_adding(self) -> bool:
        return bool(self._tasks)

    def exploration(self) -> Exploration | None:
        """`None` until its cache has been built."""
        if (found := self.caches.get(self.path)) is None:
            if not self.path.exists():
                self._exploration = None
                raise InputError(_GONE)
            return None
        if self._exploration is None or self._exploration.cache is not found:
            self._exploration = Exploration(self.path, found, self.caches.get)
        return self._exploration

    def ready(self) -> Exploration:
        if (exploration := self.exploration()) is None:
            raise InputError("the recording is being prepared: try again when that is done")
        return exploration

    def add_upload(self, path: Path, name: str, sha256: str, beside: str, site: str) -> None:
        """A sensor's file becomes a recording of its own first. The folder of `path` is removed."""
        task = self._in_turn(self._add_upload(path, name, sha256, beside, site))
        task.add_done_callback(lambda _: shutil.rmtree(path.parent, ignore_errors=True))

    def add_logger(self, recording_id: str, track: str, beside: str) -> None:
        self._in_turn(self._add_logger(self._store.path(recording_id), track, beside))

    def save(self, name: str) -> None:
        if self.saving is None or self.saving.task.done():  # or else it is a second click
            job = saving_job(self.ready(), self._store.new_path(), name)
            self.saving = self._queue.show(self._queue.start(f"Saving “{job.name}”", job))

    def dismiss_saving(self) -> None:
        if self.saving is not None:
            self._queue.dismiss(self.saving.id)
            self.saving = None

    def _in_turn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        async def run() -> None:
            async with self._turn:
                try:
                    await work
                except InputError as error:
                    self.refusals.append(str(error))
                except OSError as error:
                    self.refusals.append(f"it cannot be stored ({error.strerror})")
                finally:
                    self.adding = None

        self._tasks.add(task := asyncio.create_task(run()))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _wait_for(self, job: QueuedJob) -> None:
        self.adding = job
        await asyncio.wait([job.task])
        if job.error:
            raise InputError(job.error)

    async def _add_upload(self, path: Path, name: str, sha256: str, beside: str, site: str) -> None:
        (folder := path.with_name(".added")).mkdir()
        found: dict[str, Any] = {}
        if not is_recording(path):
            out, extract = path.with_name(".detected"), folder / readings.EXTRACT
            look = jobs.Detect(str(out), str(path), {}, str(extract), name)
            await self._wait_for(self._queue.start("Looking at the file", look))
            found = msgspec.json.decode(out.read_bytes())
        if "label" in found:
            await asyncio.to_thread(readings.index_added, folder)
            label = f"{found['label'].removeprefix('the ')} ({found['contents']})"
            added = (exploration := self.ready()).new_source("file", label, beside)
            folder.rename(exploration.file_folder(added.key))
            return await self._place(added)
        settings = await asyncio.to_thread(_wearer_settings, self.path, beside) | {"site": site or None}
        made, stem = self._store.new_path(), (name.rpartition(".")[0].strip() or name)[:100]
        job = jobs.Import(str(made), str(path), stem, {}, settings, None, name, sha256)
        await self._wait_for(self._queue.start(f"Importing “{stem}”", job))
        return await self._add_logger(made, None, beside)

    async def _add_logger(self, path: Path, name: str | None, beside: str) -> None:
        """Without a name, each of its tracks."""
        self.caches.check_again(path)
        while (found := self.caches.get(path)) is None:
            if path not in self.caches.jobs:
                raise InputError(_GONE)
            await self._wait_for(self.caches.jobs[path])
        for track in found.index.tracks:
            if name in (None, track.info.name):
                label = track.info.name  # it is stored, and so names no person
                await self._place(
                    self.ready().new_source("logger", label, beside, path.stem, track.info.name)
                )

    async def _place(self, added: AddedSource) -> None:
        self.adding = None
        source = (exploration := self.ready()).placed(added, 0.0)
        await asyncio.to_thread(exploration.suggest, source)
        offset_s = exploration.first_offset_s(source)
        (exploration := self.ready()).commit(exploration.edits.with_source(added, offset_s))


def workspace_of(store: Store, recording_id: str) -> Workspace:
    return _workspace_of(store, store.path(recording_id))


def _wearer_settings(path: Path, name: str) -> dict[str, Any]:
    with suppress(StopIteration), Recording(path) as recording:
        settings = next(one for one in recording.tracks if one.name == name).summary["methods"]["settings"]
        return {key: settings[key] for key in _WEARER if key in settings}
    return {}


_workspace_of, _caches_of = cache(Workspace), cache(CacheBuilder)
