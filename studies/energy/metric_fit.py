"""Fits one metric's equation and cut-points, and tests them with each person left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.settings import Metric, Settings, Site
from stream_core.activity.features.base import Ints
from stream_core.energy.cut_points import CLASSES, CUT_POINTS
from stream_core.energy.equations import Equation
from stream_core.energy.publication import Publication
from stream_core.fields import value
from studies import scores
from studies.energy import statistics
from studies.energy.observations import Observation
from studies.energy.statistics import ALPHA, Agreement, Mixed, Roc

_MIN_PEOPLE = 2  # in each class that a boundary divides
_MIN_SPARE = 3  # observations beyond one for each person, to try a square as well


class Sample(NamedTuple):
    """The observations as arrays, with one metric as x."""

    x: Floats
    vo2: Floats
    rest_vo2: Floats
    person: Ints

    @classmethod
    def of(cls, observed: Sequence[Observation], x: Sequence[float]) -> "Sample":
        vo2, rest_vo2 = np.array([(each.vo2, each.rest_vo2) for each in observed]).T
        _, person = np.unique([each.person for each in observed], return_inverse=True)
        return cls(np.array(x), vo2, rest_vo2, person)

    @property
    def intensity(self) -> Ints:
        """As measured."""
        met = np.round(self.vo2 / self.rest_vo2, 9)
        classes: Ints = np.array([met > 1.5, met >= 3, met > 6]).sum(axis=0)
        return classes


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
    model: Mixed
    boundaries: list[Boundary]
    predicted: Floats  # VO₂ of each stage, by the equation fitted without that person
    classed: Ints  # likewise by the cut-points, or −1 where there were none

    @property
    def agreement(self) -> Agreement:
        return statistics.agreement(self.predicted, self.sample.vo2, self.sample.person)

    @property
    def confusion(self) -> Ints:
        return scores.confusion(self.sample.intensity, self.classed, len(CLASSES))


def fit_metric(
    observed: Sequence[Observation], metric: Metric, site: Site | None, done: Callable[[], None]
) -> MetricFit:
    """Every choice, the square's included, is made again without each person. `done` is called after each."""
    sample = Sample.of(observed, [value(each.stage, metric) for each in observed])
    published = _published(metric, site, observed)
    predicted, classed = np.empty(len(observed)), np.full(len(observed), -1)
    for person in np.unique(sample.person):
        own = sample.person == person
        others = Sample._make(column[~own] for column in sample)
        predicted[own] = np.maximum(curve(regression(others), metric, sample.x[own]), sample.rest_vo2[own])
        if starts := rising(boundaries(others, published)):
            classed[own] = np.searchsorted(starts, sample.x[own], side="right")
        done()
    return MetricFit(metric, sample, regression(sample), boundaries(sample, published), predicted, classed)


def regression(sample: Sample) -> Mixed:
    """With a square if that is significant and the curve starts upwards, and else a straight line."""
    x, spare = sample.x, len(sample.x) - len(np.unique(sample.person))
    if spare >= _MIN_SPARE and len(np.unique(x)) > 3:
        bent = statistics.mixed_model(sample.vo2, np.column_stack((x, x * x)), sample.person)
        if bent.p[2] < ALPHA and bent.coefficients[1] > 0:
            return bent
    return statistics.mixed_model(sample.vo2, x, sample.person)


def curve(model: Mixed, metric: Metric, x: Floats) -> Floats:
    """As it runs live: held past its peak, and never below rest."""
    equation = Equation(Publication("", None, metric, None), "vo2", *model.coefficients.tolist())
    return np.array([equation.vo2(each, Settings()) for each in x.tolist()])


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
