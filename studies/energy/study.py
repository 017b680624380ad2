"""Compares the metrics' fits, and gives the best as settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np

from ingest.errors import InputError
from ingest.settings import ASSUMED, SITE_NAMES, Metric, Settings, Site
from recordings.report.formatting import listed, short_list, title
from stream_core.energy.cut_points import CLASSES
from stream_core.energy.physiology import ADULT_MET_VO2, kcal_per_min
from stream_core.fields import value
from stream_core.processors import FLAGS
from studies.energy.curves import BODY_TERMS, FitPlan, Form, Sample
from studies.energy.metric_fit import MetricFit, fit_metric, rising
from studies.energy.observations import Observation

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
    """One site's observations, and the fit of each metric that was compared."""

    observed: Sequence[Observation]
    site: Site | None
    plan: FitPlan
    fits: list[MetricFit]  # the one that is kept comes first
    forms: dict[Form, MetricFit]  # of that metric

    @property
    def people(self) -> int:
        return len({each.person for each in self.observed})

    @property
    def simulated(self) -> bool:
        return any(each.settings.simulated for each in self.observed)

    @property
    def above_rest(self) -> bool:
        return self.observed[0].rest is not None

    @property
    def unit(self) -> str:
        return "kcal/min" if self.above_rest else "ml/kg/min"

    @property
    def quantity(self) -> str:
        return "Energy above rest" if self.above_rest else "VO₂"

    def settings(self) -> dict[str, Any]:
        best = self.fits[0]
        name = f"own fit, {self.people}{' simulated' * self.simulated} people"
        shared = {"metric": best.metric, "name": name} | ({"site": self.site} if self.site else {})
        numbers = {
            key: c if isinstance(c, str) else float(f"{c:.7g}") for key, c in best.curve.numbers().items()
        }
        numbers |= {"gives": "kcal_min_above_rest"} if self.above_rest else {}
        settings: dict[str, Any] = {"equation": shared | numbers}
        if starts := rising(best.boundaries):
            settings["cut_points"] = shared | dict(zip(CLASSES[1:], starts, strict=True))
        if best.metric.endswith("_cpm") and (used := self.observed[0].settings.counts_filter) != "normal":
            settings["counts_filter"] = used
        Settings().changed(settings)
        return settings


def at_each_site(
    observed: Mapping[Site | None, Sequence[Observation]],
    metric: Metric | None,
    notes: list[str],
    done: Callable[[float], None],
    plan: FitPlan,
) -> list[EnergyStudy]:
    """The site with the least error comes first. One that cannot be fitted stops no other."""
    found, faults = [], []
    for site, own in observed.items():
        remarks: list[str] = []
        try:
            found.append(study(own, site, metric, remarks, lambda share: done(share / len(observed)), plan))
        except InputError as error:
            faults.append(error)
            remarks += [f"There is no fit: {error}."] * (len(observed) > 1)
        notes += [f"On the {SITE_NAMES.get(site or '', site)}: " * (len(observed) > 1) + r for r in remarks]
    if not found:
        raise faults[0]
    return sorted(found, key=lambda each: each.fits[0].agreement.rmse)


