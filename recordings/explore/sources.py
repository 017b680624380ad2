"""The tracks and added files of an exploration, each at its place on the recording's time axis."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ingest.block import Floats
from ingest.files.readings.content import CHANNELS
from ingest.files.wall_time import WallTime
from ingest.settings import SITE_NAMES
from recordings.explore import offsets
from recordings.explore.cache import MOVEMENT, RecordingCache, StoredSignal, StoredTrack
from recordings.explore.offsets import Suggestion
from recordings.explore.pyramid import stored_values

_RESPONSES = {  # the sharpest first
    MOVEMENT: offsets.MOTION,
    "treadmill.speed_kmh": offsets.BELT,
    "gas.vo2_ml_min": offsets.BODY,
    "heart.hr_bpm": offsets.BODY,
}
_POSSIBLE = {
    f"{channel.name}.{column}": limits
    for channel in CHANNELS
    for column, limits in zip(channel.columns, channel.possible, strict=True)
}


@dataclass(frozen=True)
class PlacedSource:
    key: str
    kind: Literal["track", "logger", "file"]
    label: str
    offset_s: float  # of its zero
    span_s: tuple[float, float] = (0.0, 0.0)  # from its zero
    folder: Path = Path()  # of its series
    signals: dict[str, StoredSignal] = field(default_factory=dict, compare=False)
    start: WallTime | None = None  # of its zero
    motion: tuple[RecordingCache, StoredTrack] | None = field(default=None, compare=False)
    beside: str = ""  # the recording's own track that it is, or that it was added to
    notes: tuple[str, ...] = ()
    problem: str | None = None  # why it has no signals

    @property
    def from_s(self) -> float:
        return self.offset_s + self.span_s[0]

    @property
    def to_s(self) -> float:
        return self.offset_s + self.span_s[1]

    def values(self, key: str) -> tuple[Floats, Floats]:
        """A signal's times from its own zero, and its values. Impossible readings are left out."""
        t_s, values = stored_values(self.folder, self.signals[key].series[0])
        low, high = _POSSIBLE.get(key, (0, float("inf")))
        possible = (values[:, 0] >= low) & (values[:, 0] <= high)
        return t_s[possible], values[possible, 0]


def track_label(track: StoredTrack) -> str:
    info = track.info
    parts = info.name, info.person, SITE_NAMES.get(info.site or "", info.site)
    return ", ".join(dict.fromkeys(filter(None, parts)))


def suggestion(source: PlacedSource, sensor: PlacedSource) -> tuple[Suggestion, str]:
    """Where a source lies from a sensor's zero, and by which of its signals. A sure one is preferred."""

    def each_second(of: PlacedSource, key: str) -> tuple[int, Floats] | None:
        if key not in of.signals or not len((known := of.values(key))[0]):
            return None
        return offsets.each_second(*known, of.signals[key].series[0].gap_s)

    movement, found = each_second(sensor, MOVEMENT), []
    for key, response in _RESPONSES.items():
        if movement and (other := each_second(source, key)):
            found.append((offsets.suggest(movement, other, response), key))
            if found[-1][0].doubt is None:
                break
    if not found:
        return Suggestion(None, doubt="it has no movement, speed, VO₂ or heart rate to go by"), ""
    best, key = max(found, key=lambda pair: (pair[0].doubt is None, pair[0].correlation))
    return best, source.signals[key].label.removesuffix(", as read").removesuffix(" in each second")
