"""Gives out the readings of files as blocks, in step with a sensor's motion."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ingest.block import Block, Floats
from ingest.channels import TREADMILL, Channel
from ingest.files.readings.content import CHANNELS, TimeSeries

NEAR_S = 300.0  # how far from the motion's latest sample a reading is given. A sensor refuses twice that
_TICK_S = 1e-4  # times are rounded to it, so that they come through a message on any clock unchanged
_PAIRS_S = 15.0  # a speed and a grade that are this close belong together
_MOST_ROWS = 5000  # in a block, which may have to fit a message


class ReadingFeed:
    """Readings by column, in seconds from the motion's first sample. Each is given once, or not at all."""

    def __init__(self, columns: Mapping[str, Sequence[TimeSeries]]) -> None:
        self._tables = {channel: _table(channel, columns) for channel in CHANNELS}
        self._done_s = -_TICK_S / 2
        self.motion_s: list[tuple[float, float]] = []  # each stretch that has gone by

    def among(self, motion: Iterable[Block], part_s: int) -> Iterator[Block]:
        """The motion in parts of about `part_s`, each after the readings that it covers.

        A reading is timed from the sample before it, so one sample goes ahead at the start and after a gap.
        """
        first_t: float | None = None
        for block in motion:
            first_t = block.t if first_t is None else first_t
            lone = not self.motion_s or block.t - first_t - self.motion_s[-1][1] > 1
            size = part_s * round(block.fs_hz)
            starts = [0] * lone + list(range(int(lone), len(block), size))
            for start, stop in zip(starts, [*starts[1:], None], strict=True):
                part = block.cut(start, stop)
                before, after = self.around(part.t - first_t, part.end - first_t)
                yield from (*before, part, *after)

    def around(self, from_s: float, to_s: float) -> tuple[list[Block], list[Block]]:
        """The readings to give before and after the next stretch of motion. Deep in a gap there are none."""
        now_s = self.motion_s[-1][1] if self.motion_s else None
        before = [] if now_s is None else self._until(min(to_s, now_s + NEAR_S))
        self._done_s = max(self._done_s, to_s - NEAR_S)
        if now_s is not None and from_s - now_s < 1e-3:
            from_s = self.motion_s.pop()[0]
        self.motion_s.append((from_s, to_s))
        return before, self._until(to_s)

    def _until(self, end_s: float) -> list[Block]:
        """With those at the very end, whichever epoch they belong to."""
        ends_s = self._done_s, max(self._done_s, end_s + _TICK_S / 2)
        self._done_s, blocks = ends_s[1], []
        for channel, (t_s, rows) in self._tables.items():
            start, stop = np.searchsorted(t_s, ends_s)
            for at in range(start, stop, _MOST_ROWS):
                part = slice(at, min(at + _MOST_ROWS, stop))
                blocks.append(
                    Block(float(t_s[at]), 0.0, {channel.name: rows[part]}, own_channel=channel, t_s=t_s[part])
                )
        return blocks


def _table(channel: Channel, columns: Mapping[str, Sequence[TimeSeries]]) -> tuple[Floats, Floats]:
    """A row for each time at which any of the channel's columns has a value."""
    joined = [_rising(columns.get(name, ())) for name in channel.columns]
    t_s = np.unique(np.concatenate([series.t_s for series in joined]))
    rows = np.full((len(t_s), len(joined)), np.nan)
    for column, series in zip(rows.T, joined, strict=True):
        if len(series.t_s):
            last = np.searchsorted(series.t_s, t_s, "right") - 1
            fresh = (last >= 0) & (t_s - series.t_s[last] <= _PAIRS_S * (channel is TREADMILL))
            column[fresh] = series.values[last[fresh]]
    return t_s, rows


def _rising(parts: Sequence[TimeSeries]) -> TimeSeries:
    """Values that share a time are set a tick apart."""
    t_s, values = TimeSeries.of(
        *(np.concatenate([np.empty(0), *(part[at] for part in parts)]) for at in (0, 1))
    )
    places = np.arange(len(t_s))
    ticks = np.maximum.accumulate(np.rint(t_s / _TICK_S) - places) + places
    return TimeSeries.of((ticks * _TICK_S).round(4), values)
