"""Compares the metrics' fits, and gives the best as settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ingest.errors import InputError
from ingest.settings import Metric, Settings, Site
from recordings.report.formatting import short_list, title
from stream_core.energy.cut_points import CLASSES
from stream_core.fields import value
from stream_core.processors import FLAGS
from studies.energy.metric_fit import MetricFit, fit_metric, rising
from studies.energy.observations import Observation
from studies.energy.statistics import ALPHA

MIN_PEOPLE, MIN_STAGES = 3, 3
_FEW_PEOPLE = 10
_OUTLIER_SD = 5
_FLAGS_OF = {
    "enmo_mg": "calibration_error",
    "vector_cpm": "counts_approximate",
    "vertical_cpm": "counts_approximate",
}


@dataclass(frozen=True, eq=False)
class EnergyStudy:
    """The observations, and the fit of each metric that was compared."""

    observed: Sequence[Observation]
    site: Site | None
    fits: list[MetricFit]  # the one that is kept comes first

    @property
    def people(self) -> int:
        return len({each.person for each in self.observed})

    @property
    def simulated(self) -> bool:
        return any(each.settings.simulated for each in self.observed)

    def settings(self) -> dict[str, Any]:
        best = self.fits[0]
        name = f"own fit, {self.people}{' simulated' * self.simulated} people"
        shared = {"metric": best.metric, "name": name} | ({"site": self.site} if self.site else {})
        terms = zip(("intercept", "slope", "quadratic"), best.model.coefficients.tolist(), strict=False)
        settings: dict[str, Any] = {"equation": shared | {term: float(f"{c:.7g}") for term, c in terms}}
        if starts := rising(best.boundaries):
            settings["cut_points"] = shared | dict(zip(CLASSES[1:], starts, strict=True))
        if best.metric.endswith("_cpm") and (used := self.observed[0].settings.counts_filter) != "normal":
            settings["counts_filter"] = used
        Settings().changed(settings)
        return settings


def study(
    observed: Sequence[Observation],
    site: Site | None,
    metric: Metric | None,
    notes: list[str],
    done: Callable[[float], None],
) -> EnergyStudy:
    """`done` is given the share of the work that each step completes."""
    if metric and (unknown := [each for each in observed if value(each.stage, metric) is None]):
        notes.append(f"Left out, with no {title(metric)}: {short_list(map(_name, unknown))}.")
        observed = [each for each in observed if value(each.stage, metric) is not None]
    people = [each.person for each in observed]
    if (enough := sum(people.count(person) >= MIN_STAGES for person in set(people))) < MIN_PEOPLE:
        raise InputError(
            f"a fit needs {MIN_PEOPLE} people with {MIN_STAGES} measured stages each, and there are "
            f"{enough}: add recordings, or rows to the table"
        )
    metrics = [each for each in ([metric] if metric else get_args(Metric)) if _usable(each, observed, notes)]
    steps = len(metrics) * len(set(people))
    tried = [fit_metric(observed, each, site, lambda: done(1 / steps)) for each in metrics]
    sound = [each for each in tried if each.model.coefficients[1] > 0 and each.model.p[1:].min() < ALPHA]
    if not sound:
        raise InputError("VO₂ does not rise with movement here: check the table against the recordings")
    if flat := [title(each.metric) for each in tried if each not in sound]:
        notes.append(f"Not compared, since VO₂ does not rise with them: {'; '.join(flat)}.")
    found = EnergyStudy(observed, site, sorted(sound, key=lambda each: each.agreement.rmse))
    notes += _cautions(found)
    return found


def _usable(metric: Metric, observed: Sequence[Observation], notes: list[str]) -> bool:
    values = [value(each.stage, metric) for each in observed]
    if None in values:
        reason = "some stages lack it"
    elif len({each.person for each in observed if value(each.stage, metric) != min(values)}) < 2:
        reason = "it hardly varies"
    elif metric.endswith("_cpm") and len({each.settings.counts_filter for each in observed}) > 1:
        reason = "the recordings use different counts filters"
    else:
        return True
    notes.append(f"“{title(metric)}” is not compared, since {reason}.")
    return False


def _cautions(found: EnergyStudy) -> list[str]:
    best, observed, notes = found.fits[0], found.observed, []
    if found.people < _FEW_PEOPLE:
        notes.append(f"The fit and its errors rest on {found.people} people, and may be far off for others.")
    if best.sample.vo2.min() < 2 * np.median(best.sample.rest_vo2) / 3 or best.model.coefficients[0] < 2:
        notes.append("VO₂ at rest is very low. It must be gross, in ml/kg/min: not net of rest, nor in MET.")
    for name, (_, roc, borrowed) in zip(CLASSES[1:], best.boundaries, strict=True):
        if roc is None:
            source = f"It comes from the table {borrowed}" if borrowed else "No table has one"
            notes.append(f"Too few stages lie on both sides of the start of {name} to fit it. {source}.")
    if not rising(best.boundaries):
        notes.append(
            "No cut-points are written, since there are not three that rise, so the site's default table "
            "stays. Measure stages in each of the four classes, or try another --metric."
        )
    _, slope, square = (*best.model.coefficients.tolist(), 0.0)[:3]
    if square < 0 and (peak := -slope / (2 * square)) < 1.5 * best.sample.x.max():
        notes.append(f"The curve peaks at {peak:.4g} ({title(best.metric)}). Live, VO₂ is held from there.")
    error = best.predicted - best.sample.vo2
    reach = max(_OUTLIER_SD * 1.4826 * np.median(abs(error - np.median(error))), 3.5)  # a robust SD; 1 MET
    if odd := [each for each, off in zip(observed, abs(error) > reach, strict=True) if off]:
        notes.append(f"Far from the rest, but kept, so check the table: {short_list(map(_name, odd))}.")
    flag = _FLAGS_OF.get(best.metric, "")
    if flagged := [each.person for each in observed if flag in each.stage["flags"]]:
        notes.append(f"{FLAGS[flag]} This concerns {short_list(flagged)}.")
    return notes


def _name(observation: Observation) -> str:
    return f"{observation.person} ({observation.stage['name']})"
