"""Builds the cache of a recording, in one pass over each kind of message and in constant memory."""

import math
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from ingest import commands
from ingest.block import Block
from ingest.channels import ACCELERATION, MOTION, Channel
from ingest.errors import InputError
from ingest.topics import LAID_STAGE
from recordings.explore import cache
from recordings.explore.cache import CacheIndex, StoredSignal, StoredTrack
from recordings.explore.edits import DraftStage, planned
from recordings.explore.folders import cache_of, remove_stale_caches
from recordings.explore.pyramid import SeriesWriter
from recordings.explore.readings import reading_gap_s, reading_signal
from recordings.storage import format as fmt
from recordings.storage.adding import start_of
from recordings.storage.reader import Recording, Track
from stream_core.live_view.display import EPOCH_S
from stream_core.processor import Row
from stream_core.processors import OTHER_CHANNELS
from stream_core.quality import late_non_wear
from stream_core.results import TABLE_FIELDS

_BATCH_S, _BATCH_ROWS = 120, 2000
_STEP_GAP_S = 2.0
_SHARE_OF_SAMPLES = 0.7  # of the time that a track takes
_MOST_MARKERS = 500
_AXIS_FIELDS = ("t_s", "time")
_Item = TypeVar("_Item")


def build(path: Path, tell: Callable[[float], None] = lambda _: None) -> None:
    """The cache appears whole or not at all."""
    target = cache_of(path)
    with Recording(path) as recording, tempfile.TemporaryDirectory(None, ".partial-", path.parent) as scratch:
        (folder := Path(scratch, "cache")).mkdir()
        whole_s, done_s, tracks = sum(track.info.duration_s for track in recording.tracks) or 1.0, 0.0, []
        for number, track in enumerate(recording.tracks):
            writer = _TrackCacher(recording, track, folder / str(number))
            for share in writer.write():
                tell((done_s + share * track.info.duration_s) / whole_s)
            tracks.append(writer.finish())
            done_s += track.info.duration_s
        if not tracks:
            raise InputError("it holds no samples")
        start = start_of(recording, min(recording.tracks, key=lambda track: track.offset_s))
        sizes = {file.name: file.stat().st_size for file in folder.iterdir()}
        index = CacheIndex(recording.about.name, start and str(start), tracks, *_stages(recording), sizes)
        (folder / cache.INDEX).write_bytes(msgspec.json.encode(index))
        if not path.exists():
            raise InputError("the recording has been deleted meanwhile")
        shutil.rmtree(target, ignore_errors=True)
        target.parent.mkdir(exist_ok=True)
        folder.rename(target)
    remove_stale_caches(path.parent)


