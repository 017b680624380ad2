"""What the step detectors share: the steps that they report, and the recent signal that they look at."""

from typing import Literal, NamedTuple

import numpy as np

from ingest.block import Floats

KEEP_S = 12.0  # the longest look back: the steps that open a bout

Vector = tuple[float, float, float]


class Stance(NamedTuple):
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
    mean_g: Vector  # over the contact; this and the next two are in the sensor's axes
    up: Vector  # a unit vector
    forward: Vector  # a unit vector, from braking to push-off: rough in one step, and on a pelvis that rocks


class Step(NamedTuple):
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
        self._first_s = start_s + (self._group - 1) / 2 / fs_hz
        self._source_hz = fs_hz
        self._waiting = np.empty((0, 3))
        self._acc = np.empty((0, 3))
        self.fs_hz = fs_hz / self._group
        self.count = 0

    def extend(self, acc: Floats) -> Floats:
        """Add more samples, and give the rows that they complete."""
        if self._group > 1:
            acc = np.concatenate((self._waiting, acc))
            whole = len(acc) - len(acc) % self._group
            self._waiting = acc[whole:].copy()
            # A running sum adds in one order, whatever the shape of the block.
            acc = acc[:whole].reshape(-1, self._group, 3).cumsum(axis=1)[:, -1] / self._group
        self._acc = np.ascontiguousarray(np.concatenate((self._acc[-int(KEEP_S * self.fs_hz) :], acc)))
        self.count += len(acc)
        return acc

    def rows(self, first: int, stop: int) -> Floats:
        """A view of the samples from position `first` up to `stop`."""
        dropped = self.count - len(self._acc)
        return self._acc[first - dropped : stop - dropped]

    def resample(self, start: float, length: float, grid: Floats) -> Floats:
        """The signal at the shares `grid` of a stretch, by linear interpolation."""
        first = int(start)
        acc = self.rows(first, self.count)
        positions = grid * length + (start - first)
        before = positions.astype(np.intp)
        low = acc.take(before, axis=0)
        values: Floats = low + (acc.take(before + 1, axis=0) - low) * (positions - before)[:, None]
        return values

    def time_s(self, position: float) -> float:
        return self._first_s + position / self.fs_hz

    def arrival_s(self, index: int) -> float:
        """The time of the sensor's sample that completed row `index`."""
        return self.time_s(index) + (self._group - 1) / 2 / self._source_hz
