"""What the step detectors share: the steps that they report, and the recent signal that they look at."""

import math
from typing import Literal

import numpy as np
from msgspec import Struct

from ingest.block import Floats
from ingest.compiled import Matrix, Written, compiled
from stream_core.gait.stance import Direction

KEEP_S = 12.0  # the longest look back: the steps that open a bout


class Stance(Struct, frozen=True, gc=False):
    """A running step as the trunk felt it. A share is a part of the mean step time."""

    middle_s: float  # of the contact
    timed: float  # contact share, if the force were a half sine
    timed_stride: float  # the same, as the mean of both steps of the stride
    above: float  # share above body weight
    above_stride: float
    braking: float  # g, horizontal
    misfit: float  # g, from that half sine; this and the next two are averaged over a few steps
    swing: float  # g, at the stride rate
    limp: float  # g, between alternate steps
    clipped: bool
    mean_g: Direction  # over the contact; this and the next two are in the sensor's axes
    up: Direction  # a unit vector
    forward: (
        Direction  # a unit vector, from braking to push-off: rough in one step, and on a pelvis that rocks
    )


class Step(Struct, frozen=True, gc=False):
    """A step as detected, before the wearer's body and speed are brought in."""

    t_s: float  # about the foot strike
    found_s: float  # the sample that settled it
    step_s: float
    stride_s: float
    gait: Literal["walking", "running"] | None = None
    bounce_g: float | None = None
    stance: Stance | None = None
    bridged: bool = False  # part of its stride is made up, so only its timing holds


class RecentSignal:
    """The last seconds of acceleration, at a rate that keeps the cost of a step constant.

    Whole groups of samples are averaged, to `lowest_hz` or up to twice that. A slower signal stays as it is.
    A position counts these rows from the start, and may have a fraction.
    """

    def __init__(self, start_s: float, fs_hz: float, lowest_hz: float) -> None:
        self._group = max(1, int(fs_hz / lowest_hz))
        self.first_s = start_s + (self._group - 1) / 2 / fs_hz
        self._source_hz = fs_hz
        self.fs_hz = fs_hz / self._group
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
        self.acc = np.zeros((self._kept + rows + self._kept // 2, 3))
        self.acc[: len(kept)] = kept

    def rows(self, first: int, stop: int) -> Floats:
        """A view of the samples from position `first` up to `stop`."""
        return self.acc[first - self.dropped : stop - self.dropped]

    def movement_g(self, first: int, stop: int) -> float:
        """The SD of the magnitude over those samples."""
        return _magnitude_sd(self.rows(first, stop))

    def time_s(self, position: float) -> float:
        return self.first_s + position / self.fs_hz

    def arrival_s(self, index: int) -> float:
        """The time of the sensor's sample that completed row `index`."""
        return self.time_s(index) + (self._group - 1) / 2 / self._source_hz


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
