"""Finds whether a batch's one stamp is that of its first sample or of its last, and moves it to the first."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from ingest.packets import Packet

_KEPT = 10
_TELLING, _MOST_WAITING = 3, 6  # changes of size that settle it, and batches that may wait for them
_BETTER, _MARGIN = 0.75, 1.5  # the other end needs under this share of the misfit, and later this much less


class BatchStamps:
    """The interval between two stamps holds the earlier batch's samples, or the later one's.

    Only batches of differing size can tell which, and only for them does it matter.
    """

    def __init__(self) -> None:
        self.waiting: list[Packet] = []
        self._recent: deque[tuple[float, int]] = deque(maxlen=_KEPT)  # stamp and samples
        self._settled = self._at_end = False
        self._given: tuple[float, int] | None = None  # the shift and the samples of the last batch given out
        self._offset_s = 0.0  # keeps the clock continuous when the verdict changes

    def push(self, packet: Packet) -> list[Packet]:
        if len(packet.stamps) != 1:
            return [*self.flush(), packet]
        self._recent.append((packet.stamps[0], len(packet)))
        self.waiting.append(packet)
        if not self._settled:
            sizes = [size for _, size in self._recent]
            changes = sum(a != b for a, b in pairwise(sizes))
            if 0 < changes < _TELLING and len(self.waiting) < _MOST_WAITING:
                return []
            packets, self._settled = self.flush(), changes > 0
            return packets
        return self.flush()

    def flush(self) -> list[Packet]:
        packets, self.waiting = self.waiting, []
        if not packets or (not self._at_end and len({size for _, size in self._recent}) == 1):
            self._given = (self._offset_s, len(packets[-1])) if packets else self._given
        else:
            period_s = self._review(packets[-1].fs_hz)
            self._given = self._offset_s - len(packets[-1]) * period_s, len(packets[-1])
            for packet in packets:
                packet.stamps[0] -= len(packet) * period_s
        for packet in packets:
            packet.t = packet.stamps[0] = packet.stamps[0] + self._offset_s
        return packets

    def _review(self, fs_hz: float) -> float:
        """By how much each sample of a batch delays its stamp."""
        stamps, sizes = zip(*sorted(self._recent), strict=True)
        steps = [b - a for a, b in pairwise(stamps)]
        fits = {False: _fit(steps, sizes[:-1], fs_hz), True: _fit(steps, sizes[1:], fs_hz)}
        misfit = fits[self._at_end][1]
        other = fits[not self._at_end][1] < min(
            _BETTER * misfit, misfit - (_MARGIN if self._settled else 0.1)
        )
        self._at_end ^= other
        period_s = fits[True][0] if self._at_end else 0.0
        if other and self._given is not None:
            self._offset_s = self._given[0] + self._given[1] * period_s
        return period_s


def _fit(steps: Sequence[float], sizes: Sequence[int], fs_hz: float) -> tuple[float, float]:
    """The time per sample, and its misfit. That grows slowly with an error, which may be a lost batch."""
    period_s = median(step / size for step, size in zip(steps, sizes, strict=True))
    period_s = 1 / fs_hz if fs_hz and abs(period_s * fs_hz - 1) > 0.2 else period_s
    samples = (step / max(period_s, 1e-9) for step in steps)
    return period_s, sum(math.log1p(abs(due - size)) for due, size in zip(samples, sizes, strict=True))
