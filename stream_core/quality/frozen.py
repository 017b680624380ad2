"""Detects frozen values: one reading that is repeated while the sensor goes on moving.

A coarse or sleeping sensor repeats itself too, but it comes to rest first, and then reads 1 g.
"""

import math
from collections import deque

import numpy as np

from ingest.block import Block, Floats
from ingest.compiled import Matrix, compiled, inlined
from stream_core.processor import EPSILON_S

_LEAST_S, _LEAST_SAMPLES = 0.15, 3  # briefer repeats still leave about 7 readings a second
_BEFORE_S, _JUMP_G = 0.1, 0.08  # a signal that was this far away this recently has not come to rest
_REST_G = (0.94, 1.06)
_OTHER_UNIT_G = (0.2, 8.0)  # outside this, a stream that starts with repeats is left to the check of gravity
_BRIEF_S = 5.0  # a sensor that reads 1 g for longer may truly have been put down
METHODS = {"least_s": _LEAST_S, "jump_mg": 1000 * _JUMP_G, "rest_g": list(_REST_G), "brief_s": _BRIEF_S}


class FrozenDetector:
    """Keeps the stretches of the last `keep_s` seconds in which the values were frozen."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self._stretches: deque[tuple[float, float]] = deque()
        self._tail = np.empty((0, 3))
        self._from_s, self._count = 0.0, 0  # of the latest reading, and how often it has come
        self._first = self._abrupt = self._chained = False  # it came first, by a jump, after a frozen one
        self._waiting: Block | None = None

    def update(self, block: Block) -> None:
        """The samples wait, since a span that ends among them is judged without the later ones."""
        self._catch_up(math.inf)
        self._waiting = block

    def _catch_up(self, until_s: float) -> None:
        """Take the samples before a time, and after it those that come before any repeats."""
        if (block := self._waiting) is None or block.t_s[0] >= until_s - EPSILON_S:
            return
        self._waiting = None
        if block.t_s[-1] >= until_s - EPSILON_S:
            repeats = _next_repeats(block.acc, 0, self._count, _least(block), 0)[0]
            stop = max(int(block.t_s.searchsorted(until_s - EPSILON_S)), repeats)
            block, self._waiting = block.cut(0, stop), block.cut(stop)
        self._take(block)

    def _take(self, block: Block) -> None:
        back, old, least = math.ceil(_BEFORE_S * block.fs_hz), len(self._tail), _least(block)
        rows = np.concatenate((self._tail, block.acc))
        self._tail = rows[-back - 1 :].copy()
        stop, earlier = (old - 1, self._count - 1) if old else (0, 0)
        while stop < len(rows):
            (start, stop, jumped), earlier = _next_repeats(rows, stop, earlier, least, back), 0
            if start < old:
                self._count += stop - old
            else:
                self._from_s, self._count, self._first = block.t_s.item(start - old), stop - start, not start
                self._abrupt = self._first or jumped
                ended_s = self._stretches[-1][1] if self._stretches else -math.inf
                self._chained = self._from_s - ended_s < 0.5 / block.fs_hz
            if self._count >= least and (self._abrupt or self._chained):
                self._judge(rows, stop, block.fs_hz)
        while self._stretches and self._stretches[0][1] < block.t_s[0] - self._keep_s:
            self._stretches.popleft()

    def seconds(self, start_s: float, end_s: float) -> float:
        """How much of a span is frozen."""
        self._catch_up(end_s)
        if not self._stretches:
            return 0.0
        return sum(max(min(to_s, end_s) - max(from_s, start_s), 0.0) for from_s, to_s in self._stretches)

    def _judge(self, rows: Floats, stop: int, fs_hz: float) -> None:
        """Note the latest reading's repeats, if frozen. The next reading is at `stop`, once it has come."""
        size_g, length_s = math.hypot(*rows[stop - 1].tolist()), self._count / fs_hz
        if self._first and not _OTHER_UNIT_G[0] < size_g < _OTHER_UNIT_G[1]:
            return
        if _REST_G[0] < size_g < _REST_G[1]:
            if not (self._chained or (length_s < _BRIEF_S and _apart(rows, stop - 1, stop, stop + 1))):
                return
            length_s = min(length_s, _BRIEF_S)
        if self._stretches and self._stretches[-1][0] == self._from_s:
            self._stretches.pop()
        self._stretches.append((self._from_s, self._from_s + length_s))


def _least(block: Block) -> int:
    return max(_LEAST_SAMPLES, math.ceil(_LEAST_S * block.fs_hz))


@compiled
def _next_repeats(rows: Matrix, start: int, earlier: int, least: int, back: int) -> tuple[int, int, bool]:
    """The start and stop of the next reading that comes `least` times or last, and whether by a jump.

    The one at `start` has already come `earlier` times.
    """
    stop = start + 1
    while stop < len(rows):
        if (
            rows[stop, 0] != rows[start, 0]
            or rows[stop, 1] != rows[start, 1]
            or rows[stop, 2] != rows[start, 2]
        ):
            if earlier + stop - start >= least:
                break
            start, earlier = stop, 0
        stop += 1
    return start, stop, _apart(rows, start, max(start - back, 0), start)


@inlined
def _apart(rows: Matrix, reading: int, start: int, stop: int) -> bool:
    """Whether any row from `start` up to `stop` is a jump away from the row `reading`."""
    for row in range(start, min(stop, len(rows))):
        for axis in range(3):
            if abs(rows[row, axis] - rows[reading, axis]) > _JUMP_G:
                return True
    return False
