"""Where the signal is a straight line across lost samples, and whether that spoils a step."""

import numpy as np

from ingest.compiled import IntMatrix, inlined
from stream_core.gait.recent import KEEP_S, RowClock

HARMLESS_BRIDGE_S = 0.0225  # one lost sample at the lowest rate that gives contact time
MAX_BRIDGED_SHARE = 0.1  # of a stride, for shorter bridges taken together


class Bridges:
    """The recent ones. `spans` has each one's first sample, and the one after its last."""

    def __init__(self, fs_hz: float) -> None:
        self.spans = np.empty((0, 2), np.int64)
        self._kept, self._count = KEEP_S * fs_hz, 0

    def extend(self, samples: int, bridge: bool) -> None:
        first = self._count
        self._count += samples
        while len(self.spans) and self.spans[0, 1] < first - self._kept:
            self.spans = self.spans[1:]
        if bridge and len(self.spans) and self.spans[-1, 1] == first:
            self.spans[-1, 1] = self._count
        elif bridge:
            self.spans = np.concatenate((self.spans, [(first, self._count)]))


@inlined
def cover_too_much(spans: IntMatrix, clock: RowClock, from_s: float, to_s: float, now_s: float) -> bool:
    """Whether too much of a stretch is made up. Samples after `now_s` may have come, but do not count."""
    start, now = _sample(clock, from_s), _sample(clock, now_s)
    end, longest, total = min(_sample(clock, to_s), now), 0, 0
    for at in range(len(spans)):
        if spans[at, 0] <= end and spans[at, 1] > start:
            length = min(spans[at, 1], now + 1) - spans[at, 0]
            longest, total = max(longest, length), total + length
    return longest > HARMLESS_BRIDGE_S * clock.source_hz or total > MAX_BRIDGED_SHARE * max(end - start, 0)


@inlined
def _sample(clock: RowClock, t_s: float) -> int:
    return round((t_s - clock.start_s) * clock.source_hz)