def study(
    observed: Sequence[Observation],
    site: Site | None,
    metric: Metric | None,
    notes: list[str],
    done: Callable[[float], None],
    plan: FitPlan = FitPlan(),  # noqa: B008 (it is immutable)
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
    if metrics and (problem := body_problem(observed, metrics[0], plan.terms)):
        raise InputError(f"{problem}: leave that out of --terms, or add to the data")
    step = partial(done, 1 / ((len(metrics) + len(get_args(Form))) * len(set(people))))
    tried = [fit_metric(observed, each, site, plan, step) for each in metrics]
    if not (sound := sorted((each for each in tried if each.curve.rises), key=lambda f: f.agreement.rmse)):
        if plan.form == "quadratic" and any(each.curve.model.coefficients[2] > 0 for each in tried):
            raise InputError("the parabola would fall before it rises: use --form exponential, or none")
        raise InputError("VO₂ does not rise with movement here: check the table against the recordings")
    if flat := [title(each.metric) for each in tried if each not in sound]:
        notes.append(f"Not compared, since VO₂ does not rise with them: {'; '.join(flat)}.")
    plans = {form: plan._replace(form=form) for form in get_args(Form)}
    forms = {form: fit_metric(observed, sound[0].metric, site, own, step) for form, own in plans.items()}
    found = EnergyStudy(observed, site, plan, sound, forms)
    notes += _cautions(found)
    return found


def body_problem(observed: Sequence[Observation], metric: Metric, terms: Sequence[str]) -> str | None:
    """Why these terms cannot be fitted. An assumed value never stands in."""
    sample = Sample.of(observed, metric)
    for term in terms:
        needs = BODY_TERMS[term].needs
        if unknown := [
            one.person for one in observed if None in (getattr(one.settings, key) for key in needs)
        ]:
            return (
                f"the term {term} needs {' and '.join(needs)}, which is not known for {short_list(unknown)}"
            )
    body = sample.body[:, [term in terms for term in BODY_TERMS]]
    if (people := len(set(sample.person))) < MIN_PEOPLE + len(terms):
        return f"{listed(terms)} would need {MIN_PEOPLE + len(terms)} people, and there are {people}"
    if terms and np.linalg.matrix_rank(body - body.mean(axis=0), 1e-6) < len(terms):
        return f"of {listed(terms)}, one is the same for everyone or follows from the others"
    return None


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
    elif found.people < _FEW_PEOPLE * len(best.curve.terms):
        notes.append(f"A body term wants about {_FEW_PEOPLE} people each: read the intervals of these.")
    numbers = best.curve.numbers()
    plain = not (found.above_rest or best.curve.terms or "form" in numbers)  # its intercept is rest
    if best.sample.met.min() < 2 / 3 or (plain and numbers["intercept"] < 2):
        notes.append(
            "A stage's VO₂ is well under the person's resting one: check --rest."
            if found.above_rest
            else "VO₂ at rest is very low. It must be gross, in ml/kg/min: not net of rest, nor in MET."
        )
    for name, (_, roc, borrowed) in zip(CLASSES[1:], best.boundaries, strict=True):
        if roc is None:
            source = f"It comes from the table {borrowed}" if borrowed else "No table has one"
            notes.append(f"Too few stages lie on both sides of the start of {name} to fit it. {source}.")
    if not rising(best.boundaries):
        notes.append(
            "No cut-points are written, since there are not three that rise, so the site's default table "
            "stays. Measure stages in each of the four classes, or try another --metric."
        )
    if "held_from" in numbers:
        notes.append(f"Live, the exponential is held from {best.curve.top:.4g} ({title(best.metric)}).")
    slope, square = numbers["slope"], numbers.get("quadratic", 0.0)
    if square < 0 and (peak := -slope / (2 * square)) < 1.5 * best.sample.x.max():
        notes.append(f"The curve peaks at {peak:.4g} ({title(best.metric)}). Live, VO₂ is held from there.")
    error = best.predicted - best.sample.y
    one_met = kcal_per_min(ADULT_MET_VO2, ASSUMED["mass_kg"]) if found.above_rest else ADULT_MET_VO2
    reach = max(_OUTLIER_SD * 1.4826 * np.median(abs(error - np.median(error))), one_met)  # a robust SD
    if odd := [each for each, off in zip(observed, abs(error) > reach, strict=True) if off]:
        notes.append(f"Far from the rest, but kept, so check the table: {short_list(map(_name, odd))}.")
    flag = _FLAGS_OF.get(best.metric, "")
    if flagged := [each.person for each in observed if flag in each.stage["flags"]]:
        notes.append(f"{FLAGS[flag]} This concerns {short_list(flagged)}.")
    return notes


def _name(observation: Observation) -> str:
    return f"{observation.person} ({observation.stage['name']})"
