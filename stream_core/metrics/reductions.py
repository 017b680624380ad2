"""Marin's five reductions of a set of values: mean, RMS, L-CV, L-skewness and L-kurtosis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ingest.block import Floats
from ingest.compiled import Vector, compiled
from stream_core.fields import Field, Number

METRIC_NAMES = {"enmo_signed": "Signed ENMO", "ad": "AD", "va": "VA", "vm": "VM", "eeact": "EEact"}
REDUCTION_NAMES = {"mean": "Mean", "rms": "RMS", "lcv": "L-CV", "lskew": "L-skewness", "lkurt": "L-kurtosis"}
METRICS = tuple(METRIC_NAMES)
METHOD = (
    "Five values per sample: signed ENMO, the deviation from the mean magnitude (AD), vertical acceleration "
    "(VA), vector magnitude without gravity (VM), and an index of energy (EEact, which needs mass and sex). "
    "A quantile curve shows the value under which each share of the samples lies. L-moments give its shape."
)
CENTRED = ("ad", "va")  # these average zero, so their mean and L-CV are taken of absolute values
LEVELS = np.linspace(0, 1, 101)

_NO_SPREAD = 1e-6  # an L-scale this small is rounding error or a filter's dying tail, not a sensor's signal
_LEAST_ENMO_MS2 = 0.1  # 10 mg, a good calibration: a smaller signed mean may as well be zero


def _field(metric: str, reduction: str) -> Field:
    unit = "m/s²" if metric != "eeact" and reduction in ("mean", "rms") else ""
    label, key = f"{METRIC_NAMES[metric]}, {REDUCTION_NAMES[reduction]}", f"{metric}_{reduction}"
    rests_on = ("mass_kg", "sex") if metric == "eeact" else ()
    field = Field(label, unit, METHOD, aggregate="samples", digits=3, rests_on=rests_on, uses=("marin",))
    return replace(field, key=key + "_ms2" * bool(unit), group="Marin's metrics")


KEYS_OF = {metric: tuple(_field(metric, name).key for name in REDUCTION_NAMES) for metric in METRICS}
FIELDS = tuple(_field(metric, name) for metric in METRICS for name in REDUCTION_NAMES)
KEYS = tuple(field.key for field in FIELDS)


@compiled
def rank_weights(edges: Vector) -> Floats:
    """Weights (4, groups) that turn sorted values into the unbiased L-moments (Hosking 1990).

    Group i holds the ranks from `edges[i]` up to `edges[i + 1]`. Under four values, only the mean works.
    """
    n, weights, below = edges[-1], np.zeros((4, len(edges) - 1)), (0.0, 0.0, 0.0, 0.0)
    for at in range(len(edges)):
        # The chance that 1, 2, 3 or 4 values drawn without replacement all lie below the edge.
        p1 = edges[at] / n
        sums = p1, 0.0, 0.0, 0.0
        if n >= 4:
            p2 = p1 * ((edges[at] - 1) / (n - 1))
            p3 = p2 * ((edges[at] - 2) / (n - 2))
            p4 = p3 * ((edges[at] - 3) / (n - 3))
            sums = p1, p2 - p1, 2 * p3 - 3 * p2 + p1, 5 * p4 - 10 * p3 + 6 * p2 - p1
        for order in range(4 if at else 0):
            weights[order, at - 1] = sums[order] - below[order]
        below = sums
    return weights


def reduced(
    metric: str, rms: float, moments: Sequence[float], absolute: Sequence[float]
) -> tuple[Number, ...]:
    """A metric's five fields, from the L-moments of its values and, if it is centred, of their sizes."""
    _, scale, third, fourth = moments
    mean, spread = (absolute if metric in CENTRED else moments)[:2]
    if not scale > _NO_SPREAD:
        return mean, rms, None, None, None
    lcv = spread / mean if mean > (_LEAST_ENMO_MS2 if metric == "enmo_signed" else 0) else None
    return mean, rms, lcv, third / scale, fourth / scale
