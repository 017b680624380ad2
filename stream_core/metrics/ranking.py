"""Marin's reductions and quantiles of a short span, exactly, from its samples in order."""

import math
from functools import lru_cache

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, compiled, inlined
from stream_core.fields import Number
from stream_core.metrics.magnitude import mean
from stream_core.metrics.reductions import KEYS, LEVELS, METRICS, REDUCTION_NAMES, rank_weights, reduced
from stream_core.processor import Row

SIGNED_ENMO, AD, VA, VM, EEACT = range(5)
"""The rows of (5, n) values. That of an unknown metric is NaN."""

_METRICS = len(METRICS)
_UNKNOWN = (None,) * len(REDUCTION_NAMES)


def centre(values: Floats) -> Floats:
    """Fills in AD."""
    np.subtract(values[SIGNED_ENMO], mean(values[SIGNED_ENMO]), values[AD])
    return values


def sort(values: Floats) -> Floats:
    """Sorts each row where it lies, and fills in AD."""
    values[SIGNED_ENMO].sort()
    values[VA:].sort()
    return centre(values)


def fields(ranked: Floats) -> tuple[Row, bool]:
    """The 25 reductions, and whether a known metric lacks a ratio."""
    count, undefined, found = ranked.shape[1], False, list[Number]()
    weights = _weights if count <= 10_000 else _weights.__wrapped__  # too large to cache
    for metric, sums in zip(METRICS, _moments(ranked, weights(count)).tolist(), strict=True):
        if math.isfinite(sums[0]):
            found += (five := reduced(metric, sums[0], sums[1:5], sums[5:]))
            undefined |= five[2] is None  # L-CV is the first to go
        else:
            found += _UNKNOWN
    return dict(zip(KEYS, found, strict=True)), undefined


def quantiles(samples: Floats | None) -> dict[str, list[float]]:
    """Each known metric's quantiles at 0, 0.01 … 1, from the samples of a reading."""
    curves = () if samples is None else zip(METRICS, _quantiles(samples.T, LEVELS).tolist(), strict=True)
    return {metric: curve for metric, curve in curves if math.isfinite(curve[0])}


@compiled
def _moments(ranked: Matrix, weights: Matrix) -> Floats:
    """For each metric: its RMS, its four L-moments and, if it is centred, the first two of its sizes."""
    found, count = np.zeros((_METRICS, 7)), ranked.shape[1]
    for metric in range(_METRICS):
        middle, squares, first, second, third, fourth = ranked[metric, count // 2], 0.0, 0.0, 0.0, 0.0, 0.0
        for rank in range(count):
            value = ranked[metric, rank]
            away, squares = value - middle, squares + value * value  # which keeps a small spread accurate
            first, second = first + away, second + away * weights[1, rank]
            third, fourth = third + away * weights[2, rank], fourth + away * weights[3, rank]
        found[metric, 0], found[metric, 1] = math.sqrt(squares / count), middle + first / count
        found[metric, 2], found[metric, 3], found[metric, 4] = second, third, fourth
    for metric in (AD, VA):
        found[metric, 5], found[metric, 6] = _of_sizes(ranked[metric], weights[1])
    return found


@inlined
def _of_sizes(ranked: Vector, weights: Vector) -> tuple[float, float]:
    """They need no sorting: the largest size that is left is at one end or the other."""
    low, first, second = 0, 0.0, 0.0
    for rank in range(len(ranked) - 1, -1, -1):
        below, above = abs(ranked[low]), abs(ranked[low + rank])
        size, low = max(below, above), low + int(below > above)
        first, second = first + size, second + size * weights[rank]
    return first / len(ranked), second


@lru_cache(maxsize=32)
def _weights(count: int) -> Floats:
    return rank_weights(np.arange(count + 1.0))


@compiled
def _quantiles(ranked: Matrix, levels: Vector) -> Floats:
    curves, last = np.empty((_METRICS, len(levels))), ranked.shape[1] - 1
    for index in range(len(levels)):
        rank = levels[index] * last
        below, above = int(rank), min(int(rank) + 1, last)
        for metric in range(_METRICS):
            low = ranked[metric, below]
            curves[metric, index] = (ranked[metric, above] - low) * (rank - below) + low
    return curves
