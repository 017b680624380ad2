"""Fits one metric's equation and cut-points, and tests them with each person left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.settings import Metric, Settings, Site
from stream_core.activity.features.base import Ints
from stream_core.energy.cut_points import CLASSES, CUT_POINTS
from studies import scores
from studies.energy import statistics
from studies.energy.curves import FitPlan, FittedCurve, Sample, regression
from studies.energy.observations import Observation
from studies.energy.statistics import Agreement, Roc

_MIN_PEOPLE = 2  # in each class that a boundary divides


class Boundary(NamedTuple):
    """Where a class starts: by a ROC curve, or else as a published table has it."""

    cut: float | None
    roc: Roc | None = None
    borrowed: str | None = None


@dataclass(frozen=True, eq=False)
class MetricFit:
    """One metric's equation and cut-points, and how they do on people who were left out."""

    metric: Metric
    sample: Sample
    curve: FittedCurve
    boundaries: list[Boundary]
    predicted: Floats  # of each stage, by the equation fitted without that person
    classed: Ints  # likewise by the cut-points, or −1 where there were none

    @cached_property
    def agreement(self) -> Agreement:
        return statistics.agreement(self.predicted, self.sample.y, self.sample.person, self.sample.whole)

    @property
    def confusion(self) -> Ints:
        return scores.confusion(self.sample.intensity, self.classed, len(CLASSES))


def fit_metric(
    observed: Sequence[Observation],
    metric: Metric,
    site: Site | None,
    plan: FitPlan,
    done: Callable[[], None],
) -> MetricFit:
    """Every choice, the square's included, is made again without each person. `done` is called after each."""
    sample, published = Sample.of(observed, metric), _published(metric, site, observed)
    predicted, classed = np.empty(len(observed)), np.full(len(observed), -1)
    for person in np.unique(sample.person):
        own = sample.person == person
        others = Sample._make(column[~own] for column in sample)
        predicted[own] = regression(others, plan).predict(sample.x[own], list(compress(observed, own)))
        if starts := rising(boundaries(others, published)):
            classed[own] = np.searchsorted(starts, sample.x[own], side="right")
        done()
    curve = regression(sample, plan)
    return MetricFit(metric, sample, curve, boundaries(sample, published), predicted, classed)


def boundaries(sample: Sample, published: Sequence[Boundary]) -> list[Boundary]:
    """Light and vigorous need both their neighbouring classes: without, they would only repeat moderate."""
    intensity, found = sample.intensity, []
    for start, (below, above) in enumerate((([0], [1]), ([0, 1], [2, 3]), ([2], [3])), 1):
        people = min(len(np.unique(sample.person[np.isin(intensity, side)])) for side in (below, above))
        roc = statistics.roc(sample.x, intensity >= start) if people >= _MIN_PEOPLE else None
        found.append(Boundary(roc.cut, roc) if roc else published[start - 1])
    return found


def rising(found: Sequence[Boundary]) -> list[float] | None:
    """The three cut-points as they are written, if they make a table."""
    cuts = [float(f"{each.cut:.4g}") for each in found if each.cut is not None]
    return cuts if len(cuts) == len(found) and 0 < cuts[0] < cuts[1] < cuts[2] else None


def _published(metric: Metric, site: Site | None, observed: Sequence[Observation]) -> list[Boundary]:
    wearers = {Settings(site=site, age_y=each.settings.known("age_y")) for each in observed}
    for name, table in CUT_POINTS.items():
        misfits = {flag for wearer in wearers for flag in table.source.misfits(wearer)}
        if site and table.source.metric == metric and misfits <= {"table_nearby_site"}:
            return [Boundary(cut, borrowed=None if cut is None else name) for cut in table.starts]
    return [Boundary(None)] * 3
