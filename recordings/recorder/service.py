"""The recorder process."""

import asyncio
import logging
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import commands, topics
from ingest.errors import InputError
from ingest.transport import disk, log, losses
from recordings.explore.folders import remove_stale_caches
from recordings.people.erasure import Erasure
from recordings.people.service import HistoryService
from recordings.recorder import repair, requests, retention
from recordings.recorder.active_recording import FOLDER_SUFFIX, OUTAGES, ActiveRecording, flush
from recordings.recorder.journal import Manifest
from recordings.recorder.protocol_runner import ProtocolRunner
from recordings.storage.format import SUFFIX, About
from recordings.storage.store import new_id
from stream_core.worker import queries

MAX_OPEN = 50
_CLEAN_EVERY_S, _RETRY_S = 600.0, 0.5
_ABANDONED_S = 86_400.0

logger = logging.getLogger(__name__)


class Recorder:
    """Starts and stops recordings on request, takes up those that a crash left open, and frees old data."""

    def __init__(self, client: Client, folder: Path, keep_days: float | None, secret: str) -> None:
        self._client, self._folder, self._keep_days, self._secret = client, folder, keep_days, secret
        self._open: dict[str, ActiveRecording] = {}
        self._tasks = asyncio.TaskGroup()
        self._erasures: dict[str, asyncio.Task[None]] = {}
        self._history = HistoryService(client, folder.parent, folder)

    async def run(self) -> None:
        self._folder.mkdir(exist_ok=True)
        async with self._tasks:
            for folder in sorted(self._folder.glob(f"*{FOLDER_SUFFIX}")):
                if folder.with_suffix(SUFFIX).exists():  # it was saved, and this is what a kill left of it
                    shutil.rmtree(folder, ignore_errors=True)
                    continue
                try:
                    if (manifest := repair.load_manifest(folder)) is not None:
                        self._begin(folder, manifest)
                except OSError as error:
                    text = f"The recording {folder.name} cannot go on ({error.strerror}) until a restart."
                    losses.announce(self._folder.parent, losses.Loss(text, id=folder.name))
            self._tasks.create_task(self._repair_saved())
            self._tasks.create_task(self._history.run())
            await self._client.subscribe(requests.SUBJECT, cb=self._answer)
            await self._client.subscribe(losses.SUBJECT, cb=self._store_loss)
            while True:
                await self._clean_up()
                await asyncio.sleep(_CLEAN_EVERY_S)

    async def _repair_saved(self) -> None:
        try:
            for path, manifest in await asyncio.to_thread(repair.damaged_recordings, self._folder):
                folder, reopened = path.with_suffix(FOLDER_SUFFIX), None
                while reopened is None:
                    try:
                        reopened = await repair.reopen(self._client, path, manifest, folder)
                    except OUTAGES:
                        await asyncio.sleep(_RETRY_S)
                if reopened:
                    self._begin(folder, manifest)
        except OSError as error:
            logger.warning("Saved recordings cannot be checked (%s).", error)

    async def _clean_up(self) -> None:
        for partial in self._folder.glob(".*partial*"):  # of a process that was killed
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_S:
                    shutil.rmtree(partial) if partial.is_dir() else partial.unlink()
        remove_stale_caches(self._folder)
        if self._keep_days is not None:
            needed = [after for each in self._open.values() for after in each.manifest.sensors.values()]
            with suppress(*OUTAGES, OSError):
                await retention.forget_old(
                    self._client, self._keep_days, min(needed, default=None), self._folder.parent
                )
        if warning := disk.room(self._folder)[1]:
            logger.warning("%s", warning)

    def _begin(self, folder: Path, manifest: Manifest) -> None:
        async def run() -> None:
            await active.run()
            del self._open[active.id]

        active = self._open[folder.stem] = ActiveRecording(self._client, folder, manifest, self._secret)
        self._tasks.create_task(run())

    async def _store_loss(self, message: Msg) -> None:
        with suppress(OSError, msgspec.DecodeError):  # without an answer, it is sent again
            losses.store(self._folder.parent, msgspec.json.decode(message.data, type=losses.Loss))
            await message.respond(b"")

    async def _answer(self, message: Msg) -> None:
        try:
            request = msgspec.json.decode(message.data, type=requests.Request)
            reply = requests.Reply(await self._handle(request))
        except (InputError, msgspec.DecodeError) as error:
            reply = requests.Reply(error=str(error))
        except OUTAGES:
            reply = requests.Reply(error="the server is restarting one of its parts: try again in a moment")
        except OSError as error:
            reply = requests.Reply(error=f"the recording cannot be written ({error.strerror})")
        await message.respond(msgspec.json.encode(reply))

    async def _handle(self, request: requests.Request) -> Any:
        if isinstance(request, requests.State):
            rows = [active.get() for active in self._open.values()]
            return {"open": rows, "keep_days": self._keep_days, "free_bytes": disk.room(self._folder)[0]}
        if isinstance(request, requests.Start | requests.SaveSegments):
            return await self._start(request)
        if isinstance(request, requests.MoveSession):
            return await self._history.move(request.id, request.person_id)
        if isinstance(request, requests.ErasePerson):
            return self._is_erased(request.person_id)
        if isinstance(request, requests.DeleteSession):
            return await self._history.delete(request.id)
        if (active := self._open.get(request.id)) is None or active.manifest.until is not None:
            raise InputError("that recording has been stopped")
        if isinstance(request, requests.Stop):
            await active.stop()
        elif isinstance(request, requests.Rename):
            given = {"name": request.name and request.name.strip(), "notes": request.notes}
            edited = {key: text for key, text in given.items() if text is not None}
            active.manifest.about = active.manifest.about.changed(**edited)
            active.save()
        elif isinstance(request, requests.AddMarker):
            if not active.manifest.sensors:
                raise InputError("no sensor is part of this recording yet, so there is no time to mark")
            marker = {"text": None if request.removed else request.text, "id": request.marker_id or new_id()}
            payload = msgspec.json.encode(marker | {"removed": request.removed})
            await active.send("marker", commands.decode("marker", payload, commands.MarkerCommand))
        elif isinstance(request, requests.RunProtocol):
            await self._check_for_protocol(active, request)
            runner = ProtocolRunner(request.name, request.stages, time.time(), request.countdown_s)
            await active.run_protocol(runner)
        else:
            await active.control_protocol(request.action, request.to)
        return None

    def _is_erased(self, person_id: str) -> bool:
        """It can take minutes, for which no other request may wait."""
        if (task := self._erasures.get(person_id)) is None:
            task = self._erasures[person_id] = asyncio.create_task(self._erase(person_id))
        if task.done():
            self._erasures.pop(person_id).result()
        return task.done()

    async def _erase(self, person_id: str) -> None:
        erasure = Erasure(self._client, self._folder, person_id)
        await erasure.survey(await self._history.moved_to(person_id))
        for active in self._open.values():
            if erasure.is_in(active.manifest):
                name = active.manifest.about.name
                raise InputError(f"the recording “{name}” is under way with their data: stop it first")
        await erasure.run(self._history.erase)

    async def _start(self, request: requests.Start | requests.SaveSegments) -> str:
        if len(self._open) >= MAX_OPEN:
            raise InputError(f"{MAX_OPEN} recordings are under way: stop one first")
        unnamed = About(name="?", started_at=time.time())
        new = Manifest(about=unnamed.changed(name=request.name.strip(), notes=request.notes))
        if isinstance(request, requests.Start):
            await self._add_sensors(new, request)
        else:
            await self._add_segments(new, request)
        (folder := self._folder / f"{new_id()}{FOLDER_SUFFIX}").mkdir()
        new.save(folder)
        self._begin(folder, new)
        return folder.stem

    async def _add_sensors(self, new: Manifest, request: requests.Start) -> None:
        new.people, new.everyone, new.chosen = request.people, request.everyone, request.sensors
        latest = {each.sensor: each for each in await queries.retry_until(queries.segments, self._client)}
        if unknown := [sensor for sensor in request.sensors if sensor not in latest]:
            raise InputError(f"there is no sensor {unknown[0]!r}")
        if not (request.sensors or request.people or request.everyone):
            raise InputError("choose whom to record")
        alive = await self._alive()
        for sensor, segment in latest.items():
            if sensor in request.sensors or request.everyone or segment.person in request.people:
                reset = topics.input_topic(sensor, "reset")
                after = await log.append(self._client, reset, b"{}") if request.from_zero else segment.after
                if sensor in request.sensors or sensor in alive:  # the others join when they are heard
                    new.sensors[sensor] = after

    async def _add_segments(self, new: Manifest, request: requests.SaveSegments) -> None:
        new.until = {}
        for segment in await queries.retry_until(queries.segments, self._client):
            if (segment.sensor, segment.after) in request.segments:
                new.sensors.setdefault(segment.sensor, segment.after)
                new.until[segment.sensor] = segment.until or await flush(self._client, segment.sensor)
            elif segment.sensor in new.sensors:
                new.left_out += ((segment.sensor, segment.after),)
        if not new.sensors:
            raise InputError("that data is no longer in the log")

    async def _alive(self) -> set[str]:
        status = await queries.retry_until(queries.status, self._client)
        return {row["sensor"] for row in status["sensors"] if row["live"]}

    async def _check_for_protocol(self, active: ActiveRecording, request: requests.RunProtocol) -> None:
        if not request.stages or any(stage.name is None for stage in request.stages):
            raise InputError("a protocol needs stages, each with a name")
        if request.anyway:
            return
        alive = await self._alive()
        if silent := sorted(active.manifest.sensors.keys() - alive):
            raise InputError(
                f"no data is arriving from {', '.join(silent)}: check the sensor, or start anyway"
            )
        if not active.manifest.sensors:
            raise InputError("no sensor is part of this recording yet: switch one on, or start anyway")
