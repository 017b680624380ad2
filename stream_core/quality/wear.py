"""Non-wear, by GGIR's criterion."""

import numpy as np
from numpy.typing import ArrayLike

from ingest.block import Floats
from ingest.compiled import Matrix, compiled
from stream_core.quality.moments import Moments
from stream_core.series import Series

STILL_SD_G = 0.013
NON_WEAR_S = 3600
_STILL_RANGE_G = 0.150
METHODS = {"window_min": NON_WEAR_S // 60, "axes": 2, "sd_mg": 13, "range_mg": 150}


class Wear:
    """Detects non-wear: over an hour, two axes have an SD under 13 mg and a range under 150 mg."""

    def __init__(self) -> None:
        self.off_body = False
        self._rows = Series(NON_WEAR_S, columns=12)  # since the last movement: means, variances, lows, highs
        self._piece_s = self._end_s = 0  # a piece's length, and the last one's end, or 0 if there is none

    def update(self, start_s: int, end_s: int, piece: Moments) -> None:
        """Add the next few seconds."""
        self.off_body = False
        if moved(piece):  # then so has every hour that includes them
            if self._end_s:
                self._pieces = []
            return
        self._add(start_s, end_s, piece.means + piece.variances + piece.lows + piece.highs)
        starts_s = self._rows.times(hour_s := end_s - NON_WEAR_S, end_s)
        if starts_s[0] == hour_s and len(starts_s) * self._piece_s >= NON_WEAR_S / 2:
            self.off_body = _still_axes(self._rows.between(hour_s, end_s)) >= 2

    def _add(self, start_s: int, end_s: int, row: ArrayLike) -> None:
        self._rows.new_rows(np.array([start_s]))[0] = row
        self._piece_s, self._end_s = end_s - start_s, end_s

    @property
    def _pieces(self) -> list[tuple[int, int, Floats]]:
        """The last hour as a snapshot holds it: each piece's start, end and (4, 3) moments."""
        hour = self._end_s - NON_WEAR_S, self._end_s
        pieces = zip(map(int, self._rows.times(*hour)), self._rows.between(*hour), strict=True)
        return [(start_s, start_s + self._piece_s, row.reshape(4, 3)) for start_s, row in pieces]

    @_pieces.setter
    def _pieces(self, pieces: list[tuple[int, int, Floats]]) -> None:
        self._rows, self._end_s = Series(NON_WEAR_S, columns=12), 0
        for start_s, end_s, moments in pieces:
            self._add(start_s, end_s, moments.ravel())


def moved(moments: Moments) -> bool:
    (low_x, low_y, low_z), (high_x, high_y, high_z) = moments.lows, moments.highs
    return sorted((high_x - low_x, high_y - low_y, high_z - low_z))[1] >= _STILL_RANGE_G  # on two axes


def still_point(moments: Moments) -> Floats | None:
    """The mean, if the samples are still on every axis."""
    return np.array(moments.means) if max(moments.variances) < STILL_SD_G**2 else None


@compiled
def _still_axes(pieces: Matrix) -> int:
    still = 0
    for axis in range(3):
        total = squares = 0.0  # about the first piece's mean
        low, high = pieces[0, 6 + axis], pieces[0, 9 + axis]
        for row in range(len(pieces)):
            away = pieces[row, axis] - pieces[0, axis]
            total, squares = total + away, squares + away * away + pieces[row, 3 + axis]
            low, high = min(low, pieces[row, 6 + axis]), max(high, pieces[row, 9 + axis])
        variance = (squares - total * total / len(pieces)) / len(pieces)
        if variance < STILL_SD_G * STILL_SD_G and high - low < _STILL_RANGE_G:
            still += 1
    return still
