"""A recording with its edits: what the Explorer shows, for every tab alike."""

import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from ingest.errors import InputError
from ingest.files.wall_time import WallTime, seconds_after
from recordings.explore.cache import RecordingCache, StoredTrack
from recordings.explore.edits import AddedSource, Edits
from recordings.explore.folders import folder_of
from recordings.explore.history import EditHistory
from recordings.explore.offsets import Suggestion
from recordings.explore.readings import AddedIndex, read_added_index
from recordings.explore.sources import PlacedSource, suggestion, track_label
from recordings.storage.format import SUFFIX, sensor_of

MAX_ADDED = 12


class Exploration:
    """`caches` gives the cache of another recording, if it has one."""

    def __init__(
        self, path: Path, cache: RecordingCache, caches: Callable[[Path], RecordingCache | None]
    ) -> None:
        self.path, self.cache, self._caches = path, cache, caches
        self.original = Edits(cache.index.stages)
        self.history = EditHistory(path, self.original)
        self.duration_s = max(track.offset_s + track.info.duration_s for track in cache.index.tracks)
        self._coming = ""  # the key of the source that is being added
        self._files: dict[str, AddedIndex | None] = {}
        self._suggestions: dict[tuple[str, str], tuple[Suggestion, str]] = {}

    @property
    def edits(self) -> Edits:
        return self.history.edits

    def commit(self, edits: Edits) -> None:
        """Also removes the added files that no Undo or Redo can bring back."""
        self.history.commit(edits)
        wanted = {self.file_folder(one.key) for state in self.history.states for one in state.added}
        for folder in set(folder_of(self.path).glob("file-*")) - wanted - {self.file_folder(self._coming)}:
            shutil.rmtree(folder, ignore_errors=True)

    def sources(self, edits: Edits | None = None) -> list[PlacedSource]:
        """The recording's own tracks, the earliest first, and then what was added."""
        edits = edits or self.edits
        own = sorted(enumerate(self.cache.index.tracks), key=lambda pair: pair[1].offset_s)
        tracks = (
            _of_track(
                key, "track", edits.offsets_s.get(key, track.offset_s), self.cache, track, track.info.name
            )
            for key, track in ((f"track-{number}", track) for number, track in own)
        )
        return [*tracks, *(self.placed(one, edits.offsets_s[one.key]) for one in edits.added)]

    def placed(self, added: AddedSource, offset_s: float) -> PlacedSource:
        key, problem = added.key, "its readings are damaged: remove it, and add the file again"
        if added.kind == "file":
            if key not in self._files:
                self._files[key] = read_added_index(self.file_folder(key))
            if index := self._files[key]:
                start = WallTime.parse(index.start) if index.start else None
                stored = index.span_s, self.file_folder(key), index.signals, start
                return PlacedSource(
                    key, "file", added.label, offset_s, *stored, None, added.beside, (*index.notes,)
                )
        else:
            cache = self._caches(path := self.logger_path(added))
            for track in cache.index.tracks if cache else ():
                if cache and track.info.name == added.track:
                    return _of_track(key, "logger", offset_s, cache, track, added.beside)
            gone = cache is not None or not path.exists()
            problem = "its recording has been deleted: remove it here" if gone else "it is being prepared"
        return PlacedSource(key, added.kind, added.label, offset_s, beside=added.beside, problem=problem)

    def file_folder(self, key: str) -> Path:
        return folder_of(self.path) / Path(key).name

    def logger_path(self, added: AddedSource) -> Path:
        return self.path.with_name(Path(added.recording + SUFFIX).name)

    def new_source(
        self, kind: Literal["file", "logger"], label: str, beside: str, recording: str = "", track: str = ""
    ) -> AddedSource:
        """Raises if it cannot be added."""
        added = self.edits.added
        if len(added) >= MAX_ADDED:
            raise InputError(
                f"at most {MAX_ADDED} files can be added at once: save, and add to the new recording"
            )
        if any(kind == "logger" and (one.recording, one.track) == (recording, track) for one in added):
            raise InputError("that logger has been added already")
        if any(kind == one.kind == "file" and beside not in self.wearer_tracks(one.beside) for one in added):
            raise InputError(
                "files can be added for one wearer at a time: save, and add to the new recording"
            )
        self._coming = f"{kind}-{secrets.token_hex(4)}"
        return AddedSource(self._coming, kind, label, beside, recording, track)

    def wearer_tracks(self, name: str) -> list[str]:
        """The recording's own tracks that have the same wearer as that one."""
        wearers = {one.info.name: one.info.person or one.info.sensor for one in self.cache.index.tracks}
        return [other for other, wearer in wearers.items() if wearer == wearers.get(name)]

    def reference(self, source: PlacedSource) -> PlacedSource:
        """The track that a source is lined up with: the one it was added to, or its wearer's first."""
        tracks = [one for one in self.sources() if one.kind == "track"]
        if source.kind != "track":
            return next((one for one in tracks if one.beside == source.beside), tracks[0])
        return next(one for one in tracks if one.beside in self.wearer_tracks(source.beside))

    def can_suggest(self, source: PlacedSource) -> bool:
        """Not for a wearer's first track, nor for a later one of the same sensor."""
        return source.kind != "track" or sensor_of(self.reference(source).beside) != sensor_of(source.beside)

    def suggest(self, source: PlacedSource) -> None:
        """Work out what `suggested` gives. For a week, this takes seconds."""
        reference = self.reference(source)
        self._suggestions[source.key, reference.key] = suggestion(source, reference)

    def suggested(self, source: PlacedSource) -> tuple[Suggestion, str] | None:
        """On the recording's axis, with the name of the signal that it goes by."""
        reference = self.reference(source)
        if (known := self._suggestions.get((source.key, reference.key))) and known[0].offset_s is not None:
            return known[0]._replace(offset_s=round(known[0].offset_s + reference.offset_s, 3)), known[1]
        return known

    def by_clocks_s(self, source: PlacedSource) -> float | None:
        """Where the two clocks put a source, if both are known and it overlaps with the recording there."""
        if source.kind == "track" and source.motion:
            return round(source.motion[1].offset_s, 3)
        if self.cache.start is None or source.start is None:
            return None
        offset_s = round(seconds_after(self.cache.start, source.start, source.span_s[1])[0], 3)
        return offset_s if -source.span_s[1] < offset_s < self.duration_s - source.span_s[0] else None

    def first_offset_s(self, source: PlacedSource) -> float:
        """By the clocks, unless a sure suggestion contradicts them. With neither, the two start together."""
        found, clocks_s = self.suggested(source), self.by_clocks_s(source)
        if found is None or (sure := found[0]).offset_s is None or sure.doubt:
            return self.reference(source).offset_s - source.span_s[0] if clocks_s is None else clocks_s
        return (
            sure.offset_s if clocks_s is None or abs(clocks_s - sure.offset_s) > sure.margin_s else clocks_s
        )


def _of_track(
    key: str,
    kind: Literal["track", "logger"],
    offset_s: float,
    cache: RecordingCache,
    track: StoredTrack,
    beside: str,
) -> PlacedSource:
    stored = cache.folder, track.signals, cache.start and cache.start.later(track.offset_s), (cache, track)
    return PlacedSource(
        key, kind, track_label(track), offset_s, (0.0, track.info.duration_s), *stored, beside
    )
