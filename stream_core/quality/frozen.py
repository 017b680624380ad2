"""Detects frozen values: one reading that is repeated while the sensor goes on moving.

A coarse or sleeping sensor repeats itself too, but it comes to rest first, and then reads 1 g.
"""

import math
from collections import deque

import numpy as np

from ingest.block import Block, Floats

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

    def update(self, block: Block) -> None:
        back, old = math.ceil(_BEFORE_S * block.fs_hz), len(self._tail)
        rows = np.concatenate([self._tail, block.acc])
        self._tail = rows[-back - 1 :].copy()
        fresh = np.ones(len(rows), bool)
        fresh[1:] = (rows[1:] != rows[:-1]).any(axis=1)
        starts = np.flatnonzero(fresh[old:]) + old
        least = max(_LEAST_SAMPLES, math.ceil(_LEAST_S * block.fs_hz))
        if old:
            stop = int(starts[0]) if len(starts) else len(rows)
            self._count += stop - old
            self._judge(rows[old - 1], rows[stop : stop + 1], least, block.fs_hz)
        stops = np.append(starts[1:], len(rows))[: len(starts)]
        weighed = (stops - starts >= least) | (stops == len(rows))
        for start, stop in zip(starts[weighed].tolist(), stops[weighed].tolist(), strict=True):
            self._from_s, self._count, self._first = float(block.t_s[start - old]), stop - start, not start
            self._abrupt = self._first or _apart(rows[max(start - back, 0) : start], rows[start])
            ended_s = self._stretches[-1][1] if self._stretches else -math.inf
            self._chained = self._from_s - ended_s < 0.5 / block.fs_hz
            self._judge(rows[start], rows[stop : stop + 1], least, block.fs_hz)
        while self._stretches and self._stretches[0][1] < block.t_s[0] - self._keep_s:
            self._stretches.popleft()

    def seconds(self, start_s: float, end_s: float) -> float:
        """How much of a span is frozen."""
        return sum(max(min(to_s, end_s) - max(from_s, start_s), 0.0) for from_s, to_s in self._stretches)

    def _judge(self, reading: Floats, following: Floats, least: int, fs_hz: float) -> None:
        """Note the latest reading's repeats, if frozen. `following` is the next reading, once it has come."""
        if self._count < least or not (self._abrupt or self._chained):
            return
        size_g, length_s = math.hypot(*reading), self._count / fs_hz
        if self._first and not _OTHER_UNIT_G[0] < size_g < _OTHER_UNIT_G[1]:
            return
        if _REST_G[0] < size_g < _REST_G[1]:
            if not (self._chained or (length_s < _BRIEF_S and _apart(following, reading))):
                return
            length_s = min(length_s, _BRIEF_S)
        if self._stretches and self._stretches[-1][0] == self._from_s:
            self._stretches.pop()
        self._stretches.append((self._from_s, self._from_s + length_s))


def _apart(rows: Floats, reading: Floats) -> bool:
    return bool(np.abs(rows - reading).max(initial=0.0) > _JUMP_G)
