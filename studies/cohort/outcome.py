"""What a study keeps of each file's analysis: enough for its tables, whatever the rules for days."""

import hashlib
import math
from array import array
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import zstandard

from ingest.block import Floats
from ingest.shared_files import replace_file
from ingest.timing.wall_clock import WallClock
from recordings.report.track_summary import MethodsPeriod
from stream_core.energy.cut_points import CLASSES
from stream_core.results import Results

FORMAT = 1  # it is part of each file's name, so another release analyses afresh
KINDS = (*CLASSES, "unclassified", "non_wear")
EPOCH = np.dtype(
    [(key, "<f8") for key in ("t_s", "covered_s", "kind", "steps", "kcal", "kcal_net", "enmo_mg", "activity")]
)
"""`t_s` is Unix time if the track is dated. `kind` counts through `KINDS`. An unknown value is NaN."""


class TrackOutcome(msgspec.Struct, kw_only=True):
    """One sensor's results, from a file or from a recording's track."""

    person: str
    site: str
    track: str | None = None
    summary: dict[str, Any]  # without its spans and stages
    stages: list[dict[str, Any]] = []
    seen: list[str] = []  # as in a `MethodsPeriod`
    dated: bool = False
    zone: str | None = None  # the user's, or the one that a recording was imported with
    offsets: list[tuple[float, float]] = []  # from which Unix time on its own clock is how far ahead of UTC
    digest: str = ""  # of its movement, by which a copy is known
    activities: list[str] = []  # an epoch's `activity` counts through these from 1, and is 0 if unknown
    epochs: bytes = b""

    @property
    def epoch_table(self) -> Any:
        return np.frombuffer(zstandard.decompress(self.epochs), EPOCH)


class FileOutcome(msgspec.Struct):
    tracks: list[TrackOutcome]
    notes: list[str]

    def save(self, path: Path) -> None:
        (draft := path.with_suffix(".partial")).write_bytes(msgspec.msgpack.encode(self))
        replace_file(draft, path)

    @classmethod
    def load(cls, path: Path) -> "FileOutcome | None":
        """`None` if it is missing, or was torn by a power cut."""
        try:
            outcome = msgspec.msgpack.decode(path.read_bytes(), type=cls)
            for track in outcome.tracks:
                zstandard.decompress(track.epochs)
        except (OSError, ValueError, msgspec.DecodeError, zstandard.ZstdError):
            return None
        return outcome


class EpochCollector:
    """Keeps a few numbers of each epoch: 8 MB for a week."""

    def __init__(self) -> None:
        self._values, self._steps_s = array("d"), array("d")
        self._activities = {"": 0}
        self._used = MethodsPeriod(0.0, {}, set())
        self._zeros: list[tuple[float, float | None]] = []  # from which epoch's time on, Unix time at 0

    def collect(self, results: Iterable[Results], clock: WallClock) -> None:
        for batch in results:
            self._steps_s.extend(step["t_s"] for step in batch.steps)
            for row in batch.epochs:
                self._used.note(row)
                kind = "non_wear" if "non_wear" in row["flags"] else row["intensity"] or "unclassified"
                rates = (row["kcal_min"], row["kcal_net_min"])
                kcal = (None if rate is None else rate * row["covered_s"] / 60 for rate in rates)
                values = (
                    row["t_s"],
                    row["covered_s"],
                    KINDS.index(kind),
                    row["steps"],
                    *kcal,
                    row["enmo_mg"],
                    self._activities.setdefault(row["activity"] or "", len(self._activities)),
                )
                self._values.extend(math.nan if value is None else value for value in values)
                zero = None if (unix_s := clock.unix_s(row["t_s"])) is None else round(unix_s - row["t_s"], 3)
                if not self._zeros or zero != self._zeros[-1][1]:
                    self._zeros.append((row["t_s"], zero))

    def fill(self, outcome: TrackOutcome, clock: WallClock, otherwise_at: float | None) -> TrackOutcome:
        """`otherwise_at` is Unix time at the first sample, for epochs that have no time of their own."""
        table = np.frombuffer(self._values, EPOCH).copy()
        if len(table):  # each step counts, as in the summary, even if its epoch was never finished
            places = (np.searchsorted(table["t_s"], self._steps_s, "right") - 1).clip(0)
            counts = np.bincount(places, minlength=len(table))
            table["steps"] = np.where((counts > 0) | ~np.isnan(table["steps"]), counts, np.nan)
        outcome.digest = hashlib.sha256(table["t_s"].tobytes() + table["enmo_mg"].tobytes()).hexdigest()
        zeros = [otherwise_at if zero is None else zero for _, zero in self._zeros]
        if zeros and None not in zeros:
            known: Floats = np.array(zeros, float)
            table["t_s"] += known[np.searchsorted([t_s for t_s, _ in self._zeros], table["t_s"], "right") - 1]
            outcome.dated, outcome.offsets = True, clock.offsets()
            outcome.zone = clock.zone.key if clock.zone else None
        outcome.seen, outcome.activities = sorted(self._used.seen), list(self._activities)[1:]
        outcome.epochs = zstandard.ZstdCompressor(write_checksum=True).compress(table.tobytes())
        return outcome
