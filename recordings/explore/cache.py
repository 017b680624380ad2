"""Reads the cache of a recording: every channel and field of each track, as series that zoom quickly."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from ingest.files.wall_time import WallTime
from ingest.shared_files import open_shared, read_shared
from recordings.explore.edits import DraftStage
from recordings.explore.folders import cache_of
from recordings.explore.pyramid import StoredSeries
from recordings.storage.format import TrackInfo

INDEX = "index.json"
MOVEMENT = "movement"  # the signal that other files are lined up with
EPOCH_KEYS = (
    *("t_s", "covered_s", "enmo_mg", "mad_mg", "vector_cpm", "steps", "step_s", "running"),
    *("hr_bpm", "vo2_ml_min"),
)
EPOCH_LAYOUT = np.dtype([(key, "<f8") for key in EPOCH_KEYS])
"""What stages are averaged from, at full precision. NaN is unknown."""


class StoredSignal(msgspec.Struct, frozen=True):
    """A channel or a field. One that holds words has a series for each word."""

    label: str
    unit: str
    group: str
    series: tuple[StoredSeries, ...]
    words: bool = False


class StoredTrack(msgspec.Struct, frozen=True):
    info: TrackInfo
    offset_s: float  # of its first sample, after the recording's
    signals: dict[str, StoredSignal]
    epochs: str  # the file's name
    markers: list[tuple[float, str]]


class CacheIndex(msgspec.Struct, frozen=True):
    name: str
    start: str | None  # the `WallTime` of the first sample
    tracks: list[StoredTrack]
    stages: tuple[DraftStage, ...]
    irregular: bool  # a stage was paused or repeated, or the tracks' stages differ
    file_bytes: dict[str, int]


class RecordingCache:
    """A finished cache. It keeps no file open, so reading raises `OSError` once it has been removed."""

    def __init__(self, folder: Path, index: CacheIndex) -> None:
        self.folder, self.index = folder, index

    @classmethod
    def find(cls, recording: Path) -> Self | None:
        """`None` if it has to be built, because there is none, or it is out of date or not whole."""
        try:
            folder = cache_of(recording)
            index = msgspec.json.decode(read_shared(folder / INDEX), type=CacheIndex)
            whole = all((folder / name).stat().st_size == size for name, size in index.file_bytes.items())
        except (OSError, ValueError, msgspec.DecodeError):
            return None
        return cls(folder, index) if whole else None

    @cached_property
    def start(self) -> WallTime | None:
        return WallTime.parse(self.index.start) if self.index.start else None

    def epochs(self, track: StoredTrack) -> NDArray[Any]:
        """A week of them takes 10 MB."""
        with open_shared(self.folder / track.epochs) as file:
            return np.frombuffer(file.read(), EPOCH_LAYOUT)
