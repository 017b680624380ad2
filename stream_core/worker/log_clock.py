"""Turns the log's stamps into monotonic time, so that setting the system clock changes no duration."""

import time
from collections import deque

_STEP_S = 1.0  # less than this is drift, or the difference between two machines
_STEPS_KEPT = 8


class LogClock:
    """Remembers how the system clock has stood against the monotonic one, before and after each step."""

    def __init__(self) -> None:
        self._offsets = deque([time.time() - time.monotonic()], maxlen=_STEPS_KEPT)

    def moment(self, logged_at: float) -> float:
        """The monotonic time of a stamp: the latest that it can mean, and never one in the future."""
        now = time.monotonic()
        if abs((offset := time.time() - now) - self._offsets[-1]) < _STEP_S:
            self._offsets.pop()
        self._offsets.append(offset)
        if len(self._offsets) == 1:
            return min(logged_at - offset, now)
        moments = (logged_at - offset for offset in self._offsets)
        return min(max((moment for moment in moments if moment < now + _STEP_S), default=now), now)

    def age_s(self, logged_at: float) -> float:
        moment = self.moment(logged_at)
        return time.monotonic() - moment
