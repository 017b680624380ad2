"""Keeps the history in step with the folder of recordings, from the epochs that they store."""

import asyncio
import logging
import time
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import msgspec
from msgspec.structs import replace

from ingest.errors import InputError
from ingest.settings import PERSONAL, Settings
from recordings.people import cutting, parts, tracks
from recordings.people.parts import EPOCH_S, Row, SessionPart
from recordings.people.store import HistoryStore
from recordings.people.store_thread import StoreThread
from recordings.storage.format import SUFFIX
from recordings.storage.reader import Recording, Track
from stream_core.worker.epoch_queue import EpochBatch
from stream_core.worker.roster import Change, Roster, RosterEntry

_BATCH_S = 300
_MALFORMED = (InputError, LookupError, TypeError, ValueError, AttributeError)  # any file can be put there

logger = logging.getLogger(__name__)


class _ListedTrack(msgspec.Struct):
    stream: str  # the same in every copy and re-analysis
    duration_s: float
    same_file: str | None  # the same for each upload of one file without a clock, for one person
    was_live: bool = False  # the history has it as it was live


class _CatalogueEntry(msgspec.Struct):
    """What is known of a recording. It holds no name of a person or a sensor."""

    stamp: str
    seen_at: float
    tracks: list[_ListedTrack] = []


