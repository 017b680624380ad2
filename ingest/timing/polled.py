"""Samples that a browser's timer has read from a sensor: a tick can be late or missed, but is never early."""

from collections.abc import Sequence

import numpy as np

from ingest.block import Floats
from ingest.timing.axis import Axis
from ingest.timing.stamped import Mark, RateFit, Stamped
from ingest.timing.timeline import MAX_JITTER_S, SAME_RATE

_TIMER_HZ = 60.0  # Chromium's and WebKit's
_ON_TIME_S, _STEADY = 0.0015, 0.3  # a timer at another rate keeps this share of its intervals this well
_MISSED = 0.75  # of a period: samples that stay this far behind their places have missed a tick
_MOST_AHEAD_S = 0.1  # so that a timer which runs fast can hide no longer gap


class Polled(Stamped):
    """Judges gaps by how far the stamps have fallen behind the samples, and not by single intervals.

    One long interval says little here: a late tick would be a false gap, and a missed one pass for jitter.
    Either would let the time axis drift from the clock.
    """

    REVIEW_S = 5.0

    def __init__(self, axis: Axis) -> None:
        super().__init__(axis)
        self._behind_s = 0.0

    def _rate(self, found: RateFit, marks: Sequence[Mark]) -> float:
        """A timer that misses many ticks seems slow, but keeps more intervals of 60 Hz than of that rate."""
        steps_s = np.diff([stamp for stamp, _ in marks])
        usual, other = (np.mean(np.abs(steps_s - 1 / hz) < _ON_TIME_S) for hz in (_TIMER_HZ, found.fs_hz))
        faster = found.fs_hz / _TIMER_HZ - 1 > SAME_RATE + found.error
        return found.fs_hz if faster or other > max(2 * usual, _STEADY) else _TIMER_HZ

    def _gaps(self, steps_s: Floats, before: Floats, fs_hz: float) -> tuple[Floats, int, float]:
        behind_s = self._behind_s + np.cumsum(steps_s - before / fs_hz)
        for at in np.flatnonzero(steps_s >= MAX_JITTER_S):  # a timer starts afresh after a break
            ticks = behind_s[at:].min() * fs_hz
            behind_s[at:] -= (ticks - round(ticks)) / fs_hz
        lasting_s = np.minimum.accumulate(behind_s[::-1])[::-1]  # what later samples do not make up
        missed = np.maximum(np.floor(lasting_s * fs_hz + 1 - _MISSED), 0)
        self._behind_s = max(float(behind_s[-1] - missed[-1] / fs_hz), -_MOST_AHEAD_S)
        gaps, running = np.diff(missed, prepend=0), steps_s < MAX_JITTER_S
        return gaps / fs_hz, int((before + gaps)[running].sum()), float(steps_s[running].sum())
