"""One recording under way, from its start until its file is saved."""

import asyncio
import itertools
import logging
import shutil
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.commands import Command, StageCommand
from ingest.errors import InputError
from ingest.transport import log, pull
from recordings.recorder import repair
from recordings.recorder.copier import Copier, Workload
from recordings.recorder.journal import DamagedPart, Journal, Manifest
from recordings.recorder.protocol_runner import Action, ProtocolRunner, SteadyClock
from recordings.storage.format import SUFFIX
from stream_core.processor import Row
from stream_core.worker import queries, taps
from stream_core.worker.scheduling import cancel

FOLDER_SUFFIX = ".open"
OUTAGES = (*pull.OUTAGES, queries.Unavailable)

_FLUSH_S, _STOPPING_S, _TICK_S, _RETRY_S = 1.0, 0.2, 0.05, 5.0
_START_EXPIRED = "Its start had already left the log, so its totals differ from those shown live."

logger = logging.getLogger(__name__)


class ActiveRecording:
    """Copies its sensors' entries from the log to a journal, and runs its protocol's clock."""

    def __init__(self, client: Client, folder: Path, manifest: Manifest, secret: str) -> None:
        self.id, self.manifest = folder.stem, manifest
        self._client, self._folder, self._secret = client, folder, secret
        self._problem: str | None = None
        self._protocol_lock, self._protocol_begun = asyncio.Lock(), asyncio.Event()
        self._clock = SteadyClock(None if manifest.runner is None else manifest.runner.saved_at)

    def get(self) -> Row:
        manifest = self.manifest
        return {
            "id": self.id,
            **{key: getattr(manifest.about, key) for key in ("name", "notes", "started_at")},
            "sensors": sorted(manifest.sensors),
            "people": manifest.people,
            "everyone": manifest.everyone,
            "saving": manifest.until is not None,
            "problem": self._problem,
            "protocol": manifest.runner and manifest.runner.get(self._clock.now()),
        }

    async def run(self) -> None:
        """Until the recording is stopped and saved. The log holds whatever cannot be written meanwhile."""
        clock = asyncio.create_task(self._run_clock())
        try:
            while True:
                try:
                    await self._record_and_repair()
                    break
                except* (OSError, InputError) as errors:
                    cause = getattr(errors.exceptions[0], "strerror", None) or errors.exceptions[0]
                    self._problem = f"The recording cannot be written ({cause}). Free some disk space."
                    logger.warning("%s", self._problem)
                await asyncio.sleep(_RETRY_S)
        finally:
            clock.cancel()
        repair.note_saved(self._folder.with_suffix(SUFFIX), self.manifest)
        shutil.rmtree(self._folder)

    def save(self) -> None:
        self.manifest.save(self._folder)

    async def stop(self) -> None:
        await self.control_protocol("end")
        if self.manifest.until is None:
            await queries.retry_until(self._admit)
            until: dict[str, int] = {}
            while waiting := self.manifest.sensors.keys() - until.keys():  # one can join meanwhile
                until |= {sensor: await flush(self._client, sensor) for sensor in waiting}
            self.manifest.until = until
            self.save()

    async def run_protocol(self, runner: ProtocolRunner) -> None:
        await self.control_protocol("end")
        earlier, about = self.manifest.runner, self.manifest.about
        runner.began_at, runner.saved_at = self._clock.now(), self._clock.reading()
        runner.run = 1 if earlier is None else earlier.run + 1
        names = f"{about.protocol}, then {runner.name}" if about.protocol else runner.name
        self.manifest.runner, self.manifest.about = runner, about.changed(protocol=names)
        self._protocol_begun.set()
        self.save()

    async def control_protocol(self, action: Action | None, to: int | None = None) -> None:
        """Act on the protocol, or let its clock tick. It moves on once each sensor's log has the message."""
        async with self._protocol_lock:
            if self.manifest.runner is None or self.manifest.until is not None:
                return
            moved, now = msgspec.structs.replace(self.manifest.runner), self._clock.now()
            if (command := moved.tick(now) if action is None else moved.act(action, now, to)) is not None:
                message_id = f"{self.id}.{self.manifest.sent}.{moved.index}.{action}"
                await self.send("stage", command, message_id)
            if moved != self.manifest.runner:
                moved.saved_at = self._clock.reading()
                self.manifest.runner, self.manifest.sent = moved, self.manifest.sent + 1
                self.save()

    async def send(self, kind: str, command: Command, message_id: str | None = None) -> None:
        for number, sensor in enumerate(list(self.manifest.sensors)):
            topic, payload = topics.input_topic(sensor, kind), msgspec.json.encode(command)
            await log.append(self._client, topic, payload, message_id and f"{message_id}.{number}")

    async def _announce_stage(self) -> None:
        async with self._protocol_lock:  # so that it never contradicts a stage message on its way
            if self._client.is_connected and (runner := self.manifest.runner) and (stage := runner.present):
                for sensor in list(self.manifest.sensors):
                    subject = topics.to_subject(topics.protocol_topic(sensor))
                    await self._client.publish(subject, msgspec.json.encode(stage))

    async def _run_clock(self) -> None:
        if self.manifest.runner is None:
            await self._protocol_begun.wait()
        for tick in itertools.count():
            with suppress(*OUTAGES, OSError):
                await self.control_protocol(None)
                if tick % round(1 / _TICK_S) == 0:
                    await self._announce_stage()
            await asyncio.sleep(_TICK_S)

    async def _record_and_repair(self) -> None:
        while True:
            try:
                return await self._record()
            except DamagedPart as damage:
                repair.refill(damage.args[0], self.manifest.about.name)

    async def _record(self) -> None:
        began = time.process_time()
        journal = await asyncio.to_thread(Journal, self._folder, self.manifest.about, self._secret)
        work = Workload(time.process_time() - began)  # which the next restart would have to do again too
        copiers: dict[str, asyncio.Task[None]] = {}
        is_live = self.manifest.until is None
        with closing(journal):
            async with asyncio.TaskGroup() as tasks:
                while True:
                    with suppress(*OUTAGES):
                        await self._admit()
                        if is_live:
                            await taps.ask_for(self._client, self.manifest.sensors)
                        for sensor in [sensor for sensor in self.manifest.sensors if sensor not in copiers]:
                            if await self._resume(journal, sensor):
                                copier = Copier(self._client, journal, self.manifest, sensor, work)
                                copiers[sensor] = tasks.create_task(copier.run())
                        if await self._has_all(journal, copiers):
                            break
                    await asyncio.sleep(_FLUSH_S if self.manifest.until is None else _STOPPING_S)
                    journal.flush()
                    await asyncio.to_thread(journal.sync)
                    if work.needs_checkpoint(len(copiers)):
                        journal.checkpoint()
                        work.redo_s, work.states = 0.0, 0
                    self._problem = None
                await cancel(copiers.values())
            path = self._folder.with_suffix(SUFFIX)
            await asyncio.to_thread(journal.finish, path, self.manifest.about, self.manifest.kept)

    async def _admit(self) -> None:
        manifest = self.manifest
        if manifest.until is None and (manifest.everyone or manifest.people):
            for segment in await queries.segments(self._client):
                if manifest.admits(segment):
                    manifest.sensors[segment.sensor] = segment.after
                    self.save()
                    await self._join_stage(segment.sensor)

    async def _join_stage(self, sensor: str) -> None:
        if (runner := self.manifest.runner) is not None and runner.stage is not None:
            topic = topics.input_topic(sensor, "stage")
            for command in (runner.stage, StageCommand(paused=runner.paused_at is not None)):
                await log.append(self._client, topic, msgspec.json.encode(command))

    async def _resume(self, journal: Journal, sensor: str) -> bool:
        """Set the position to copy a sensor from, unless the worker has yet to reach its segment."""
        if (writer := journal.writing.get(sensor)) is not None:
            if not await log.holds(self._client, writer.position, writer.logged_at) and writer.info:
                # A power cut has taken the end of the log.
                writer.position = await log.position_at(self._client, writer.logged_at + 1e-6)
            return True
        after = self.manifest.sensors[sensor]
        segments = [segment for segment in await queries.segments(self._client) if segment.sensor == sensor]
        segment = next((segment for segment in segments if segment.after >= after), None)
        if segment is None or (segment := await queries.whole_segment(self._client, segment)) is None:
            return False
        if segment.first_position and not await log.holds(self._client, segment.first_position):
            self.manifest.about = self.manifest.about.changed(warnings=[_START_EXPIRED])
            self.save()
        journal.join(segment)
        return True

    async def _has_all(self, journal: Journal, copiers: dict[str, asyncio.Task[None]]) -> bool:
        if self.manifest.until is None or len(copiers) < len(self.manifest.sensors):
            return False
        for sensor, until in self.manifest.until.items():
            last = min(until, await log.last_position(self._client, sensor))
            if journal.writing[sensor].position < last and not copiers[sensor].done():
                return False
        return True


async def flush(client: Client, sensor: str) -> int:
    """Release the samples that wait for a late packet, and give the position of that."""
    return await log.append(client, topics.input_topic(sensor, topics.FLUSH), b"")