class RecordedSessions:
    """Each stream counts once: as it was live if the history has that, or else from its newest recording."""

    def __init__(self, thread: StoreThread, roster: Roster, folder: Path) -> None:
        self._thread, self._roster, self._folder = thread, roster, folder
        self._catalogue: dict[str, _CatalogueEntry] = {}
        self._settled: dict[str, tuple[str, float]] | None = None  # by stream, the recording and its length
        self._opening = -1

    async def step(self) -> bool:
        """Whether anything had changed."""
        if self._opening != self._thread.openings:
            self._catalogue, self._settled = await self._thread.do(_load), None
            self._opening = self._thread.openings
        stamps, now = await asyncio.to_thread(self._stamps), time.time()
        before = {key: entry.stamp for key, entry in self._catalogue.items()}
        if stamps == before and self._settled is not None:
            return False
        settled, self._settled = self._settled or {}, None
        for key in before.keys() | stamps.keys():
            if key not in stamps:
                await self._thread.do(_list, key, None)
                del self._catalogue[key]
            elif stamps[key] != before.get(key):
                entry = replace(self._catalogue.get(key) or _CatalogueEntry("", now), stamp=stamps[key])
                with suppress(*_MALFORMED):  # its page says why. What it gave before stays
                    entry.tracks = await self._look_at(key)
                await self._thread.do(_list, key, entry)
                self._catalogue[key] = entry
        chosen = self._chosen()
        unreadable = {key for key, entry in self._catalogue.items() if not entry.tracks}
        await self._thread.do(_keep_only, set(chosen), unreadable)
        lacking: dict[str, list[int]] = {}  # by recording, the numbers of its tracks
        for stream, (key, duration_s) in chosen.items():
            number, listed = next(
                (n, t) for n, t in enumerate(self._catalogue[key].tracks) if t.stream == stream
            )
            if not listed.was_live and settled.get(stream) != (key, duration_s):
                grown = stream in settled and settled[stream][1] != duration_s
                if await self._thread.do(_make_room, stream, key, grown):
                    lacking.setdefault(key, []).append(number)
        for key, numbers in lacking.items():
            with _warning_if_malformed(key), await asyncio.to_thread(Recording, self._path(key)) as recording:
                for number in numbers:
                    with _warning_if_malformed(key):
                        await self._add(recording, key, number)
        self._settled = chosen
        return True

    async def source_of(self, part: SessionPart) -> tuple[str, str]:
        """The path and the track that a part comes from. The track is empty if it is gone."""

        def find() -> str:
            with suppress(*_MALFORMED), Recording(path) as recording:
                return next(
                    (each.name for each in recording.tracks if tracks.stream_of(each) == part.stream), ""
                )
            return ""

        path = self._path(part.recording or "")
        return str(path), await asyncio.to_thread(find)

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}{SUFFIX}"

    def _stamps(self) -> dict[str, str]:
        stamps = {}
        for path in self._folder.glob(f"*{SUFFIX}"):
            with suppress(OSError):
                stamps[path.stem] = parts.stamp(path)
        return stamps

    def _chosen(self) -> dict[str, tuple[str, float]]:
        """Of a stream's recordings the longest, and of those the newest."""
        ranked = sorted(
            (
                round(track.duration_s / EPOCH_S),
                entry.seen_at,
                key,
                track.stream,
                track.duration_s,
                track.same_file,
            )
            for key, entry in self._catalogue.items()
            for track in entry.tracks
        )
        best = {stream: (key, duration_s, same_file) for _, _, key, stream, duration_s, same_file in ranked}
        once = {same_file or stream: stream for stream, (_, _, same_file) in best.items()}
        return {stream: best[stream][:2] for stream in once.values()}

    async def _look_at(self, key: str) -> list[_ListedTrack]:
        """Put everybody whom it names on the roster, and list its tracks."""

        def read() -> tuple[list[_ListedTrack], dict[str, tuple[float, Row]]]:
            with Recording(self._path(key)) as recording:
                about, listed, people = recording.about, [], dict[str, tuple[float, Row]]()
                for track in recording.tracks:
                    undated = about.origin_sha256 and about.file_clock == ""
                    same_file = tracks.key_of(about.origin_sha256, track.info.person) if undated else None
                    listed.append(_ListedTrack(tracks.stream_of(track), track.info.duration_s, same_file))
                    for _, settings in tracks.settings_of(track):
                        if name := settings.get("person"):
                            people[name] = track.info.started_at, people.get(name, (0, {}))[1] | settings
                return listed, people

        listed, people = await asyncio.to_thread(read)
        for name, (at, settings) in people.items():
            person = await self._roster.ensure(name, at)
            with suppress(InputError):  # they contradict what the roster has
                await self._roster.change(person.id, _filled(settings))
        return listed

    async def _add(self, recording: Recording, key: str, number: int) -> None:
        listed, track = self._catalogue[key].tracks[number], recording.tracks[number]
        arrivals = await asyncio.to_thread(tracks.arrivals, track)
        listed.was_live = await self._thread.do(_was_live, track.sensor, *arrivals)
        if listed.was_live:
            await self._thread.do(_list, key, self._catalogue[key])
        else:
            await self._add_track(listed.stream, key, track, *arrivals)
            await self._thread.do(_finish, listed.stream, recording.about.file_clock is not None)

    async def _add_track(self, stream: str, key: str, track: Track, first_at: float, last_at: float) -> None:
        template = SessionPart(
            id="", stream=stream, sensor=track.sensor, recording=key, first_logged_at=first_at
        )
        batches = _batches(track, min(last_at, time.time()))
        while (batch := await asyncio.to_thread(next, batches, None)) is not None:
            name = batch.settings.get("person")
            person = self._roster.named(name, track.info.started_at) if name else None
            if name and person is None:  # erased meanwhile
                continue
            await self._thread.do(_take, template, replace(batch, person_id=person.id if person else None))


@contextmanager
def _warning_if_malformed(key: str) -> Iterator[None]:
    try:
        yield
    except _MALFORMED as error:
        logger.warning("The recording %s is not wholly in the history (%s).", key, error)


def _filled(settings: Mapping[str, Any]) -> Change:
    def change(person: RosterEntry) -> RosterEntry:
        """Undated, so that anything entered outranks it. What was removed on purpose stays so."""
        gaps = {key: settings[key] for key in PERSONAL if key in settings and key not in person.body_at}
        return replace(person, body=Settings().changed(gaps | person.body).given())

    return change


