"""The stored form of a snapshot: MessagePack in a Zstandard frame with a checksum.

Each `Saved…` class lists what is kept of the class that it is named after, under that class's attribute names
less any leading underscore. Stored names are a promise. When an attribute is renamed, keep the stored name
with `msgspec.field(name=...)`, and give a new field a default. `FORMAT` rises only when a reader of the
earlier one would get wrong totals, and every earlier format must still be read.
"""

from typing import Any

import msgspec
import numpy as np
import zstandard

from ingest.handedness import Axes
from ingest.settings import Calibration
from stream_core.energy.personal import LearntEnergy
from stream_core.gait.correction import LearntContact
from stream_core.persistent_state import Lesson
from stream_core.processor import Row
from stream_core.segment import Segment
from stream_core.wearer import KnownPerson

FORMAT = 1
_MOST_BYTES = 256 << 20

Array = np.ndarray
Message = tuple[str, bytes]
"""A command, as its topic ending and its payload."""


class Unreadable(Exception):
    """A snapshot is damaged, or was written by a later release."""


class Saved(msgspec.Struct):
    """What is kept of one object."""


class SavedHistogram(Saved):
    count: int
    least: float
    most: float
    merges: int
    first: int
    bins: Array
    origin: float
    squares: float


class SavedDistribution(Saved):
    count: int
    histograms: dict[str, SavedHistogram]


class SavedSpan(Saved):
    name: str
    start_s: int
    end_s: int | float
    fed_s: int
    covered_s: float
    distribution: SavedDistribution


class SavedSpans(Saved):
    open: list[SavedSpan]
    closed: list[Row]


class SavedWeightedMeans(Saved):
    total: float
    sums: dict[str, float]
    weights: dict[str, float]


class SavedMeans(Saved):
    by_time: SavedWeightedMeans
    by_gait: dict[Any, SavedWeightedMeans]
    seconds: dict[str, dict[Any, float]]
    sums: Row


class SavedStage(Saved):
    index: int
    command: Row
    start_s: float
    counts_from_s: float
    missing_s: float
    real_time: bool
    paused_at_s: float | None
    paused_s: float
    counted: list[list[int | float]]
    waiting: list[tuple[Row, int, Any]]  # each epoch, its end, and its samples' metrics as an array or none
    means: SavedMeans
    distribution: SavedDistribution


class SavedStageTable(Saved):
    running: SavedStage | None
    ended: list[Row]
    recent: list[tuple[Row, int, Any]]
    gaps: list[tuple[float, float, float]]
    sampled_s: float
    steered_s: float


class SavedBouts(Saved):
    active: list[int]
    uncounted: list[tuple[int, float]]


class SavedTotals(Saved):
    bouts: dict[int, SavedBouts]
    sums: dict[str, float]
    recent: list[tuple[int, float, dict[str, float]]]  # the hour that non-wear can take back
    classified: bool
    has_energy: bool


class SavedWear(Saved):
    off_body: bool
    pieces: list[tuple[int, int, Array]]


class SavedAutoCalibration(Saved):
    points: Array
    windows: int
    result: Calibration | None


class SavedMonitor(Saved):
    auto: SavedAutoCalibration
    wear: SavedWear
    has_gravity: bool | None
    last_calm: Any  # an array or none


class SavedPipeline(Saved):
    samples: int
    steps: int
    flagged_s: dict[str, int]
    assumed: list[str]
    own_treadmill: Row
    totals: SavedTotals
    spans: SavedSpans
    stage_table: SavedStageTable
    monitor: SavedMonitor
    channel_sums: dict[str, float] = {}


class SavedTimeline(Saved):
    counts: dict[str, int]
    lost_s: float


class SavedClockMap(Saved):
    zero_at: float | None
    held_up_s: float
    latest_at: float
    set_back_s: float


class SavedSchedule(Saved):
    waiting: list[tuple[Message, float, float | None, float]]
    now_s: float
    held_up_s: float


class SavedReadingPlacer(Saved):
    heard: dict[str, dict[str, float]] = {}


class SavedIntake(Saved):
    timeline: SavedTimeline
    clocks: SavedClockMap
    schedule: SavedSchedule
    overdue_at: float | None
    markers: int
    format: str | None
    delay_s: float
    least_lag_s: float
    timed: tuple[int, float]
    readings: SavedReadingPlacer = msgspec.field(default_factory=SavedReadingPlacer)


class SavedHistory(Saved):
    curve: list[tuple[int | float, float | None]]
    ribbon: list[tuple[int, int, str | None]]


class SavedDisplay(Saved):
    window: Row
    history: SavedHistory


class SavedSixPositions(Saved):
    points: dict[str, Array]


class SavedSensor(Saved):
    name: str
    arrived_at: float
    rejected: int
    reasons: dict[str, int]
    markers: list[Row]
    expected: dict[int, Row]
    six_positions: SavedSixPositions | None
    pipeline: SavedPipeline
    intake: SavedIntake
    display: SavedDisplay


class SampleRun(msgspec.Struct):
    """Consecutive samples, and their place on the sensor's time axis."""

    origin_s: float
    fs_hz: float
    index: int
    channels: dict[str, Array]
    axes: Axes = "right_handed"


class Snapshot(msgspec.Struct):
    """A sensor's state after the log's entry at `position`. Lab defaults are named by their SHA-256."""

    position: int
    logged_at: float
    sensor: SavedSensor
    segments: list[Segment]
    settings: Row
    lab_defaults: bytes
    lesson: Lesson
    taught: bytes | None  # with what the running label has added
    label: str | None
    learnt: list[tuple[Lesson, float]]
    reordered: int
    last_samples: list[SampleRun]  # some seconds: the unfinished epoch, and what filters settle on
    due_t: float | None  # when the next sample is due on the sender's clock, if that counts seconds
    format: int = FORMAT
    own_energy: LearntEnergy | None = None
    person: KnownPerson | None = None
    told_position: int = 0
    contact: LearntContact | None = None


class _Version(msgspec.Struct):
    format: int


def encode(snapshot: Snapshot) -> bytes:
    return zstandard.ZstdCompressor(1, write_checksum=True).compress(_ENCODER.encode(snapshot))


def decode(stored: bytes) -> Snapshot:
    try:
        content = decompress(stored)
        if (found := msgspec.msgpack.decode(content, type=_Version).format) > FORMAT:
            raise Unreadable(f"a later release wrote it, in format {found}")
        return _DECODER.decode(content)
    except (msgspec.DecodeError, ValueError, TypeError) as error:
        raise Unreadable(f"it is damaged: {error}") from None


def decompress(stored: bytes) -> bytes:
    try:
        if zstandard.frame_content_size(stored) > _MOST_BYTES:
            raise Unreadable("it is damaged: its size is beyond belief")
        return zstandard.decompress(stored, _MOST_BYTES)
    except zstandard.ZstdError as error:
        raise Unreadable(f"it is damaged: {error}") from None


def _pack(value: Any) -> Any:
    """An array is extension 1: its shape, and its values as little-endian doubles."""
    if isinstance(value, np.ndarray):
        return msgspec.msgpack.Ext(1, msgspec.msgpack.encode((value.shape, value.astype("<f8").tobytes())))
    return value.item() if isinstance(value, np.generic) else list(value)


def _unpack(_: int, content: memoryview) -> Array:
    shape, values = msgspec.msgpack.decode(content, type=tuple[list[int], bytes])
    return np.frombuffer(values, "<f8").reshape(shape).astype(np.float64)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_pack)
_DECODER = msgspec.msgpack.Decoder(Snapshot, ext_hook=_unpack)
