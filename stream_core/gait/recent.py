"""The recent signal that the step detectors look at, and the times of its rows."""

import math
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Written, compiled, inlined

KEEP_S = 12.0  # the longest look back: the steps that open a bout


class RowClock(NamedTuple):
    """When the rows of a `RecentSignal` were, and the samples that they are the means of."""

    fs_hz: float  # of the rows
    source_hz: float  # of the samples
    start_s: float  # of the first sample
    lag_s: float  # from the middle of a row's samples to the last of them


@inlined
def time_s(clock: RowClock, position: float) -> float:
    return clock.start_s + clock.lag_s + position / clock.fs_hz


@inlined
def arrival_s(clock: RowClock, row: float) -> float:
    """The time of the sample that completed a row."""
    return time_s(clock, row) + clock.lag_s


class RecentSignal:
    """The last seconds of acceleration, at a rate that keeps the cost of a step constant.

    Whole groups of samples are averaged, to `lowest_hz` or up to twice that. A slower signal stays as it is.
    A position counts these rows from the start, and may have a fraction.
    """

    def __init__(self, start_s: float, fs_hz: float, lowest_hz: float) -> None:
        self._group = max(1, int(fs_hz / lowest_hz))
        self.fs_hz = fs_hz / self._group
        self.clock = RowClock(self.fs_hz, float(fs_hz), float(start_s), (self._group - 1) / 2 / fs_hz)
        self._kept = int(KEEP_S * self.fs_hz)
        self.acc = np.zeros((1, 3))  # the rows from position `dropped` up to `count`, and room for more
        self.dropped = self.count = self._samples = 0

    def extend(self, acc: Floats) -> None:
        done, self._samples = self._samples, self._samples + len(acc)
        count = self._samples // self._group
        if count - self.dropped >= len(self.acc):
            self._make_room(count - self.count)
        if self._group == 1:
            self.acc[self.count - self.dropped : count - self.dropped] = acc
        else:
            _add_groups(acc, self._group, done - self.dropped * self._group, self.acc)
        self.count = count

    def _make_room(self, rows: int) -> None:
        """The row after the last is kept too: it holds the sum of a group that has been begun."""
        first = max(self.count - self._kept, self.dropped)
        kept, self.dropped = self.rows(first, self.count + 1), first
        size = self._kept + rows + self._kept // 2
        if abs(size - len(self.acc)) > self._kept // 4:  # new memory costs more than moving the rows
            self.acc = np.zeros((size, 3))
        self.acc[: len(kept)] = kept

    def rows(self, first: int, stop: int) -> Floats:
        """A view of the samples from position `first` up to `stop`."""
        return self.acc[first - self.dropped : stop - self.dropped]

    def movement_g(self, first: int, stop: int) -> float:
        """The SD of the magnitude over those samples."""
        return _magnitude_sd(self.rows(first, stop))


@compiled
def _add_groups(acc: Matrix, group: int, done: int, means: Written[Matrix]) -> None:
    """Goes on averaging groups of samples into rows, after `done` samples."""
    row, count = done // group, done % group
    x, y, z = means[row, 0], means[row, 1], means[row, 2]
    for i in range(len(acc)):
        x, y, z, count = x + acc[i, 0], y + acc[i, 1], z + acc[i, 2], count + 1
        if count == group:
            means[row, 0], means[row, 1], means[row, 2] = x / group, y / group, z / group
            x, y, z, row, count = 0.0, 0.0, 0.0, row + 1, 0
    means[row, 0], means[row, 1], means[row, 2] = x, y, z


@compiled
def _magnitude_sd(acc: Matrix) -> float:
    sizes, total, squares, count = np.empty(len(acc)), 0.0, 0.0, max(len(acc), 1)
    for i in range(len(acc)):
        sizes[i] = math.sqrt(acc[i, 0] * acc[i, 0] + acc[i, 1] * acc[i, 1] + acc[i, 2] * acc[i, 2])
        total += sizes[i]
    for i in range(len(acc)):
        squares += (sizes[i] - total / count) * (sizes[i] - total / count)
    return math.sqrt(squares / count)
