"""Keeps the latest steps, and sums up those of a span."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import cast

import numpy as np

from ingest.block import Floats
from ingest.compiled import IntVector, Matrix, Vector, Written, compiled, inlined
from stream_core.fields import Field
from stream_core.gait import column, flag
from stream_core.gait.fields import GaitRow
from stream_core.gait.tables import TRIM, sort_known, trimmed_mean
from stream_core.processor import EPSILON_S, Reading, Span

_SPARE = 32  # rows, so that the table is seldom moved
_MIXED = -1.0  # in place of the flags that all steps share


class RecentSteps:
    """The steps that were added last, and `most` before them. A span holds those given out during it."""

    def __init__(self, most: int, averaged: Sequence[Field]) -> None:
        self._most, self._columns = (
            most,
            np.array([column.KEYS.index(field.key) for field in averaged], np.int64),
        )
        self._keys = [key for field in averaged for key in (field.key, field.spread)]
        self._table = np.zeros((0, column.COUNT))
        self._found_s: list[float] = []

    def extend(self, steps: Floats) -> None:
        if (used := len(self._found_s)) + len(steps) > len(self._table):
            del self._found_s[: -self._most]
            kept, used = self._table[used - len(self._found_s) : used], len(self._found_s)
            self._table = np.zeros((used + len(steps) + _SPARE, column.COUNT))
            self._table[:used] = kept
        self._table[used : used + len(steps)] = steps
        self._found_s += steps[:, column.FOUND_S].tolist()

    def until(self, span: Span) -> Floats:
        """Those that had been given out by the end of a span."""
        return self._table[: bisect_left(self._found_s, span.end_s - EPSILON_S)]

    def get(self, span: Span) -> Reading[GaitRow]:
        """Describes the gait that most of the steps belong to: a mean of walking and running is neither."""
        first = bisect_left(self._found_s, span.start_s - EPSILON_S)
        stop = bisect_left(self._found_s, span.end_s - EPSILON_S, first)
        if first == stop:
            return Reading({"steps": 0})
        steps, figures = self._table[first:stop], np.empty(len(self._keys))
        gait, shared = _sum_up(steps, self._columns, figures)
        pairs = zip(self._keys, figures.tolist(), strict=True)
        row = cast(GaitRow, known := {key: figure for key, figure in pairs if key and not math.isnan(figure)})
        row["steps"], row["gait"], row["cadence_spm"] = stop - first, column.GAITS[gait], 60 / known["step_s"]
        if shared != _MIXED:
            return Reading(row, list(flag.names(shared)))
        return Reading(row, _reasons(steps[steps[:, column.GAIT] == gait], row))


def _reasons(steps: Floats, values: GaitRow) -> list[str]:
    """The flags of at least half the steps, and always one for a run that shows no contact time."""
    given = _flags(steps)
    flags = [name for name in dict.fromkeys(given) if 2 * given.count(name) >= len(steps)]
    if values["gait"] == "running" and "contact_s" not in values:
        lost = _flags(steps[np.isnan(steps[:, column.CONTACT_S])])
        if lost and (commonest := max(dict.fromkeys(lost), key=lost.count)) not in flags:
            flags.append(commonest)
    return flags


def _flags(steps: Floats) -> list[str]:
    return [name for flags in steps[:, column.FLAGS].tolist() for name in flag.names(flags)]


@compiled
def _sum_up(steps: Matrix, columns: IntVector, figures: Written[Vector]) -> tuple[int, float]:
    """Writes each column's trimmed mean and then its sample SD, or NaN, for the commonest gait.

    It gives that gait, and its steps' flags if all have the same.
    """
    gait, values, count, shared = _commonest_gait(steps), np.empty((len(columns), len(steps))), 0, _MIXED
    for row in range(len(steps)):
        if steps[row, column.GAIT] == gait:
            for at in range(len(columns)):
                values[at, count] = steps[row, columns[at]]
            shared = steps[row, column.FLAGS] if not count or shared == steps[row, column.FLAGS] else _MIXED
            count += 1
    for at in range(len(columns)):
        figures[2 * at], figures[2 * at + 1] = _mean_and_sd(values[at, :count])
    return gait, float(shared)


@inlined
def _commonest_gait(steps: Matrix) -> int:
    """That of the latest step, if several are as common."""
    counts, gait = np.zeros(column.RUNNING + 1), 0
    for row in range(len(steps)):
        own = int(steps[row, column.GAIT])
        counts[own] += 1
        gait = own if counts[own] >= counts[gait] else gait
    return gait


@inlined
def _mean_and_sd(values: Vector) -> tuple[float, float]:
    """It reorders the values."""
    count = sort_known(values, values)
    if 2 * count <= len(values):  # the few steps that passed a check are no fair sample
        return math.nan, math.nan
    mean, squares = trimmed_mean(values, count, 0.0), 0.0
    for at in range(count):
        squares += (values[at] - mean) * (values[at] - mean)
    return trimmed_mean(values, count, TRIM), math.sqrt(squares / (count - 1)) if count > 2 else math.nan
