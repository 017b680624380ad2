"""Marin's reductions over a span of any length, from histograms of a few kilobytes."""

import math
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
        count, origin, least, most, squares = _extent(values, self._origin if self.count else math.nan)
        if not count:
            return
        self.count, self._origin, self._squares = self.count + count, origin, self._squares + squares
        if least < self.least or most > self.most:
            self.least, self.most = min(self.least, least), max(self.most, most)
            self._widen()
        _tally(values, self._merges, self._first, self._bins)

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
        keys = self._first + np.flatnonzero(self._bins[0])
        edges = _KNEE * np.sinh(np.array([keys, keys + 1]) * 2.0**self._merges * _FINEST)
        low, high = edges.clip(self.least, self.most)
        half = np.minimum(means - low, high - means).clip(0) * (1 - 1 / counts)
        ends = counts.cumsum()
        ranks = np.column_stack([ends - counts, ends - 1]).ravel()
        values = np.column_stack([means - half, means + half]).ravel()
        curve = np.interp(levels * (self.count - 1), ranks, values).clip(self.least, self.most)
        curve[levels == 0], curve[levels == 1] = self.least, self.most
        return np.maximum.accumulate(curve)


@inlined
def _key(value: float) -> int:
    """Of the finest bin: asinh(value / knee) in its widths, by way of `log`, which is faster."""
    size = abs(value) / _KNEE
    key = int(math.log(size + math.sqrt(size * size + 1.0)) / _FINEST)
    return -1 - key if value < 0 else key


@compiled
def _extent(values: Vector, origin: float) -> tuple[int, float, float, float, float]:
    """Of the finite values: their count, an origin unless it is given, their ends, and squares about it."""
    count, least, most, squares = 0, math.inf, -math.inf, 0.0
    for value in values:
        if math.isfinite(value):
            if math.isnan(origin):
                origin = value
            count, least, most = count + 1, min(least, value), max(most, value)
            squares += (value - origin) * (value - origin)
    return count, float(origin), float(least), float(most), float(squares)


@compiled
def _tally(values: Vector, merges: int, first: int, bins: Written[Matrix]) -> None:
    """Sums of its own come first, or else rounding would add up over days of one value."""
    size = bins.shape[1]
    sums = np.zeros(size)
    for value in values:
        if math.isfinite(value):
            # Bins from a snapshot may have been rounded the other way at their ends.
            place = min(max((_key(value) >> merges) - first, 0), size - 1)
            bins[0, place] += 1.0
            sums[place] += value
    for place in range(size):
        bins[1, place] += sums[place]
