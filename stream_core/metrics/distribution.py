"""Marin's reductions over a span of any length, in constant memory."""

import numpy as np

from ingest.block import Floats
from stream_core.metrics.histogram import Histogram
from stream_core.metrics.reductions import KEYS, LEVELS, METRICS, rank_weights, reduced
from stream_core.processor import MIN_COVERAGE, Row


class Distribution:
    """Takes the rows of `Marin.samples`. AD is signed ENMO less its mean over everything given.

    >>> distribution = Distribution()
    >>> distribution.update(np.repeat([[1.0], [2.0], [3.0], [6.0]], 5, axis=1))
    >>> distribution.get()["vm_mean_ms2"], distribution.get()["ad_mean_ms2"]
    (3.0, 1.5)
    """

    def __init__(self) -> None:
        self._count = 0
        self._histograms = {metric: Histogram() for metric in METRICS if metric != "ad"}

    def update(self, samples: Floats) -> None:
        """Add (n, 5) values, where NaN is unknown."""
        self._count += len(samples)
        for metric, histogram in self._histograms.items():
            values = samples[:, METRICS.index(metric)]
            if len(values := values[np.isfinite(values)]):
                histogram.update(values)

    def get(self) -> Row:
        """The 25 fields and `quantiles`. A metric known for under 90 % of the samples is unknown."""
        row: Row = dict.fromkeys(KEYS)
        curves = {}
        for metric in METRICS:
            histogram = self._histograms["enmo_signed" if metric == "ad" else metric]
            if histogram.count < max(MIN_COVERAGE * self._count, 1):
                continue
            centre = histogram.mean if metric == "ad" else 0.0
            means, counts = histogram.groups()
            signed, absolute = _l_moments(means - centre, counts), _l_moments(np.abs(means - centre), counts)
            row |= reduced(metric, histogram.rms(centre), signed, absolute)
            curves[metric] = (histogram.quantiles(LEVELS) - centre).tolist()
        return row | {"quantiles": curves}


def _l_moments(values: Floats, counts: Floats) -> list[float]:
    order = values.argsort(kind="stable")
    weights = rank_weights(np.concatenate([[0.0], counts[order].cumsum()]))
    moments: list[float] = (weights * values[order]).sum(axis=1).tolist()
    return moments
