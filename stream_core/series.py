"""The recent past of a signal, in constant memory."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from ingest.block import Floats
from stream_core.processor import EPSILON_S

_SPARE_ROWS = 4000  # after a longer addition, moving what is kept costs little
_NOTHING: tuple[tuple[float, float], slice] = (math.nan, math.nan), slice(0)


class Series:
    """Timed rows of `columns` values, of which the latest addition and `keep_s` seconds before it are kept.

    >>> series = Series(keep_s=5, columns=1)
    >>> series.append(np.array([0.0, 0.5, 1.0]), np.array([[1.0], [2.0], [3.0]]))
    >>> series.between(0, 1)[:, 0].tolist()
    [1.0, 2.0]
    """

    def __init__(self, keep_s: float, columns: int) -> None:
        self._keep_s = keep_s + 1.0  # a span's last sample may lie just before its end
        self._t_s = np.empty(0)
        self._searched = self._t_s.data  # a memoryview, which takes half as long to search as NumPy does
        self._values = np.empty((0, columns))
        self._used = 0
        self._found = _NOTHING

    def append(self, t_s: Floats, values: Floats) -> None:
        """Add rows that are later than all earlier ones."""
        self.new_rows(t_s)[:] = values

    def new_rows(self, t_s: Floats) -> Floats:
        """The same, but it gives the rows for the caller to fill."""
        if self._used + (rows := len(t_s)) > len(self._t_s):
            self._make_room(rows, float(t_s[0]))
        stop = (start := self._used) + rows
        self._t_s[start:stop] = t_s
        self._used, self._found = stop, _NOTHING
        return self._values[start:stop]

    def drop(self, rows: int) -> None:
        """Take the last rows back."""
        self._used, self._found = self._used - rows, _NOTHING

    def between(self, start_s: float, end_s: float) -> Floats:
        """The rows from `start_s` up to `end_s`. This is a view: do not change it."""
        return self._values[self._rows(start_s, end_s)]

    def times(self, start_s: float, end_s: float) -> Floats:
        """The times of the rows that `between` gives."""
        return self._t_s[self._rows(start_s, end_s)]

    def _rows(self, start_s: float, end_s: float) -> slice:
        if self._found[0] != (asked := (start_s, end_s)):  # a span is asked for several times in a row
            times, stop, ((_, ended_s), before) = self._searched, self._used, self._found
            start = before.stop if start_s == ended_s else bisect_left(times, start_s - EPSILON_S, 0, stop)
            if stop and times[stop - 1] >= end_s - EPSILON_S:
                stop = bisect_left(times, end_s - EPSILON_S, start, stop)
            self._found = asked, slice(start, stop)
        return self._found[1]

    def _kept(self, now_s: float) -> slice:
        return slice(bisect_left(self._searched, now_s - self._keep_s - EPSILON_S, 0, self._used), self._used)

    def _make_room(self, rows: int, now_s: float) -> None:
        kept = self._kept(now_s)
        old_t_s, old_values = self._t_s[kept], self._values[kept]
        self._used = len(old_t_s)
        size = 2 * self._used + min(8 * rows, rows + _SPARE_ROWS)
        self._t_s, self._values = np.empty(size), np.empty((size, old_values.shape[1]))
        self._t_s[: self._used], self._values[: self._used] = old_t_s, old_values
        self._searched = self._t_s.data

    def __getstate__(self) -> dict[str, Any]:
        """Without the spare room, or the rows that are no longer needed."""
        kept = self._kept(self._t_s[self._used - 1] if self._used else 0.0)
        rows = {"_t_s": self._t_s[kept], "_values": self._values[kept], "_used": kept.stop - kept.start}
        return self.__dict__ | rows | {"_found": _NOTHING, "_searched": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in (state | {"_searched": state["_t_s"].data}).items():
            setattr(self, name, value)
