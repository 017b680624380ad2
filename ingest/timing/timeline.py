"""Places a sensor's blocks on one time axis that starts at its first sample and never runs backwards."""

import math
import struct
from collections import Counter

from ingest.block import Block, Grid
from ingest.timing.repeats import RepeatFilter
from ingest.timing.wall_clock import WallClock

_EXACT_SAMPLES = 0.01  # a clock this close to the sample grid is counting samples, and is believed outright
_MIN_JITTER_S, MAX_JITTER_S = 0.03, 0.25
MAX_LATE_S = 10.0  # a clock that goes further back has been restarted
MAX_GAP_S = 30 * 86_400.0  # a clock that leaps further ahead has been set
SAME_RATE = 0.005


class Timeline:
    """A sensor's time axis. It drops what was seen before, keeps gaps, and goes on after a clock restarts.

    After a restart or a change of rate, the axis goes on at the next multiple of `align_s`.
    """

    __slots__ = (
        *("_counted_s", "_next", "_repeats", "_run_start", "_slip_s", "align_s", "counts", "exact", "grid"),
        *("last", "lost_s", "wall_clock"),
    )

    def __init__(self, align_s: int) -> None:
        self.counts: Counter[str] = Counter(duplicates=0, late=0, gaps=0, clock_resets=0)
        self.align_s, self.wall_clock = align_s, WallClock()
        self.grid: Grid | None = None
        self._next = self._run_start = 0  # indices on the grid
        self.last: Block | None = None  # on the sender's clock
        self.exact = True
        self._repeats = RepeatFilter()
        self.lost_s = self._counted_s = self._slip_s = 0.0

    @property
    def rate_error(self) -> float:
        """By what share the clock and the stated rate surely disagree: 0 until jitter cannot explain it."""
        return max(abs(self._slip_s) - MAX_JITTER_S, 0.0) / max(self._counted_s, 1.0)

    @property
    def now_s(self) -> float:
        """When the next sample is due."""
        return 0.0 if self.grid is None else self.grid.origin_s + self._next / self.grid.fs_hz

    def place(self, block: Block) -> Block | None:
        """The block's new samples on this axis, or `None` if it has none."""
        if self._repeats.is_repeat(struct.pack("d", block.t), block.acc.tobytes()):
            self.counts["duplicates"] += 1
            return None
        grid, placed = self.grid, self.locate(block)
        if placed is not None:
            self.wall_clock.observe(placed.t, placed.end, block.end, restarted=placed.grid != grid)
        return placed

    def restart_clock(self) -> None:
        """What follows is on another clock."""
        self.counts["clock_resets"] += self.last is not None
        self.last = None

    def rewind(self, earlier: "Timeline") -> None:
        """Take back the samples placed since a copy was made, as they will never be given out."""
        self.grid, self._next, self.last, self.lost_s = earlier.grid, earlier._next, None, earlier.lost_s
        self.exact, self._counted_s, self._slip_s = True, 0.0, 0.0
        self.counts["gaps"] = earlier.counts["gaps"]

    def locate(self, block: Block) -> Block | None:
        """`place`, for a block that is known to be no duplicate."""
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
        same_channels = block.channels.keys() == last.channels.keys()
        return self._accept(block, grid, self._next + missing, continues=same_channels and not missing)

    def append(self, block: Block) -> Block | None:
        """`locate`, for a block that is like the last and follows it exactly. `None` for any other."""
        last, grid = self.last, self.grid
        if last is None or grid is None or not self.exact or not block.fs_hz == last.fs_hz == grid.fs_hz:
            return None
        if (
            abs(block.t - last.end) * grid.fs_hz > _EXACT_SAMPLES / 2
            or block.channels.keys() != last.channels.keys()
        ):
            return None
        return self._accept(block, grid, self._next, continues=True)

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

    def _restart(self, block: Block, gap_s: float) -> Block:
        origin_s = math.ceil(round((self.now_s + gap_s) / self.align_s, 6)) * self.align_s
        self.exact, self._counted_s, self._slip_s = True, 0.0, 0.0
        return self._accept(block, Grid(origin_s, block.fs_hz), 0, continues=False)

    def _accept(self, block: Block, grid: Grid, index: int, *, continues: bool) -> Block:
        self.grid, self._next, self.last = grid, index + len(block), block
        self._run_start = self._run_start if continues else index
        t_s = grid.times(index, self._next - index)
        placed = Block(float(t_s[0]), grid.fs_hz, block.channels, block.seq, t_s=t_s, grid=grid, index=index)
        placed.offset, placed.rate_error = index - self._run_start, self.rate_error
        return placed
