"""Keeps the latest steps, and sums up those of a span."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from operator import itemgetter
from typing import TypeVar, cast

import numpy as np

from ingest.compiled import Matrix, Vector, Written, compiled, inlined
from stream_core.fields import Field
from stream_core.gait.fields import GaitRow
from stream_core.gait.mechanics import Measured
from stream_core.processor import EPSILON_S, Reading, Span

TRIM = 0.2  # of the values, at each end. A median would jump between the two legs

_Value = TypeVar("_Value")


class RecentSteps:
    """The latest `most` steps, of which `fields` are averaged. A span holds those given out during it."""

    def __init__(self, most: int, fields: Sequence[Field]) -> None:
        self._most, self._values_of = most, itemgetter(*(field.key for field in fields))
        self._keys = [key for field in fields for key in (field.key, field.spread)]
        self._values = np.empty((0, len(fields)))  # NaN where a step has none
        self._steps: list[Measured] = []
        self._found_s: list[float] = []

    def extend(self, steps: Sequence[Measured], found_s: Sequence[float]) -> None:
        values = np.array([self._values_of(step.row) for step in steps], float)
        self._values = np.concatenate((self._values, values))[-self._most :]
        self._steps += steps
        self._found_s += found_s
        del self._steps[: -self._most], self._found_s[: -self._most]

    def count_after(self, span: Span) -> int:
        return len(self._found_s) - bisect_left(self._found_s, span.end_s - EPSILON_S)

    def get(self, span: Span) -> Reading[GaitRow]:
        """Describes the gait that most of the steps belong to: a mean of walking and running is neither."""
        first = bisect_left(self._found_s, span.start_s - EPSILON_S)
        stop = bisect_left(self._found_s, span.end_s - EPSILON_S, first)
        if first == stop:
            return Reading({"steps": 0})
        steps, values = self._steps[first:stop], self._values[first:stop]
        gaits = [step.row["gait"] for step in steps]
        if gaits.count(gait := gaits[-1]) < len(gaits):
            gait = _commonest(gaits[::-1])
            same = [at for at, own in enumerate(gaits) if own == gait]
            steps, values = [steps[at] for at in same], values[same]
        _means_and_sds(values, figures := np.empty(len(self._keys)))
        pairs = zip(self._keys, figures.tolist(), strict=True)
        row = cast(GaitRow, known := {key: figure for key, figure in pairs if key and not math.isnan(figure)})
        row["steps"], row["gait"], row["cadence_spm"] = len(gaits), gait, 60 / known["step_s"]
        return Reading(row, _reasons(steps, row))


def _reasons(steps: Sequence[Measured], values: GaitRow) -> list[str]:
    """The flags of at least half the steps, and always one for a run that shows no contact time."""
    given = [flag for step in steps for flag in step.flags]
    if not given:
        return []
    flags = [flag for flag in dict.fromkeys(given) if 2 * given.count(flag) >= len(steps)]
    if values["gait"] == "running" and "contact_s" not in values:
        lost = [flag for step in steps if step.row["contact_s"] is None for flag in step.flags]
        if lost and (flag := _commonest(lost)) not in flags:
            flags.append(flag)
    return flags


def _commonest(values: list[_Value]) -> _Value:
    """The first of them, if several are as common."""
    return max(dict.fromkeys(values), key=values.count)


@compiled
def _means_and_sds(values: Matrix, figures: Written[Vector]) -> None:
    """Each column's trimmed mean and then its sample SD, or NaN."""
    ordered = np.empty(len(values))
    for column in range(values.shape[1]):
        count = _sort_known(values[:, column], ordered)
        figures[2 * column] = figures[2 * column + 1] = math.nan
        if 2 * count > len(values):  # the few steps that passed a check are no fair sample
            figures[2 * column] = _mean(ordered, int(TRIM * count), count - int(TRIM * count))
            if count > 2:
                mean, squares = _mean(ordered, 0, count), 0.0
                for i in range(count):
                    squares += (ordered[i] - mean) * (ordered[i] - mean)
                figures[2 * column + 1] = math.sqrt(squares / (count - 1))


@inlined
def _sort_known(values: Vector, ordered: Vector) -> int:
    """Puts those that are not NaN in order, by Shell's method, and gives their number."""
    count = 0
    for value in values:
        if not math.isnan(value):
            ordered[count], count = value, count + 1
    gap = count
    while gap > 1:
        gap = gap // 5 + 1
        for last in range(gap, count):
            value, at = ordered[last], last
            while at >= gap and ordered[at - gap] > value:
                ordered[at], at = ordered[at - gap], at - gap
            ordered[at] = value
    return count


@inlined
def _mean(values: Vector, first: int, stop: int) -> float:
    """It is exact for equal values."""
    excess = 0.0
    for i in range(first, stop):
        excess += values[i] - values[first]
    return float(values[first] + excess / (stop - first))
