"""Cuts placed blocks of any size at times that depend on the sensor's clock alone, and bridges tiny gaps."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ingest.block import Block, Grid, joined
from stream_core.processor import EPSILON_S

_TICKS_PER_S = 4  # often enough for a step to show within a second, yet tiny packets cost little more

# A restarted filter rings for seconds, which does far more harm than a line across one lost packet.
MAX_BRIDGE_S = 0.1


class Chunker:
    """Holds samples back until the next quarter second, and cuts them at each stop.

    A stop is a whole second at which results are due. `next_stop` gives the first one after a time.
    Samples that are at hand may pass a stop, as far as the next multiple of `cut_s`.
    """

    def __init__(self, reach_s: int, cut_s: int = 1) -> None:
        self.grid: Grid | None = None
        self._reach_s = reach_s  # a stop this far into a gap has no samples behind it
        self._cut_s, self._stopped_s = cut_s, 0
        self._waiting: list[Block] = []
        self._last: Block | None = None
        self._run_start = self._fed = self._received = 0  # sample indices on the grid

    @property
    def now_s(self) -> float:
        """When the next sample is due."""
        return 0.0 if self.grid is None else self.grid.origin_s + self._received / self.grid.fs_hz

    def update(self, placed: Block, next_stop: Callable[[int], int]) -> Iterator[Block | int]:
        """Add a block, and give samples and stops in order."""
        grid = placed.grid
        if not placed.offset:
            yield from self._release(self._received)
            if (line := self._line_to(placed)) is not None:
                yield from self._receive(line, next_stop)
                yield from self._release(self._received)
            else:
                resume_s = math.floor(grid.origin_s + placed.index / grid.fs_hz + EPSILON_S)
                while (stop_s := next_stop(self._stopped_s)) <= resume_s:
                    self._stopped_s = stop_s if stop_s <= self.now_s + self._reach_s else resume_s
                    yield self._stopped_s
                self.grid = grid
                self._run_start = self._fed = self._received = placed.index
        self._last = placed
        yield from self._receive(placed, next_stop)

    def _line_to(self, placed: Block) -> Block | None:
        """What joins the last sample to this block's first, if the gap is short and nothing else changed."""
        last, missing = self._last, placed.index - self._received
        if last is None or placed.grid != self.grid or last.channels.keys() != placed.channels.keys():
            return None
        if not 0 < missing <= (MAX_BRIDGE_S + EPSILON_S) * placed.fs_hz:
            return None
        lines = {
            name: np.linspace(last.channels[name][-1], after[0], missing + 2)[1:-1]
            for name, after in placed.channels.items()
        }
        line = placed.having(lines, placed.grid.times(self._received, missing), -missing)
        line.bridge = True
        return line

    def _receive(self, block: Block, next_stop: Callable[[int], int]) -> Iterator[Block | int]:
        self._waiting.append(block)
        self._received += len(block)
        tick_s = math.floor((self.now_s + EPSILON_S) * _TICKS_PER_S) / _TICKS_PER_S
        while (stop_s := next_stop(self._stopped_s)) <= tick_s:
            if self._fed < _index(block.grid, stop_s):
                yield from self._release(_index(block.grid, min(stop_s + -stop_s % self._cut_s, tick_s)))
            self._stopped_s = stop_s
            yield stop_s
        yield from self._release(_index(block.grid, tick_s))

    def _release(self, until: int) -> Iterator[Block]:
        first, until = self._fed, min(until, self._received)
        if until > first:
            block = joined(self._waiting)
            self._fed, self._waiting = until, [block.cut(until - first)] if until < self._received else []
            due = block.cut(0, until - first)
            due.offset = first - self._run_start  # a bridge keeps the run going
            yield due


def _index(grid: Grid, t_s: float) -> int:
    """Of the first sample at or after a time."""
    return math.ceil((t_s - grid.origin_s - EPSILON_S) * grid.fs_hz)
