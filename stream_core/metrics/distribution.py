"""Marin's reductions over a span of any length, from histograms of a few kilobytes."""

import math
from functools import lru_cache
from typing import cast

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled, inlined
from stream_core.metrics.reductions import CENTRED, KEYS, KEYS_OF, LEVELS, METRICS, rank_weights, reduced
from stream_core.processor import MIN_COVERAGE, Row
from stream_core.results import SpanRow

_BINS = 256
_KNEE = 0.5  # bins are even below this and widen in proportion above it, so outliers cost few bins
_FINEST = 2.0**-20  # bin width on the asinh scale, before any merging


class Distribution:
    """The distribution of the rows of `Marin.samples`. AD is signed ENMO less its mean over them all.

    >>> distribution = Distribution()
    >>> distribution.update(np.repeat([[1.0], [2.0], [3.0], [6.0]], 5, axis=1))
    >>> distribution.get()["vm_mean_ms2"], distribution.get()["ad_mean_ms2"]
    (3.0, 1.5)
    """

    def __init__(self) -> None:
        self._count = 0
        self._histograms = {metric: _Histogram() for metric in METRICS if metric != "ad"}

    def update(self, samples: Floats) -> None:
        """Add (n, 5) values, where NaN is unknown."""
        self._count += len(samples)
        for metric, histogram in self._histograms.items():
            histogram.update(samples[:, METRICS.index(metric)])

    def get(self) -> SpanRow:
        """The 25 fields and `quantiles`. A metric known for under 90 % of the samples is unknown."""
        row: Row = dict.fromkeys(KEYS)
        curves, quantiles = {}, dict[_Histogram, Floats]()
        for metric in METRICS:
            histogram = self._histograms["enmo_signed" if metric == "ad" else metric]
            if histogram.count < max(MIN_COVERAGE * self._count, 1):
                continue
            centre = histogram.mean if metric == "ad" else 0.0
            means, counts = histogram.groups()
            signed = _l_moments(means - centre, counts)
            absolute = _l_moments(np.abs(means - centre), counts) if metric in CENTRED else signed
            row |= zip(KEYS_OF[metric], reduced(metric, histogram.rms(centre), signed, absolute), strict=True)
            if histogram not in quantiles:
                quantiles[histogram] = histogram.quantiles(LEVELS)
            curves[metric] = (quantiles[histogram] - centre).tolist()
        return cast(SpanRow, row) | SpanRow(quantiles=curves)


def _l_moments(values: Floats, counts: Floats) -> list[float]:
    order = values.argsort(kind="stable")
    weights = rank_weights(np.concatenate([[0.0], counts[order].cumsum()]))
    moments: list[float] = (weights * values[order]).sum(axis=1).tolist()
    return moments


class _Histogram:
    """A count and a sum per bin. Neighbouring bins merge in pairs whenever the values outgrow them."""

    def __init__(self) -> None:
        self.count = 0
        self.least, self.most = math.inf, -math.inf
        self._merges = 0
        self._first = 0  # the key of the first bin
        self._bins = np.zeros((2, 0))
        self._origin = self._squares = 0.0  # squares about the first value keep a small spread accurate

    def update(self, values: Floats) -> None:
        """Add the finite values."""
        origin, edges = self._origin if self.count else math.nan, self._edges()
        count, origin, squares, least, most = _tally(values, origin, self.least, self.most, edges, self._bins)
        if not count:
            return
        self.count, self._origin, self._squares = self.count + count, origin, self._squares + squares
        if least < self.least or most > self.most:
            self.least, self.most = least, most
            self._widen()
            _tally(values, origin, least, most, self._edges(), self._bins)

    def _edges(self) -> Floats:
        return _edges(self._first, self._merges, self._bins.shape[1])

    def _widen(self) -> None:
        """Make the bins reach from the least value to the most."""
        keys = self._first + np.arange(self._bins.shape[1])
        ends = [*keys[:1].tolist(), *keys[-1:].tolist()]
        ends += [_key(self.least) >> self._merges, _key(self.most) >> self._merges]
        first, last, merges = min(ends), max(ends), 0
        while (last >> merges) - (first >> merges) >= _BINS:
            merges += 1
        self._first, self._merges = first >> merges, self._merges + merges
        places, size = (keys >> merges) - self._first, (last >> merges) - self._first + 1
        self._bins = np.array([np.bincount(places, row, size) for row in self._bins], dtype=np.float64)

    @property
    def mean(self) -> float:
        return float(self._bins[1].sum()) / self.count

    def rms(self, about: float) -> float:
        """The exact root mean square of the distances from `about`."""
        variance = self._squares / self.count - (self.mean - self._origin) ** 2
        return math.sqrt(max(variance, 0) + (self.mean - about) ** 2)

    def groups(self) -> tuple[Floats, Floats]:
        """The mean and the count of each occupied bin, in rising order."""
        counts, sums = self._bins[:, self._bins[0] > 0]
        return sums / counts, counts

    def quantiles(self, levels: Floats) -> Floats:
        """Each bin's values are taken to be spread evenly, as widely as their mean allows."""
        means, counts = self.groups()
        places = np.flatnonzero(self._bins[0])
        low, high = self._edges()[np.array([places, places + 1])].clip(self.least, self.most)
        half = np.minimum(means - low, high - means).clip(0) * (1 - 1 / counts)
        ends = counts.cumsum()
        ranks = np.column_stack([ends - counts, ends - 1]).ravel()
        values = np.column_stack([means - half, means + half]).ravel()
        curve = np.interp(levels * (self.count - 1), ranks, values).clip(self.least, self.most)
        curve[levels == 0], curve[levels == 1] = self.least, self.most
        return np.maximum.accumulate(curve)


def _key(value: float) -> int:
    """Of the finest bin."""
    key = int(math.asinh(abs(value) / _KNEE) / _FINEST)
    return -1 - key if value < 0 else key


@lru_cache(maxsize=1024)
def _edges(first: int, merges: int, size: int) -> Floats:
    """Of some bins in a row."""
    edges: Floats = _KNEE * np.sinh(np.arange(first, first + size + 1) * 2.0**merges * _FINEST)
    return edges


@compiled
def _tally(
    values: Vector, origin: float, least: float, most: float, edges: Vector, bins: Written[Matrix]
) -> tuple[int, float, float, float, float]:
    """Of the finite values: their count, an origin unless it is given, squares about it, and the new ends.

    They go into the bins only if the ends have not moved. That is fastest for values in order.
    """
    count, squares, low, high = 0, 0.0, least, most
    for index in range(len(values)):
        value = values[index]
        if math.isfinite(value):
            if math.isnan(origin):
                origin = value
            count, low, high = count + 1, min(low, value), max(high, value)
            squares += (value - origin) * (value - origin)
    if count and low == least and high == most:
        _fill(values, edges, bins)
    return count, float(origin), float(squares), float(low), float(high)


@inlined
def _fill(values: Vector, edges: Vector, bins: Matrix) -> None:
    """Sums of its own come first, or else rounding would add up over days of one value."""
    place, last, count, total, low, high = 0, len(edges) - 2, 0, 0.0, math.inf, -math.inf
    for index in range(len(values)):
        value = values[index]
        if value < low or value >= high or math.isnan(value):
            if not math.isfinite(value):
                continue
            bins[0, place] += count
            bins[1, place] += total
            while place < last and value >= edges[place + 1]:  # rounding may put a value past either end
                place += 1
            while place > 0 and value < edges[place]:
                place -= 1
            count, total, low, high = 0, 0.0, edges[place], edges[place + 1]
        count, total = count + 1, total + value
    bins[0, place] += count
    bins[1, place] += total
