"""What a page needs to draw the past, in constant memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_core.results import FIELDS, Details, Epoch, Window

RECENT_S = 300
_CURVE_POINTS, _RIBBON_PARTS = 1000, 400


class History:
    """The last minutes of every number in the windows, and the whole MVPA curve and activity ribbon."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._end_s = np.full(RECENT_S, -RECENT_S)  # a ring, with one slot for each second
        self._recent = np.empty((RECENT_S, 0), np.float32)
        self._curve: list[tuple[float, float | None]] = [(0.0, 0.0)]
        self._ribbon: list[tuple[float, float, str | None]] = []

    def add_window(self, row: Window) -> None:
        if not self._names:
            self._names = [name for name in row if name in FIELDS and FIELDS[name].is_number]
            self._recent = np.full((RECENT_S, len(self._names)), np.nan, np.float32)
        slot = row["end_s"] % RECENT_S
        self._end_s[slot] = row["end_s"]
        numbers: list[Any] = list(map(row.get, self._names))
        self._recent[slot] = numbers  # None becomes NaN

    def add_epoch(self, row: Epoch, end_s: float) -> None:
        self._add_total(end_s, row["mvpa_min"])
        self._add_activity(row["t_s"], end_s, row["activity"])

    def get(self, trends: Sequence[str]) -> Details:
        """`trend` has rows of the window's end and the named fields. `ribbon` has (from, to, activity)."""
        return {"trend": self._trend(trends), "mvpa_curve": list(self._curve), "ribbon": list(self._ribbon)}

    def _trend(self, names: Sequence[str]) -> list[list[float | None]]:
        last_s = int(self._end_s.max())
        seconds = np.arange(max(last_s - RECENT_S, 0) + 1, last_s + 1)
        slots = seconds % RECENT_S
        columns = np.full((len(seconds), len(names)), np.nan)
        for index, name in enumerate(names):
            if name in self._names:
                columns[:, index] = self._recent[slots, self._names.index(name)]
        columns[self._end_s[slots] != seconds] = np.nan  # breaks the line at a gap
        rows = np.column_stack([seconds, columns]).tolist()
        return [[x if x == x else None for x in row] for row in rows]

    def _add_total(self, t_s: float, mvpa_min: float | None) -> None:
        self._curve.append((t_s, mvpa_min))
        if len(self._curve) > _CURVE_POINTS:
            # Slots that double fit inside each other, which keeps the points evenly spaced.
            slot_s = 2 ** int(1.25 * t_s / _CURVE_POINTS).bit_length()
            last_in_slot = {point[0] // slot_s: point for point in self._curve[1:]}
            self._curve = [self._curve[0], *last_in_slot.values()]

    def _add_activity(self, start_s: float, end_s: float, activity: str | None) -> None:
        ribbon = self._ribbon
        if ribbon and ribbon[-1][1:] == (start_s, activity):
            start_s = ribbon.pop()[0]
        ribbon.append((start_s, end_s, activity))
        if len(ribbon) > _RIBBON_PARTS:  # the two neighbours that span the least become the longer of them
            at = min(range(len(ribbon) - 2), key=lambda i: ribbon[i + 1][1] - ribbon[i][0])
            first, second = ribbon[at : at + 2]
            longer = max(first, second, key=lambda part: part[1] - part[0])
            ribbon[at : at + 2] = [(first[0], second[1], longer[2])]
