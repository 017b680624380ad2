"""Non-wear, by GGIR's criterion."""

from collections import deque

import numpy as np

from ingest.block import Floats

STILL_SD_G = 0.013
NON_WEAR_S = 3600
_STILL_RANGE_G = 0.150
METHODS = {"window_min": NON_WEAR_S // 60, "axes": 2, "sd_mg": 13, "range_mg": 150}


class Wear:
    """Detects non-wear: over an hour, two axes have an SD under 13 mg and a range under 150 mg."""

    def __init__(self) -> None:
        self.off_body = False
        self._pieces: deque[tuple[int, int, Floats]] = deque()

    def update(self, start_s: int, end_s: int, acc: Floats) -> None:
        """Add the samples of the next few seconds."""
        self.off_body = False
        if moved(acc):  # then so has every hour that includes them
            self._pieces.clear()
            return
        self._pieces.append((start_s, end_s, np.array([acc.mean(0), acc.var(0), acc.min(0), acc.max(0)])))
        while self._pieces[0][0] < end_s - NON_WEAR_S:
            self._pieces.popleft()
        seen_s = len(self._pieces) * (end_s - start_s)
        if self._pieces[0][0] == end_s - NON_WEAR_S and seen_s >= NON_WEAR_S / 2:
            means, variances, lows, highs = np.stack([piece[2] for piece in self._pieces], axis=1)
            sd, extent = np.sqrt(variances.mean(0) + means.var(0)), highs.max(0) - lows.min(0)
            self.off_body = bool(np.count_nonzero((sd < STILL_SD_G) & (extent < _STILL_RANGE_G)) >= 2)


def moved(acc: Floats) -> bool:
    return sum(float(axis.max() - axis.min()) >= _STILL_RANGE_G for axis in acc.T) >= 2


def still_point(acc: Floats) -> Floats | None:
    """The mean of these samples, if they are still on every axis."""
    return acc.mean(0) if all(axis.std() < STILL_SD_G for axis in acc.T) else None