class _TrackCacher:
    def __init__(self, recording: Recording, track: Track, stem: Path) -> None:
        self._recording, self._track, self._stem, self._numbers = recording, track, stem, count()
        self._signals: dict[str, StoredSignal] = {}
        self._writers: defaultdict[str, dict[tuple[str, ...], SeriesWriter]] = defaultdict(dict)
        self._epochs = stem.with_name(f"{stem.name}-epochs")

    def write(self) -> Iterator[float]:
        """Gives the share that is done, now and then."""
        duration_s = self._track.info.duration_s or 1.0
        for blocks in _batches(self._track.blocks(0.0), _BATCH_S):
            self._add_motion(blocks)
            yield _SHARE_OF_SAMPLES * min(blocks[-1].t / duration_s, 1.0)
        for kind in self._track.kinds:
            if kind.startswith(fmt.READINGS):
                for rows in _batches(self._rows(kind), _BATCH_ROWS):
                    self._add_readings(kind.removeprefix(fmt.READINGS), rows)
        with self._epochs.open("wb") as file:
            for rows in _batches(late_non_wear.corrected(self._rows("epoch")), _BATCH_ROWS):
                self._add_fields("epochs", rows)
                file.write(np.array([_exact(row) for row in rows], cache.EPOCH_LAYOUT).tobytes())
                yield _SHARE_OF_SAMPLES + (1 - _SHARE_OF_SAMPLES) * min(rows[-1]["t_s"] / duration_s, 0.97)
        for rows in _batches(self._rows("step"), _BATCH_ROWS):
            self._add_fields("steps", rows)

    def finish(self) -> StoredTrack:
        signals = {
            key: replace(signal, series=tuple(writer.finish() for writer in self._writers[key].values()))
            for key, signal in self._signals.items()
        }
        markers = [(row["t_s"], row["text"]) for row in islice(self._track.rows("marker"), _MOST_MARKERS)]
        return StoredTrack(self._track.info, self._track.offset_s, signals, self._epochs.name, markers)

    def _rows(self, kind: str) -> Iterator[Row]:
        messages = self._recording.by_time([fmt.topic(self._track.name, kind)])
        return (row for _, row in self._recording.parsed(messages))

    def _writer(
        self, key: str, signal: StoredSignal, lines: Sequence[str], gap_s: float, length_s: float = 0.0
    ) -> SeriesWriter:
        self._signals.setdefault(key, signal)
        if (names := tuple(lines)) not in (writers := self._writers[key]):
            path = self._stem.with_name(f"{self._stem.name}-{next(self._numbers)}")
            writers[names] = SeriesWriter(path, names, gap_s, length_s)
        return writers[names]

    def _add_motion(self, blocks: list[Block]) -> None:
        gap_s = 1.5 / min(block.fs_hz for block in blocks)
        for channel, label in zip(MOTION, ("Acceleration", "Rotation", "Magnetic field"), strict=True):
            if having := [block for block in blocks if channel.name in block.channels]:
                t_s = np.concatenate([block.t + np.arange(len(block)) / block.fs_hz for block in having])
                values = np.concatenate([block.channels[channel.name] for block in having])
                signal = StoredSignal(label, channel.unit, "Samples", ())
                (writer := self._writer(channel.name, signal, "xyz", gap_s)).add(t_s, values)
                writer.join_within(gap_s)
                if channel is ACCELERATION:
                    self._add_movement(t_s, np.linalg.norm(values, axis=1))

    def _add_movement(self, t_s: Any, magnitude_g: Any) -> None:
        """The mean deviation of the magnitude in each second, which no turning of the sensor changes."""
        seconds, which, counts = np.unique(np.floor(t_s + 1e-6), return_inverse=True, return_counts=True)
        deviation_g = np.abs(magnitude_g - (np.bincount(which, magnitude_g) / counts)[which])
        whole = 2 * counts > counts.max()
        signal = StoredSignal("Movement in each second", "mg", "Samples", ())
        mad_mg = 1000 * np.bincount(which, deviation_g) / counts
        self._writer(cache.MOVEMENT, signal, [""], 1.5, 1.0).add(seconds[whole], mad_mg[whole, None])

    def _add_readings(self, name: str, rows: list[Row]) -> None:
        channel: Channel | None = OTHER_CHANNELS.get(name)
        for column in channel.columns if channel else [key for key in rows[0] if key != "t_s"]:
            t_s, values = _known(rows, column)
            if len(t_s):
                key, signal = reading_signal(name, column, channel)
                self._writer(key, signal, [""], reading_gap_s(t_s)).add(t_s, values)

    def _add_fields(self, table: str, rows: list[Row]) -> None:
        timing = (1.5 * EPOCH_S, EPOCH_S) if table == "epochs" else (_STEP_GAP_S, 0.0)
        for name, field in TABLE_FIELDS[table].items():
            if name in _AXIS_FIELDS:
                continue
            if table == "epochs":
                key, signal = name, StoredSignal(field.label, field.shown_unit, field.group or "Signal", ())
            else:
                label = f"{field.label}, each step"
                key, signal = f"step.{name}", StoredSignal(label, field.shown_unit, "Each step", ())
            if not field.is_number:
                for word, times in _words(rows, name).items():
                    writer = self._writer(key, replace(signal, words=True), [word], *timing)
                    writer.add(times, np.zeros((len(times), 1)))
            elif len((known := _known(rows, name))[0]):
                self._writer(key, signal, [""], *timing).add(known[0], known[1] * field.scale)


def _batches(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, size)), [])


def _known(rows: list[Row], key: str) -> tuple[Any, Any]:
    pairs = np.array([(row["t_s"], row[key]) for row in rows if row.get(key) is not None], float)
    pairs = pairs.reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1:]


def _words(rows: list[Row], key: str) -> dict[str, list[float]]:
    times = defaultdict(list)
    for row in rows:
        for word in said if isinstance(said := row.get(key) or [], list) else [said]:
            times[str(word)].append(row["t_s"])
    return times


def _exact(epoch: Mapping[str, Any]) -> tuple[float, ...]:
    row = {**epoch, "running": None if epoch.get("gait") is None else epoch["gait"] == "running"}
    return tuple(math.nan if row.get(key) is None else row[key] for key in cache.EPOCH_KEYS)


def _stages(recording: Recording) -> tuple[tuple[DraftStage, ...], bool]:
    """Those of the first track that has any, and whether they cannot be told by their times alone."""
    staged = [(track, rows) for track in recording.tracks if (rows := list(track.rows("stage")))]
    if not staged:
        return (), False
    (track, rows), stages = staged[0], []
    given = _stage_commands(recording, track)
    for row in rows:
        command = next(given[row["name"]], None) if row["name"] in given else None
        from_s, to_s = (round(track.offset_s + t_s, 3) for t_s in (row["t_s"], row["end_s"] or 0.0))
        if not row["superseded"] and to_s > from_s:
            keys = planned(command or commands.StageCommand(name=row["name"]))
            stages.append(DraftStage(str(row["index"]), from_s, to_s, keys))
    names = {tuple(row["name"] for row in rows) for _, rows in staged}
    return tuple(stages), len(names) > 1 or any(row["paused_s"] or row["superseded"] for row in rows)


def _stage_commands(recording: Recording, track: Track) -> dict[str, Iterator[commands.StageCommand]]:
    """By name. Only they have a stage's trims, and its speed as it was planned."""
    found = defaultdict(list)
    starts = tuple(f'{{"kind":"{kind}"'.encode() for kind in ("stage", LAID_STAGE))
    for message in recording.messages((track.name, fmt.INPUT)):
        if message.data.startswith(starts):  # decoding every packet would double the time
            with suppress(InputError):  # it was refused live too
                entry = fmt.to_entry(message)
                given = commands.parse(entry.kind, entry.payload)
                command = given.stage if isinstance(given, commands.LaidStage) else given
                if isinstance(command, commands.StageCommand):
                    found[command.name or ""].append(command)
    return {name: iter(given) for name, given in found.items()}
