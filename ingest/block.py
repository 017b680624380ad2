"""The block of samples: what every packet and file is decoded into, and what every processor takes."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ingest.channels import MAX_VALUE as MAX_VALUE
from ingest.channels import MOTION, Channel
from ingest.errors import InputError
from ingest.handedness import Axes

Floats = NDArray[np.float64]

GRAVITY_MS2 = 9.80665
UNITS_PER_G = {"g": 1.0, "mg": 1000.0, "m/s2": GRAVITY_MS2}
MIN_FS_HZ, MAX_FS_HZ = 10.0, 2000.0
MAX_CLOCK_S = 1e11  # beyond this a float cannot place a sample, and the clock is surely not in seconds
_NO_TIMES = np.empty(0)


class Grid(NamedTuple):
    """Evenly spaced times: sample `i` is `origin_s + i / fs_hz` seconds after the sensor's first."""

    origin_s: float
    fs_hz: float

    def times(self, index: int, count: int) -> Floats:
        seconds = np.arange(float(index), index + count) / self.fs_hz  # integers would be converted, slowly
        return self.origin_s + seconds if self.origin_s else seconds


_NO_GRID = Grid(0.0, 0.0)


@dataclass(slots=True, eq=False)  # not frozen, which would triple the cost of making one
class Block:
    """Consecutive samples of one or more channels, by name and in each channel's declared unit.

    `t` times the first sample. It is on the sender's clock until a `Timeline` places the block, which also
    sets the fields from `t_s` on. The arrays are shared, so nobody may change them.

    >>> block = Block(10.0, 50.0, {"acc": np.zeros((100, 3))}).cut(25)
    >>> len(block), block.t, block.end
    (75, 10.5, 12.0)
    """

    t: float
    fs_hz: float  # 0 where samples have stamps instead of a rate
    channels: dict[str, Floats]
    seq: int | None = None
    _: KW_ONLY
    own_channel: Channel | None = None  # its only one, if that has times of its own. Otherwise it is motion
    t_s: Floats = field(default_factory=lambda: _NO_TIMES)  # of each sample, since the sensor's first
    grid: Grid = _NO_GRID
    index: int = 0  # of the first sample on that grid
    offset: int = 0  # earlier samples of the run, which has no gap, one rate and one set of channels
    rate_error: float = 0.0  # the share by which clock and rate were known to disagree
    bridge: bool = False  # the samples are not real, but a straight line across a very short gap
    axes: Axes = "right_handed"  # as far as its sender shows. The setting of that name outranks it

    def __len__(self) -> int:
        for rows in self.channels.values():
            return len(rows)
        return 0

    @property
    def end(self) -> float:
        """When the sample after the last one is due."""
        return self.t + len(self) / self.fs_hz

    @property
    def acc(self) -> Floats:
        """With gravity. A processor gets it calibrated."""
        return self.channels["acc"]

    @property
    def raw(self) -> Floats:
        """The acceleration before any calibration."""
        return self.channels.get("raw", self.acc)

    @property
    def gyr(self) -> Floats | None:
        return self.channels.get("gyr")

    @property
    def mag(self) -> Floats | None:
        return self.channels.get("mag")

    def cut(self, start: int, stop: int | None = None) -> "Block":
        """The samples from `start` up to `stop`, with their own time."""
        channels = {name: values[start:stop] for name, values in self.channels.items()}
        return self.having(channels, self.t_s[start:stop], start)

    def having(self, channels: dict[str, Floats], t_s: Floats, skipped: int = 0) -> "Block":
        """Other samples in this block's place, or some samples after it."""
        block = Block(self.t + skipped / self.fs_hz, self.fs_hz, channels, self.seq, t_s=t_s, grid=self.grid)
        block.index, block.offset = self.index + skipped, self.offset + skipped
        block.rate_error, block.bridge, block.axes = self.rate_error, self.bridge, self.axes
        return block


def joined(blocks: Sequence[Block]) -> Block:
    """Consecutive blocks of one run, as one."""
    if len(blocks) == 1:
        return blocks[0]
    return blocks[0].having(joined_channels(blocks), np.concatenate([block.t_s for block in blocks]))


def joined_channels(blocks: Sequence[Block]) -> dict[str, Floats]:
    """The channels that every block has."""
    names = [name for name in blocks[0].channels if all(name in block.channels for block in blocks)]
    return {name: np.concatenate([block.channels[name] for block in blocks]) for name in names}


def checked_block(
    t: float,
    fs_hz: float,
    acc: ArrayLike,
    *,
    unit: str | float = "g",  # or what 1 g reads
    seq: int | None = None,
    **others: ArrayLike | None,
) -> Block:
    """A block of motion from outside data, copied and converted to g, or an `InputError`."""
    if not math.isfinite(t) or abs(t) > MAX_CLOCK_S:
        raise InputError(f"t is {t:g}: it must be a finite time in seconds, not in ms or ns")
    check_rate(fs_hz)
    given = {"acc": acc} | others
    channels = {c.name: _rows(c, values) for c in MOTION if (values := given.get(c.name)) is not None}
    if "acc" not in channels:
        raise InputError("acc holds no samples")
    if (per_g := units_per_g(unit) if isinstance(unit, str) else unit) != 1:
        channels["acc"] /= per_g
    for name, rows in channels.items():
        if len(rows) != (count := len(channels["acc"])):
            raise InputError(f"{name} has {len(rows)} samples and acc has {count}: they must match")
    return Block(float(t), float(fs_hz), channels, seq)


def check_rate(fs_hz: float) -> None:
    if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise InputError(
            f"the sample rate (fs) is {fs_hz:g} Hz: it must be {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
        )


def units_per_g(unit: str) -> float:
    if unit not in UNITS_PER_G:
        raise InputError(f"unknown unit {unit[:20]!r}: use g, mg or m/s2")
    return UNITS_PER_G[unit]


def _rows(channel: Channel, values: ArrayLike) -> Floats:
    name = channel.name
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be rows of three numbers") from None
    if array.size == 0:
        raise InputError(f"{name} holds no samples")
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"{name} must be rows of three numbers, but has the shape {array.shape}")
    largest = float(np.abs(array).max())
    if not math.isfinite(largest):
        raise InputError(f"{name} holds a value that is not finite (NaN or infinity)")
    if largest > channel.limits[1]:
        raise InputError(f"{name} holds {largest:g}, which no body-worn sensor can measure")
    return array
