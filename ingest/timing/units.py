"""Finds the unit of a live stream that does not state it, from the size of gravity."""

from copy import deepcopy

import numpy as np

from ingest.block import GRAVITY_MS2, UNITS_PER_G, Block, Floats
from ingest.gravity import turning_gravity
from ingest.timing.timeline import Timeline

# What common chips count per g. 1024 is too near mg to be told from it.
_LARGE_PER_G = (256.0, 512.0, 1000.0, 2048.0, 4096.0, 8192.0, 16384.0)
_MOST_G = 5.0  # of the mean magnitude, even on a runner's foot; in m/s² it is at least 9.8
_SMALL_S, _LARGE_S, _KEPT_S, _KEPT_BLOCKS = 0.45, 2.0, 5.0, 10_000
_LEAST_PULL, _TOLERANCE = 0.6, 0.12


class UnitDetector:
    """Converts blocks to g. Finding the unit takes half a second, or for raw counts 2 s without swinging."""

    __slots__ = ("_before", "_seconds", "_timeline", "_tried_s", "advice", "per_g", "waiting")

    def __init__(self, per_g: float | None, timeline: Timeline) -> None:
        self.per_g, self._timeline = per_g, timeline
        self._before = None if per_g else deepcopy(timeline)
        self.waiting: list[Block] = []
        self.advice: str | None = None
        self._seconds = self._tried_s = 0.0

    @property
    def unit(self) -> str | float | None:
        """As the mapping setting would give it."""
        return next((name for name, per_g in UNITS_PER_G.items() if per_g == self.per_g), self.per_g)

    def push(self, blocks: list[Block], *, final: bool = False) -> list[Block]:
        if self.per_g is None:
            self.waiting += blocks
            self._seconds += sum(len(block) / block.fs_hz for block in blocks)
            if not self._seconds or (not final and self._seconds < self._tried_s + _SMALL_S):
                return self._wait()
            acc = np.concatenate([block.acc for block in self.waiting])
            self.per_g = _per_g(acc, self.waiting[-1].fs_hz, enough=final or self._seconds >= _LARGE_S)
            self._tried_s = self._seconds
            if self.per_g is None:
                return self._wait()
            blocks, self.waiting, self.advice = self.waiting, [], None
        if self.per_g == 1:
            return blocks
        return [block.having(block.channels | {"acc": block.acc / self.per_g}, block.t_s) for block in blocks]

    def _wait(self) -> list[Block]:
        """Give out nothing, and give up on what has waited too long."""
        if self._before and (self._seconds > _KEPT_S or len(self.waiting) >= _KEPT_BLOCKS):
            self.advice = "The unit is unclear: hold the sensor still, or give unit in the mapping setting."
            self.waiting, self._seconds, self._tried_s = [], 0.0, 0.0
            self._timeline.rewind(self._before)
        return []


def _per_g(acc: Floats, fs_hz: float, *, enough: bool) -> float | None:
    size, pull = float(np.linalg.norm(acc, axis=1).mean()), float(np.linalg.norm(acc.mean(0)))
    if size < _MOST_G:  # a signal without gravity is named later, but zeros from a waking chip say nothing
        return 1.0 if size > 0.7 or (enough and size) else None
    if size < _MOST_G * GRAVITY_MS2:
        return GRAVITY_MS2
    if not enough:
        return None
    pull = max(pull if pull >= _LEAST_PULL * size else 0.0, turning_gravity(acc, fs_hz))
    return next((per_g for per_g in _LARGE_PER_G if abs(pull / per_g - 1) < _TOLERANCE), None)
