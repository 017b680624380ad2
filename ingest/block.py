"""Evenly spaced samples in standard units: what every packet and file is turned into."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ingest.errors import InputError

Floats = NDArray[np.float64]

GRAVITY_MS2 = 9.80665
UNITS_PER_G = {"g": 1.0, "mg": 1000.0, "m/s2": GRAVITY_MS2}
MIN_FS_HZ, MAX_FS_HZ = 20.0, 2000.0
MAX_CLOCK_S = 1e11  # beyond this a float cannot place a sample, and the clock is surely not in seconds
MAX_VALUE = 1e6  # lets a wrong unit through to be named later, yet keeps fourth powers finite


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """`acc` is (n, 3) in g with gravity, `gyr` in rad/s, `mag` in any unit. `t` times the first sample."""

    t: float
    fs_hz: float
    acc: Floats
    gyr: Floats | None = None
    mag: Floats | None = None
    seq: int | None = None

    def __len__(self) -> int:
        return len(self.acc)

    @property
    def end(self) -> float:
        """When the sample after the last one is due."""
        return self.t + len(self.acc) / self.fs_hz

    @property
    def channels(self) -> tuple[bool, bool]:
        """Whether it has a gyroscope, and a magnetometer."""
        return self.gyr is not None, self.mag is not None

    def cut(self, start: int, stop: int | None = None) -> Self:
        """The samples from `start` up to `stop`, with their own time."""
        gyr = None if self.gyr is None else self.gyr[start:stop]
        mag = None if self.mag is None else self.mag[start:stop]
        return type(self)(self.t + start / self.fs_hz, self.fs_hz, self.acc[start:stop], gyr, mag, self.seq)


def checked_block(
    t: float,
    fs_hz: float,
    acc: ArrayLike,
    *,
    unit: str = "g",
    gyr: ArrayLike | None = None,
    mag: ArrayLike | None = None,
    seq: int | None = None,
) -> Block:
    """A block from outside data, copied and converted to g, or an `InputError`."""
    if not math.isfinite(t) or abs(t) > MAX_CLOCK_S:
        raise InputError(f"t is {t:g}: it must be a finite time in seconds, not in ms or ns")
    check_rate(fs_hz)
    samples = _triples("acc", acc) / units_per_g(unit)
    rates, field = (None if v is None else _triples(name, v) for name, v in (("gyr", gyr), ("mag", mag)))
    for name, values in (("gyr", rates), ("mag", field)):
        if values is not None and len(values) != len(samples):
            raise InputError(f"{name} has {len(values)} samples and acc has {len(samples)}: they must match")
    return Block(float(t), float(fs_hz), samples, rates, field, seq)


def check_rate(fs_hz: float) -> None:
    if not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise InputError(
            f"the sample rate (fs) is {fs_hz:g} Hz: it must be {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
        )


def units_per_g(unit: str) -> float:
    if unit not in UNITS_PER_G:
        raise InputError(f"unknown unit {unit[:20]!r}: use g, mg or m/s2")
    return UNITS_PER_G[unit]


def _triples(name: str, values: ArrayLike) -> Floats:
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
    if largest > MAX_VALUE:
        raise InputError(f"{name} holds {largest:g}, which no body-worn sensor can measure")
    return array
