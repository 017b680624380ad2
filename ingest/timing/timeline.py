"""Places a sensor's blocks on one time axis that starts at its first sample and never runs backwards."""

import math
import struct
import zlib
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ingest.block import Block

_EXACT_SAMPLES = 0.01  # a clock this close to the sample grid is counting samples, and is believed outright
_MIN_JITTER_S, MAX_JITTER_S = 0.03, 0.25
MAX_LATE_S = 10.0  # a clock that goes further back has been restarted
MAX_GAP_S = 30 * 86_400.0  # a clock that leaps further ahead has been set
SAME_RATE = 0.005
_REMEMBERED_PACKETS = 2048  # twice what Mosquitto queues, and so may send again


@dataclass(frozen=True, slots=True)
class Grid:
    """Sample `i` is at `origin_s + i / fs_hz` seconds since the sensor's first sample."""

    origin_s: float
    fs_hz: float


@dataclass(frozen=True, slots=True)
class Placed:
    block: Block
    grid: Grid
    index: int  # of the block's first sample
    continues: bool  # it follows the block before with no gap, at the same rate, with the same channels


@dataclass(frozen=True, slots=True, eq=False)
class Notice(Block):
    """A block without samples, by which an intake has a timeline count what it found."""

    counted: Literal["duplicates", "late", "clock_resets"] = "late"


_NOTHING = (0.0, 1.0, np.empty((0, 3)))
DUPLICATE, LATE = Notice(*_NOTHING, counted="duplicates"), Notice(*_NOTHING, counted="late")
CLOCK_RESET = Notice(*_NOTHING, counted="clock_resets")


class Timeline:
    """Drops what was seen before, keeps gaps as gaps, and carries on after a clock restarts.

    After a restart or a change of rate, the axis goes on at the next multiple of `align_s`.
    """

    def __init__(self, align_s: int) -> None:
        self.counts: Counter[str] = Counter(duplicates=0, late=0, gaps=0, clock_resets=0)
        self._align_s = align_s
        self.grid: Grid | None = None
        self._next = 0
        self.last: Block | None = None
        self.exact = True
        self._seen: dict[int, None] = {}
        self.lost_s = self._counted_s = self._slip_s = 0.0

    @property
    def rate_error(self) -> float:
        """By what share the clock and the stated rate surely disagree: 0 until jitter cannot explain it."""
        return max(abs(self._slip_s) - MAX_JITTER_S, 0.0) / max(self._counted_s, 1.0)

    @property
    def now_s(self) -> float:
        """When the next sample is due."""
        return 0.0 if self.grid is None else self.grid.origin_s + self._next / self.grid.fs_hz

    def place(self, block: Block) -> Placed | None:
        """Where the block's new samples go, or `None` if it has none."""
        if not isinstance(block, Notice) and self._is_duplicate(block):
            block = DUPLICATE
        return self.locate(block)

    def locate(self, block: Block) -> Placed | None:
        """The same, for a block that is known to be no duplicate."""
        if isinstance(block, Notice):
            self.counts[block.counted] += 1
            if block.counted == "clock_resets":
                self.last, self._seen = None, {}
            return None
        grid, last = self.grid, self.last
        if grid is None:
            return self._accept(block, Grid(0.0, block.fs_hz), 0, continues=False)
        if last is None:
            return self._restart(block, 0.0)
        ahead_s = block.t - last.end
        if block.end - last.end < -MAX_LATE_S or ahead_s > MAX_GAP_S:
            self.counts["clock_resets"] += 1
            return self._restart(block, 0.0)
        missing, self.exact, jittered = self._judge(block, last)
        if jittered:
            self._counted_s += len(last) / last.fs_hz
            self._slip_s += ahead_s
        if -missing >= len(block):
            self.counts["late"] += 1
            return None
        if missing < 0:
            block, missing = block.cut(-missing), 0
        self.counts["gaps"] += missing > 0
        self.lost_s += missing / block.fs_hz
        if abs(block.fs_hz / grid.fs_hz - 1) > SAME_RATE:
            return self._restart(block, missing / block.fs_hz)
        same_channels = block.channels == last.channels
        return self._accept(block, grid, self._next + missing, continues=same_channels and not missing)

    def missing(self, block: Block) -> int:
        """How many samples lie between the last block and this one; negative if they overlap."""
        return 0 if self.last is None else self._judge(block, self.last)[0]

    def _judge(self, block: Block, last: Block) -> tuple[int, bool, bool]:
        """The missing samples, whether the clock is still exact, and whether jitter is forgiven."""
        ahead_s = block.t - last.end
        samples = ahead_s * block.fs_hz
        exact = self.exact and abs(samples - round(samples)) < _EXACT_SAMPLES
        numbered = None if block.seq is None or last.seq is None else block.seq - last.seq
        if exact or (numbered is not None and numbered > 1 and samples > 0):
            return round(samples), exact, False
        jitter_s = MAX_JITTER_S if numbered == 1 else max(len(block) / block.fs_hz / 2, _MIN_JITTER_S)
        if abs(ahead_s) > min(jitter_s, MAX_JITTER_S):
            return round(samples), False, False
        return 0, False, True

    def _is_duplicate(self, block: Block) -> bool:
        mark = zlib.crc32(struct.pack("d", block.t)) << 32 | zlib.crc32(block.acc.tobytes())
        if mark in self._seen:
            return True
        self._seen[mark] = None
        if len(self._seen) > _REMEMBERED_PACKETS:
            del self._seen[next(iter(self._seen))]
        return False

    def _restart(self, block: Block, gap_s: float) -> Placed:
        origin_s = math.ceil(round((self.now_s + gap_s) / self._align_s, 6)) * self._align_s
        self.exact, self._counted_s, self._slip_s = True, 0.0, 0.0
        return self._accept(block, Grid(origin_s, block.fs_hz), 0, continues=False)

    def _accept(self, block: Block, grid: Grid, index: int, *, continues: bool) -> Placed:
        self.grid, self._next, self.last = grid, index + len(block), block
        return Placed(block, grid, index, continues)
