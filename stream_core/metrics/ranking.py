"""Marin's reductions and quantiles of a short span, exactly, from its samples in order."""

import math
from functools import lru_cache

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled
from stream_core.fields import Number
from stream_core.metrics.reductions import KEYS, LEVELS, METRICS, REDUCTION_NAMES, rank_weights, reduced
from stream_core.processor import Row

SIGNED_ENMO, AD, VA, VM, EEACT, _AD_SIZE, _VA_SIZE = range(7)
"""Rows: the metrics, and then the absolute values of those that are centred."""

_SIZES = SIGNED_ENMO, _AD_SIZE, _VA_SIZE, VM, EEACT  # the row that gives each metric's mean
_UNKNOWN = (None,) * len(REDUCTION_NAMES)


class Ranking:
    """Holds (5, n) values, with NaN in the row of an unknown metric, and sorts them when first asked."""

    def __init__(self, values: Floats, mean_enmo: float) -> None:
        self.values, self.mean_enmo = values, mean_enmo
        self._sorted: tuple[Floats, list[float]] | None = None

    def fields(self) -> tuple[Row, bool]:
        """The 25 reductions, and whether a known metric lacks a ratio."""
        table, rms = self._table_and_rms()
        weights = _weights if table.shape[1] <= 10_000 else _weights.__wrapped__  # too large to cache
        moments, undefined = table.dot(weights(table.shape[1]).T).tolist(), False
        fields: list[Number] = []
        for row, metric in enumerate(METRICS):
            if math.isfinite(rms[row]):
                fields += (five := reduced(metric, rms[row], moments[row], moments[_SIZES[row]]))
                undefined |= five[2] is None  # L-CV is the first to go
            else:
                fields += _UNKNOWN
        return dict(zip(KEYS, fields, strict=True)), undefined

    def in_order(self) -> Floats:
        """The (n, 5) values, with each metric sorted by itself."""
        return self._table_and_rms()[0][:_AD_SIZE].T

    def quantiles(self) -> dict[str, list[float]]:
        curves = zip(METRICS, _quantiles(self._table_and_rms()[0], LEVELS).tolist(), strict=True)
        return {metric: curve for metric, curve in curves if math.isfinite(curve[0])}

    def _table_and_rms(self) -> tuple[Floats, list[float]]:
        if self._sorted is None:
            table = np.empty((_VA_SIZE + 1, self.values.shape[1]))
            table[:_AD_SIZE] = self.values
            table[SIGNED_ENMO].sort()
            table[VA:_AD_SIZE].sort()
            self._sorted = table, _complete(table, self.mean_enmo).tolist()
        return self._sorted


@compiled
def _complete(table: Written[Matrix], mean_enmo: float) -> Floats:
    """Puts AD and the sizes in order too, which needs no more sorting, and gives each metric's RMS."""
    enmo, ad, va = table[SIGNED_ENMO], table[AD], table[VA]
    count, low_ad, low_va, squares = len(enmo), 0, 0, np.zeros(_AD_SIZE)
    for rank in range(count):
        ad[rank] = enmo[rank] - mean_enmo
    for rank in range(count - 1, -1, -1):  # the largest size that is left is at one end or the other
        below, above = abs(ad[low_ad]), abs(ad[low_ad + rank])
        table[_AD_SIZE, rank], low_ad = max(below, above), low_ad + int(below > above)
        below, above = abs(va[low_va]), abs(va[low_va + rank])
        table[_VA_SIZE, rank], low_va = max(below, above), low_va + int(below > above)
        for metric in range(_AD_SIZE):
            squares[metric] += table[metric, rank] * table[metric, rank]
    for metric in range(_AD_SIZE):
        squares[metric] = math.sqrt(squares[metric] / count)
    return squares


@lru_cache(maxsize=32)
def _weights(count: int) -> Floats:
    return rank_weights(np.arange(count + 1.0))


@compiled
def _quantiles(table: Matrix, levels: Vector) -> Floats:
    curves, last = np.empty((_AD_SIZE, len(levels))), table.shape[1] - 1
    for index in range(len(levels)):
        rank = levels[index] * last
        below, above = int(rank), min(int(rank) + 1, last)
        for metric in range(_AD_SIZE):
            low = table[metric, below]
            curves[metric, index] = (table[metric, above] - low) * (rank - below) + low
    return curves
