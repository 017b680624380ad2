"""Erases one person from the log, the workers, the recordings and the roster. The history follows the roster.

Every step can be repeated. What names them in the log goes last, so an erasure that was cut short can be
started again.
"""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Collection, Iterable
from contextlib import aclosing, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from nats.aio.client import Client

from ingest import topics
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.settings import PERSONAL, decode_changes
from ingest.shared_files import delete_file
from ingest.transport import ack_recovery, erasing, inventory, log, pull
from recordings.explore.folders import remove_folder
from recordings.recorder import repair
from recordings.recorder.journal import Manifest
from recordings.storage.packing import pack
from recordings.storage.reader import Recording
from recordings.storage.store import Store
from stream_core import wearer
from stream_core.wearer import KnownPerson
from stream_core.worker import buckets, queries, wearers
from stream_core.worker.roster import Roster

_TURNS = "config", "reset", "wearer"
_SENSORS_OWN = "reset", topics.LAB_DEFAULTS, topics.STILL_POINTS, topics.JOIN, topics.ERASE
_BATCH, _WORKERS_S = 2000, 60.0
_IN_THEIR_PLACE = "(erased)"


class Stint(NamedTuple):
    """A sensor's entries from when a person got it, `after` a position, until they gave it up."""

    after: int
    until: int | None


