"""The last few seconds of acceleration, at a rate that keeps the cost of a step constant."""

import numpy as np

from ingest.block import Floats

KEEP_S = 12.0  # the longest look back: a slow walk's opening steps


class RecentSignal:
    """Means of whole groups of samples, at `lowest_hz` or up to twice that. A slower signal is kept as it is.

    A position counts the trace's own samples from its start, and may have a fraction.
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
        """Take more samples, and give the rows that they complete."""
        if self._group > 1:
            acc = np.concatenate((self._waiting, acc))
            whole = len(acc) - len(acc) % self._group
            self._waiting = acc[whole:].copy()
            # A running sum adds in one order, whatever the shape of the chunk.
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
