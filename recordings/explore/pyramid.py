"""A series on disk at several resolutions, so that any stretch of it is drawn from a few thousand rows.

Level 0 holds each value. A row of a higher level holds the least and greatest value of a stretch of time,
so that peaks keep their height, and the times of its first and last value, so that gaps stay gaps.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ingest.block import Floats
from ingest.shared_files import open_shared

_FACTOR = 16  # between the widths of two levels, and so the most rows that are read for a pixel
_TOP_ROWS = 8192  # a level with no more than these needs none above it
_CHUNK_ROWS = 1 << 18
_Rows = NDArray[Any]


class StoredSeries(msgspec.Struct, frozen=True):
    """Lines that share their times, such as the three axes of acceleration."""

    file: str
    lines: tuple[str, ...]
    gap_s: float  # values further apart are not joined
    length_s: float = 0.0  # for how long each value stands, as an epoch's does
    widths_s: tuple[float, ...] = ()  # of the rows of each level above 0


class SeriesTrace(NamedTuple):
    """Points to draw, with a column for each line. A row of NaN breaks the lines."""

    t_s: Floats
    values: Floats
    exact: bool  # each point is a stored value at its own time


class SeriesWriter:
    """Writes a series, whose values come in order of time, in constant memory."""

    def __init__(self, path: Path, lines: Sequence[str], gap_s: float, length_s: float = 0.0) -> None:
        self._folder, self._series = path.parent, StoredSeries(path.name, tuple(lines), gap_s, length_s)
        self._rows, self._last_s, self._step_s = 0, -math.inf, math.inf

    def add(self, t_s: ArrayLike, values: ArrayLike) -> None:
        if not len(times := np.asarray(t_s, float)):
            return
        rows = np.empty(len(times), _layout(self._series, 0))
        rows["t"], rows["value"] = np.maximum.accumulate(times.clip(self._last_s)), values
        if len(steps_s := (steps_s := np.diff(rows["t"]))[steps_s > 0]):
            self._step_s = min(self._step_s, float(np.median(steps_s)))
        self._rows, self._last_s = self._rows + len(rows), float(rows["t"][-1])
        with _path(self._folder, self._series, 0).open("ab") as file:
            file.write(rows.tobytes())

    def join_within(self, gap_s: float) -> None:
        """For a rate that has dropped, whose values would otherwise all stand alone."""
        self._series = msgspec.structs.replace(self._series, gap_s=max(gap_s, self._series.gap_s))

    def finish(self) -> StoredSeries:
        """Add the higher levels, each from the one below."""
        widths_s, count = list[float](), self._rows
        while count > _TOP_ROWS:
            widths_s.append(min(self._step_s, self._series.gap_s) * _FACTOR ** (len(widths_s) + 1))
            level, count = len(widths_s), 0
            with _path(self._folder, self._series, level).open("wb") as file:
                for chunk in _chunks(self._folder, self._series, level - 1):
                    file.write((rows := _merged(chunk, self._series, widths_s[-1])).tobytes())
                    count += len(rows)
        return msgspec.structs.replace(self._series, widths_s=tuple(widths_s))


def trace(folder: Path, series: StoredSeries, from_s: float, to_s: float, pixels: int) -> SeriesTrace:
    """What lies between two times, and a point beyond each, in no more than a few points for each pixel."""
    pixel_s = (to_s - from_s) / pixels
    level = bisect.bisect_right(series.widths_s, pixel_s)
    rows = _between(folder, series, level, from_s, to_s)
    if exact := level == 0 and len(rows) <= 2 * pixels:
        first_s, last_s, low, high = _extents(rows)
    else:
        first_s, last_s, low, high = _extents(_merged(rows, series, pixel_s))
    # Each row gives a break if there is a gap before it, its first point, and a second if that differs.
    gaps = np.concatenate([[False], first_s[1:] - last_s[:-1] > series.gap_s])[: len(first_s)]
    kept = np.stack([gaps, np.ones_like(gaps), np.full_like(gaps, not exact or series.length_s)], 1)
    t_s = np.stack([first_s, first_s, last_s + series.length_s], 1)
    return SeriesTrace(t_s[kept], np.stack([np.full_like(low, np.nan), low, high], 1)[kept], exact)


def stored_values(
    folder: Path, series: StoredSeries, from_s: float = -math.inf, to_s: float = math.inf
) -> tuple[Floats, Floats]:
    """Every value from one time up to another, and their times."""
    rows = _between(folder, series, 0, from_s, to_s)
    rows = rows[(rows["t"] >= from_s) & (rows["t"] < to_s)]
    return rows["t"], rows["value"].astype(float)


def _path(folder: Path, series: StoredSeries, level: int) -> Path:
    return folder / f"{series.file}.{level}"


def _layout(series: StoredSeries, level: int) -> np.dtype[Any]:
    values = "<f4", (len(series.lines),)
    if level == 0:
        return np.dtype([("t", "<f8"), ("value", *values)])
    return np.dtype([("t", "<f8"), ("last", "<f8"), ("low", *values), ("high", *values)])


def _extents(rows: _Rows) -> tuple[Floats, Floats, Floats, Floats]:
    if "value" in (rows.dtype.names or ()):
        return rows["t"], rows["t"], rows["value"], rows["value"]
    return rows["t"], rows["last"], rows["low"], rows["high"]


def _merged(rows: _Rows, series: StoredSeries, width_s: float) -> _Rows:
    """A row for each stretch of that width that has any."""
    first_s, last_s, low, high = _extents(rows)
    starts = np.flatnonzero(np.diff(np.floor(first_s / width_s), prepend=-np.inf))
    merged = np.empty(len(starts), _layout(series, 1))
    if len(starts):
        merged["t"], merged["last"] = first_s[starts], np.maximum.reduceat(last_s, starts)
        merged["low"], merged["high"] = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    return merged


def _chunks(folder: Path, series: StoredSeries, level: int) -> Iterator[_Rows]:
    layout = _layout(series, level)
    with _path(folder, series, level).open("rb") as file:
        while data := file.read(_CHUNK_ROWS * layout.itemsize):
            yield np.frombuffer(data, layout)


def _between(folder: Path, series: StoredSeries, level: int, from_s: float, to_s: float) -> _Rows:
    """Files are read and not mapped, since Windows deletes no mapped file."""
    layout = _layout(series, level)
    with open_shared(_path(folder, series, level)) as file:
        start, stop = (_rows_before(file, layout.itemsize, t_s) for t_s in (from_s, to_s))
        file.seek((start := max(start - 1, 0)) * layout.itemsize)
        return np.frombuffer(file.read((stop + 1 - start) * layout.itemsize), layout)


def _rows_before(file: BinaryIO, row_bytes: int, t_s: float) -> int:
    def time_of(row: int) -> float:
        file.seek(row * row_bytes)
        return float(np.frombuffer(file.read(8), "<f8")[0])

    return bisect.bisect_left(range(file.seek(0, 2) // row_bytes), t_s, key=time_of)