class Erasure:
    """One person's erasure: `survey`, and then `run`."""

    def __init__(self, client: Client, recordings: Path, person_id: str) -> None:
        self._client, self._recordings, self._id = client, recordings, person_id
        self._roster = Roster(client)
        self.stints: dict[str, list[Stint]] = {}

    async def survey(self, also: Collection[tuple[str, int]] = ()) -> None:
        """Find what they have worn. `also` are segments that are theirs, though logged under another name."""
        await self._roster.refresh()
        for key in await log.entry_counts(self._client):
            if stints := await self._stints_of(key.sensor):
                self.stints[key.sensor] = stints
        for segment in await queries.retry_until(queries.segments, self._client):
            if (segment.sensor, segment.after) in also:
                until = segment.until and segment.until - 1
                self.stints.setdefault(segment.sensor, []).append(Stint(segment.after, until))

    def is_in(self, manifest: Manifest) -> bool:
        """Whether a recording under way holds some of their data."""
        return any(
            stint.until is None or stint.until > after
            for sensor, after in manifest.sensors.items()
            for stint in self.stints.get(sensor, ())
        )

    async def run(self, erase_history: Callable[[str], Awaitable[None]]) -> None:
        for sensor, stints in self.stints.items():
            if any(stint.until is None for stint in stints):
                end = await self._send(sensor, "wearer", {"person": None}) - 1
                stints[:] = [Stint(after, end if until is None else until) for after, until in stints]
        spans = [
            (sensor, stint.after, stint.until or 0) for sensor, its in self.stints.items() for stint in its
        ]
        folder = self._recordings.parent
        noted = [inventory.Erased(topics.to_token(sensor), after, until) for sensor, after, until in spans]
        inventory.note_erased(folder, [*inventory.erased(folder), *(noted or [inventory.Erased("", 0, 0)])])
        await self._tell_workers()
        await asyncio.to_thread(self._erase_recordings)
        await ack_recovery.wait_until_released(self._client, max((until for *_, until in spans), default=0))
        names = [position for span in spans for position in await self._erase_samples(*span)]
        for sensor in self.stints:
            names += [
                each.position for each in await self._entries(sensor, topics.PERSON) if self._is_about(each)
            ]
        await self._erase_lessons()
        await erasing.delete(self._client, names)
        await self._roster.remove(self._id)
        await erase_history(self._id)

    async def _send(self, sensor: str, kind: str, content: object) -> int:
        return await log.append(self._client, topics.input_topic(sensor, kind), msgspec.json.encode(content))

    async def _entries(self, sensor: str, *kinds: str) -> list[Entry]:
        found = []
        for kind in kinds:
            after = 0
            while entry := await log.first(self._client, sensor, kind, after):
                found.append(entry)
                after = entry.position
        return sorted(found, key=lambda entry: entry.position)

    def _is_about(self, entry: Entry) -> bool:
        with suppress(InputError):
            return KnownPerson.parse(entry.payload).id == self._id
        return False

    def _is_their_name(self, name: str | None, at: float) -> bool:
        return (
            name is not None
            and (person := self._roster.named(name, at)) is not None
            and person.id == self._id
        )

    async def _stints_of(self, sensor: str) -> list[Stint]:
        """A segment is theirs from its start if it is named late, or if an undo gives it back."""
        stints: list[Stint] = []
        began, is_named, since = 0, False, None
        for entry in await self._entries(sensor, *_TURNS):
            if (turn := await self._turn(entry)) is None:
                continue
            names, is_theirs, reaches_back = turn
            if names and is_theirs and since is None:
                since = (
                    began if reaches_back or (entry.kind == "config" and not is_named) else entry.position - 1
                )
            elif names and not is_theirs and since is not None:
                stints.append(Stint(since, began if reaches_back else entry.position - 1))
                since = None
            is_named |= names
            if entry.kind != "config":
                began = entry.position
            if entry.kind == "wearer":
                is_named = wearer.name_in(entry) is not None or reaches_back
        return stints if since is None else [*stints, Stint(since, None)]

    async def _turn(self, entry: Entry) -> tuple[bool, bool, bool] | None:
        """Whether it says who the wearer is, whether that is them, and whether it is an undo."""
        if entry.kind == "reset":
            return False, False, False
        entry = await wearers.await_answer(self._client, entry)
        with suppress(InputError):
            known = None if entry.answer is None else KnownPerson.parse(entry.answer)
            if entry.kind == "wearer":
                undo = wearer.hand_over(entry)[0].undo
                return (True, known.id == self._id, undo) if known else None
            if known is not None:
                return None if known.refusal else (True, known.id == self._id, False)
            if (name := wearer.name_in(entry)) or decode_changes(entry.payload).get("person", "") is None:
                return True, self._is_their_name(name, entry.logged_at), False
        return None

    async def _tell_workers(self) -> None:
        """They drop their segments, and save a checkpoint without them."""
        for sensor, stints in self.stints.items():
            with suppress(InputError):  # a sensor of such a name has no segments
                topics.check_sensor(sensor.replace(" ", "_"))
                await self._send(sensor, topics.ERASE, {"person_id": self._id, "stints": stints})
        await queries.retry_until(self._check_workers, until=time.monotonic() + _WORKERS_S)

    async def _check_workers(self) -> None:
        segments = await queries.segments(self._client)
        if any(each.person_id == self._id and each.sensor in self.stints for each in segments):
            raise queries.Unavailable

    async def _erase_samples(self, sensor: str, after: int, until: int) -> list[int]:
        """Delete all that is theirs, except what names them or their body, whose positions it gives."""
        names, samples = [], []
        async with aclosing(log.follow_own(self._client, after, sensor)) as entries:
            async for entry in entries:  # it ends, as the message to the workers lies past the stint
                if entry.position > until:
                    break
                if entry.kind in ("wearer", topics.PERSON) or (
                    entry.kind == "config" and _is_personal(entry)
                ):
                    names.append(entry.position)
                elif entry.kind not in ("config", *_SENSORS_OWN):
                    samples.append(entry.position)
                if len(samples) >= _BATCH:
                    await erasing.delete(self._client, samples)
                    samples = []
        await erasing.delete(self._client, samples)
        return names

    async def _erase_lessons(self) -> None:
        lessons, prefix = (
            await buckets.open_bucket(self._client, buckets.LESSONS),
            buckets.subject(buckets.LESSONS, ""),
        )
        info = await log.jetstream(self._client).stream_info(
            buckets.stream(buckets.LESSONS), f"{prefix}{self._id}.*"
        )
        for subject in info.state.subjects or {}:
            await pull.retry_forever(lessons.delete, subject.removeprefix(prefix))

    def _erase_recordings(self) -> None:
        """One that holds others too is written again with only them."""
        person = self._roster.get(self._id)
        names = [person.name, *(name for name, _ in person.former_names)] if person else []
        for listed in (store := Store(self._recordings)).find():
            others = [
                track for track in listed.tracks if not self._is_their_name(track.person, track.started_at)
            ]
            if len(others) == len(listed.tracks):
                continue
            repair.forget_saved(path := store.path(listed.id))
            remove_folder(path)  # the Explorer's copies and added files
            if not others:
                delete_file(path)
                continue
            texts = {key: _without(getattr(listed.about, key), names) for key in ("name", "notes", "origin")}
            about = listed.about.changed(**texts | {"name": (texts["name"] or "")[:100]})
            with Recording(path) as recording:
                pack(recording.messages(), others, path, about)


def _is_personal(config: Entry) -> bool:
    with suppress(InputError):
        return bool(decode_changes(config.payload).keys() & {"person", *PERSONAL})
    return True


def _without(text: str | None, names: Iterable[str]) -> str | None:
    """
    >>> _without("Ann, Annika and ann", ["Ann"])
    '(erased), Annika and (erased)'
    """
    for name in names:
        text = text and re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", _IN_THEIR_PLACE, text, flags=re.I)
    return text
