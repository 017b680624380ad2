"""Turns blocks of any size into chunks and stops that depend on sensor time alone."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ingest.block import Block, Floats
from ingest.timing.timeline import Grid, Placed
from stream_core.processor import EPSILON_S, channel

_TICKS_PER_S = 4  # often enough for a step to show within a second, yet tiny packets cost little more

# A restarted filter rings for seconds, which does far more harm than a line across one lost packet.
MAX_BRIDGE_S = 0.1


class Samples(NamedTuple):
    t_s: Floats
    offset: int  # samples of the same run before these
    block: Block
    bridge: bool


class Chunker:
    """Holds samples back until the next quarter second, and cuts them at each stop.

    A stop is a whole second at which results are due. `next_stop` gives the first one after a time.
    """

    def __init__(self, reach_s: int) -> None:
        self.grid: Grid | None = None
        self._reach_s = reach_s  # a stop this far into a gap has no samples behind it
        self._stopped_s = 0
        self._waiting: list[Block] = []
        self._last: Block | None = None
        self._run_start = self._fed = self._received = 0  # sample indices on the grid

    @property
    def now_s(self) -> float:
        """When the next sample is due."""
        return 0.0 if self.grid is None else self.grid.origin_s + self._received / self.grid.fs_hz

    def update(self, placed: Placed, next_stop: Callable[[int], int]) -> Iterator[Samples | int]:
        """Take a block, and give samples and stops in order."""
        grid = placed.grid
        if not placed.continues:
            yield from self._take(self._received)
            if (line := self._line_to(placed)) is not None:
                yield from self._receive(grid, line, next_stop, bridge=True)
                yield from self._take(self._received, bridge=True)
            else:
                resume_s = math.floor(grid.origin_s + placed.index / grid.fs_hz + EPSILON_S)
                while (stop_s := next_stop(self._stopped_s)) <= resume_s:
                    self._stopped_s = stop_s if stop_s <= self.now_s + self._reach_s else resume_s
                    yield self._stopped_s
                self.grid = grid
                self._run_start = self._fed = self._received = placed.index
        self._last = placed.block
        yield from self._receive(grid, placed.block, next_stop)

    def _line_to(self, placed: Placed) -> Block | None:
        """What joins the last sample to this block's first, if the gap is short and nothing else changed."""
        last, block, missing = self._last, placed.block, placed.index - self._received
        if last is None or placed.grid != self.grid or last.channels != block.channels:
            return None
        if not 0 < missing <= (MAX_BRIDGE_S + EPSILON_S) * placed.grid.fs_hz:
            return None
        acc, gyr, mag = (
            None if before is None or after is None else np.linspace(before[-1], after[0], missing + 2)[1:-1]
            for before, after in ((last.acc, block.acc), (last.gyr, block.gyr), (last.mag, block.mag))
        )
        assert acc is not None
        return Block(last.end, block.fs_hz, acc, gyr, mag)

    def _receive(
        self, grid: Grid, block: Block, next_stop: Callable[[int], int], *, bridge: bool = False
    ) -> Iterator[Samples | int]:
        self._waiting.append(block)
        self._received += len(block)
        tick_s = math.floor((self.now_s + EPSILON_S) * _TICKS_PER_S) / _TICKS_PER_S
        while (stop_s := next_stop(self._stopped_s)) <= tick_s:
            yield from self._take(_index(grid, stop_s), bridge=bridge)
            self._stopped_s = stop_s
            yield stop_s
        yield from self._take(_index(grid, tick_s), bridge=bridge)

    def _take(self, until: int, *, bridge: bool = False) -> Iterator[Samples]:
        first, until = self._fed, min(until, self._received)
        if self.grid is None or until <= first:
            return
        block = _joined(self._waiting)
        self._fed, self._waiting = until, [block.cut(until - first)] if until < self._received else []
        t_s = self.grid.origin_s + np.arange(first, until) / self.grid.fs_hz
        yield Samples(t_s, first - self._run_start, block.cut(0, until - first), bridge)


def _index(grid: Grid, t_s: float) -> int:
    """Of the first sample at or after a time."""
    return math.ceil((t_s - grid.origin_s - EPSILON_S) * grid.fs_hz)


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    acc = np.concatenate([block.acc for block in blocks])
    return Block(blocks[0].t, blocks[0].fs_hz, acc, channel(blocks, "gyr"), channel(blocks, "mag"))