def _batches(track: Track, last_at: float) -> Iterator[EpochBatch]:
    """As if it had come in real time, but with nothing later than `last_at`."""
    states, zero_at = tracks.settings_of(track), track.info.started_at
    times = [t_s for t_s, _ in states]
    alerts, stages = (cast(list[Row], list(track.rows(kind))) for kind in ("alert", "stage"))
    position = 0

    def batch(state: int, to_s: float, epochs: list[Row]) -> EpochBatch:
        nonlocal position, alerts, stages
        due = [row for row in alerts if row["t_s"] < to_s], [row for row in stages if row["t_s"] < to_s]
        alerts, stages = ([row for row in rows if row["t_s"] >= to_s] for rows in (alerts, stages))
        position += 1
        return EpochBatch(
            sensor=track.sensor,
            after=0,
            position=position,
            logged_at=min(zero_at + to_s, last_at),
            zero_at=zero_at,
            person_id=None,
            settings=states[state][1],
            epochs=epochs,
            alerts=due[0],
            stages=due[1],
        )

    def state_of(epoch: Mapping[str, Any]) -> tuple[int, float]:
        """Settings that came with an epoch's last sample came after it."""
        return max(bisect_right(times, epoch["t_s"] + EPOCH_S - 1e-3) - 1, 0), epoch["t_s"] // _BATCH_S

    to_s = 0.0
    for (state, _), same in groupby(track.rows("epoch"), key=state_of):
        epochs = cast(list[Row], list(same))
        yield batch(state, epochs[0]["t_s"], [])
        yield batch(state, to_s := epochs[-1]["t_s"] + EPOCH_S, epochs)
    yield batch(len(states) - 1, max(to_s, track.info.duration_s) + EPOCH_S, [])


def _load(store: HistoryStore) -> dict[str, _CatalogueEntry]:
    rows = store.index.execute("SELECT id, entry FROM recordings")
    return {key: msgspec.json.decode(entry, type=_CatalogueEntry) for key, entry in rows}


def _list(store: HistoryStore, key: str, entry: _CatalogueEntry | None) -> None:
    store.index.execute("DELETE FROM recordings WHERE id = ?", (key,))
    if entry is not None:
        store.index.execute("INSERT INTO recordings VALUES (?, ?)", (key, msgspec.json.encode(entry)))


def _keep_only(store: HistoryStore, streams: set[str], unreadable: set[str]) -> None:
    rows = store.index.execute("SELECT id, stream, recording FROM parts WHERE recording NOT NULL").fetchall()
    for part_id, stream, key in rows:
        if stream not in streams and key not in unreadable:
            store.remove(part_id)


def _make_room(store: HistoryStore, stream: str, key: str, grown: bool) -> bool:
    """Whether the stream has to be read from that recording. What was moved or deleted stays as it is."""
    found = store.find("stream = ?", stream)
    if any(part.complete for part in found):
        edited = any(part.overrides or part.deleted for part in found)
        if edited or (found[0].recording == key and not grown):
            for part in (part for part in found if part.recording != key):
                store.save(replace(part, recording=key))
            return False
    for part in found:
        store.remove(part.id)
    return True


def _was_live(store: HistoryStore, sensor: str, first_at: float, last_at: float) -> bool:
    live = store.find("sensor = ? AND recording IS NULL", sensor)
    return any(part.arrived_between(first_at, last_at) for part in live)


def _take(store: HistoryStore, template: SessionPart, batch: EpochBatch) -> None:
    last = store.find("stream = ? ORDER BY number DESC LIMIT 1", template.stream)
    cutting.PartCutter(store, template, last[0] if last else None).take(batch)


def _finish(store: HistoryStore, stream: str, is_upload: bool) -> None:
    """An upload is a session of its own. A track may be followed by one that started from zero."""
    for part in store.find("stream = ? ORDER BY number DESC LIMIT 1", stream):
        part.complete, part.ended = True, part.ended or ("wearer" if is_upload else "next")
        store.save(part)
    store.sync()
