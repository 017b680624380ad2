"""The report of `kinelive fit`."""

import json
from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from ingest.settings import SITE_NAMES
from recordings.report import charts, html
from recordings.report.charts import Line
from recordings.report.formatting import header, listed, title
from recordings.report.html import Part, Section, Table
from stream_core.energy.cut_points import CLASSES
from stream_core.energy.physiology import ADULT_MET_VO2
from stream_core.fields import value
from studies import scores
from studies.cohort.tables import Spellings
from studies.energy import statistics
from studies.energy.curves import BODY_TERMS, FitPlan, FittedCurve, regression
from studies.energy.metric_fit import MetricFit, rising
from studies.energy.statistics import Agreement
from studies.energy.study import EnergyStudy, body_problem
from studies.mixed import ALPHA
from studies.output.cells import between, mean_sd, number, p_value, percent, short, text
from studies.output.findings import Findings
from studies.output.parts import folded, named, only_in_files

_BODY_PEOPLE = 10  # to show what three more terms would add

Headers = list[str | tuple[str, str]]


def report(studies: Sequence[EnergyStudy], notes: Sequence[str]) -> Findings:
    """The first study is shown in full, and its settings are the ones in `settings.json`."""
    study, best = studies[0], studies[0].fits[0]
    site = f" on the {_site(study)}" if study.site else ""
    sections = [_metrics(studies), *_of_site(study)]
    sections += [
        Section(
            f"On the {_site(other)}", [formula(other), *(folded(s.title, *s.parts) for s in _of_site(other))]
        )
        for other in studies[1:]
    ]
    error = best.agreement
    document = html.render(
        "study.html",
        title="Energy equation and cut-points",
        lead=f"{len(study.observed)} stages of {study.people} people with a sensor{site}. {formula(study)}. "
        "Every error is that for a person who was left out of the fit.",
        simulated=any(each.simulated for each in studies),
        notes=notes,
        headline=[
            *(
                (name, cell, unit)
                for (name, unit), cell in zip(_error_head(study), _errors(error)[:4], strict=False)
            ),
            ("R²", number(error.r_squared, 2), ""),
            ("Kappa of classes", number(scores.kappa(best.confusion), 2), ""),
        ],
        sections=sections,
        methods=_methods(study),
    )
    written = {"settings.json": study}
    written |= {f"settings-{each.site}.json": each for each in studies if len(studies) > 1}
    files = {name: json.dumps(each.settings(), indent=2).encode() + b"\n" for name, each in written.items()}
    return Findings(document, sections, notes, files)


def formula(study: EnergyStudy) -> str:
    best = study.fits[0]
    return f"{study.quantity} in {study.unit} = {_sum(best.curve)}, with x as {title(best.metric)}"


def _sum(curve: FittedCurve) -> str:
    intercept, *rest = curve.model.coefficients.tolist()
    labels = (label.replace("Age, years", "age").replace("Female", "female") for label in curve.labels[1:])
    terms = (f" {'−' if c < 0 else '+'} {abs(c):.4g}·{label}" for c, label in zip(rest, labels, strict=True))
    return short(intercept) + "".join(terms)


def _site(study: EnergyStudy) -> str:
    return SITE_NAMES.get(study.site or "", study.site or "any site")


def _of_site(study: EnergyStudy) -> list[Section]:
    return [_equation(study), _agreement(study), _cut_points(study), _stages(study)]


def _error_head(study: EnergyStudy) -> list[tuple[str, str]]:
    errors = [("MAE", study.unit), ("MAPE", "%"), ("RMSE", study.unit), ("Bias", study.unit)]
    return [*errors, ("Bias", "p"), ("Limits", study.unit), ("R²", "left out")]


def _errors(error: Agreement) -> list[str]:
    cells = [number(error.mae, 2), number(error.mape_pct), number(error.rmse, 2), number(error.bias, 2)]
    return [*cells, p_value(error.bias_p), between(*map(number, error.limits)), number(error.r_squared, 2)]


def _metrics(studies: Sequence[EnergyStudy]) -> Section:
    rows: list[list[object]] = []
    equations: list[Part] = []
    for study in studies:
        place = [_site(study), study.people]
        for each in study.fits:
            fitted = number(each.curve.model.r_squared[0], 2), number(scores.kappa(each.confusion), 2)
            rows.append([title(each.metric), *place, *_errors(each.agreement), *fitted])
            about = {"site": study.site, "metric": each.metric}
            equations.append(named("coefficients", _terms(each.curve, "Each metric's equation"), **about))
            equations.append(named("cut_points", _cut_table(each), **about))
            equations.append(named("classes", _class_table(each), **about))
        live = [each.stage.get("kcal_net_min" if study.above_rest else "met") for each in study.observed]
        if None not in live:
            sample = study.fits[0].sample
            recorded = np.array(live) * (
                1 if study.above_rest else [each.rest_vo2 for each in study.observed]
            )
            before = statistics.agreement(recorded, sample.y, sample.person, sample.whole)
            rows.append(["As recorded, before this fit", *place, *_errors(before), "", ""])
    head: Headers = ["Metric", "Site", "People", *_error_head(studies[0]), ("R²", "marginal"), "Kappa"]
    parts: list[Part] = [named("site_by_metric", Table(head, rows, left=(1,))), only_in_files(*equations)]
    if sum(len(study.fits) for study in studies) > 1:
        parts.append("The first is kept. It was chosen on these errors, which flatters it a little.")
    if any(each.stage.get("energy_from") == "speed" for study in studies for each in study.observed):
        parts.append("As recorded, energy rested on the speed wherever a stage had one, and not on movement.")
    if len({frozenset((one.person, one.stage["name"]) for one in each.observed) for each in studies}) > 1:
        parts.append("The sites do not all have the same people and stages, so their errors compare loosely.")
    return Section("Sites and metrics", parts)


def _terms(curve: FittedCurve, caption: str) -> Table:
    model = curve.model
    rows = [
        (name, short(found), between(short(found - margin), short(found + margin)), p_value(p))
        for name, found, margin, p in zip(
            curve.labels, model.coefficients, model.margins, model.p, strict=True
        )
    ]
    return Table(["Term", "Estimate", "95 % interval", "p"], rows, caption)


def _equation(study: EnergyStudy) -> Section:
    best, site = study.fits[0], study.site
    x, model = best.sample.x, best.curve.model
    along, wearers = np.linspace(0, x.max(), 60), {each.person: each for each in study.observed}.values()
    typical = np.mean([best.curve.predict(along, [each] * len(along)) for each in wearers], axis=0)
    measured, fitted = Line("Measured", x, best.sample.y), Line("Fitted, mean of the people", along, typical)
    labels = title(best.metric), f"{study.quantity}, {study.unit}"
    chart = charts.scatter("Stage means", [measured], *labels, fits=[fitted])
    spread = (
        f"The SD is {model.between_sd:.2f} {study.unit} between people and {model.within_sd:.2f} within "
        f"them. x ran from {short(x.min())} to {short(x.max())}: beyond that the equation is untested."
    )
    spread += " The intervals take the rate as known." * (best.curve.form == "exponential")
    parts: list[Part] = [[chart, named("equation", _terms(best.curve, "Mixed model"), site=site)], spread]
    if study.people >= _BODY_PEOPLE and not best.curve.terms:
        terms = tuple(term for term in BODY_TERMS if not body_problem(study.observed, best.metric, [term]))
        if terms and not body_problem(study.observed, best.metric, terms):
            fuller = regression(best.sample, FitPlan(best.curve.form, terms))
            caption = f"With Oliveira's body terms, which --terms {','.join(terms)} would put in the settings"
            parts.append(named("with_body_terms", _terms(fuller, caption), site=site))
    rows = [
        (
            form,
            _sum(each.curve),
            *(number(r2, 2) for r2 in each.curve.model.r_squared),
            *_errors(each.agreement),
        )
        for form, each in study.forms.items()
    ]
    head: Headers = ["Form", "Equation", ("R²", "marginal"), ("R²", "conditional"), *_error_head(study)]
    parts.append(named("forms", Table(head, rows, "Each form, which --form chooses", (1,)), site=site))
    return Section("Equation", parts)


def _cut_table(fit: MetricFit) -> Table:
    rows = []
    for name, (cut, roc, borrowed) in zip(CLASSES[1:], fit.boundaries, strict=True):
        if roc is None:
            rows.append((name, short(cut), f"table {borrowed}" if borrowed else "none", *[number(None)] * 3))
            continue
        source = f"ROC, between {short(roc.gap[0])} and {short(roc.gap[1])}"
        shares = percent(roc.sensitivity), percent(roc.specificity), number(roc.auc, 3)
        rows.append((name, short(cut), source, *shares))
    head = ("Start of", "Cut-point", "From", ("Sensitivity", "%"), ("Specificity", "%"), "AUC")
    return Table(head, rows, f"On all people: {title(fit.metric)}", (2,))


def _class_table(fit: MetricFit) -> Table:
    matrix = fit.confusion
    rows = [(name, int(matrix[at].sum()), *scores.class_cells(matrix, at)) for at, name in enumerate(CLASSES)]
    return Table(["Class", "Stages", *scores.CLASS_HEADERS], rows, "Each class against the others")


def _cut_points(study: EnergyStudy) -> Section:
    best = study.fits[0]
    parts: list[Part] = [named("kept_cut_points", _cut_table(best), site=study.site)]
    if curves := [
        Line(name, 100 * roc.curve[0][::-1], 100 * roc.curve[1][::-1])
        for name, (_, roc, _) in zip(CLASSES[1:], best.boundaries, strict=True)
        if roc
    ]:
        chart = charts.lines("ROC curves", curves, "100 − specificity, %", "Sensitivity, %", charts.HALF)
        parts.append([chart])
    if not (rising(best.boundaries) and (matrix := best.confusion).any()):
        return Section("Cut-points", parts)
    note = (
        f"With each person left out, {percent(scores.accuracy(matrix))} % of {matrix.sum()} stages get the "
        f"measured class. Kappa is {number(scores.kappa(matrix), 2)}, or "
        f"{number(scores.kappa(matrix, weighted=True), 2)} with linear weights. Where two stages lie far "
        "apart, any cut-point between them would do as well here."
    )
    if untabled := len(best.classed) - matrix.sum():
        note += f" {untabled} stages are not counted: without their person, the cut-points made no table."
    classes = named("kept_classes", _class_table(best), site=study.site)
    return Section(
        "Cut-points", [*parts, scores.table(f"Stages, {_site(study)}", matrix, CLASSES), classes, note]
    )


def _agreement(study: EnergyStudy) -> Section:
    best, spelt, unit = study.fits[0], Spellings(), study.unit
    error, measured, off = best.agreement, best.sample.y, best.predicted - best.sample.y
    mean, ends = measured + off / 2, [float(min(measured + off / 2)), float(max(measured + off / 2))]
    levels = (("Bias", error.bias), ("95 % limits", error.limits[0]), ("", error.limits[1]))
    points, limits = [Line("Stages", mean, off)], [Line(name, ends, [level, level]) for name, level in levels]
    labels = f"Mean of the two, {unit}", "Predicted less measured"
    chart = charts.scatter("Bland–Altman", points, *labels, fits=limits)
    names, person, rows = (
        np.array([spelt(each.stage["name"]) for each in study.observed]),
        best.sample.person,
        [],
    )
    for name in dict.fromkeys(names.tolist()):
        own = [(names == name) & (person == each) for each in np.unique(person[names == name])]
        x, y, bias, size = (
            [v[rows].mean() for rows in own] for v in (best.sample.x, measured, off, abs(off))
        )
        rows.append(
            (name, len(own), mean_sd(x, 0), mean_sd(y, 1), number(np.mean(bias)), number(np.mean(size)))
        )
    table = Table(["Stage", "People", "x", "Measured", "Bias", "MAE"], rows, f"By stage, {unit}")
    level = "The error changes" if error.slope_p < ALPHA else "The error is not shown to change"
    note = (
        f"The mean bias {'differs' if error.bias_p < ALPHA else 'is not shown to differ'} from zero "
        f"(p {p_value(error.bias_p)}, on one mean for each person). A fit to these same stages keeps it near "
        "zero, so read the bias of each stage too. "
        f"The 95 % limits of agreement are {number(error.limits[0])} to {number(error.limits[1])} {unit}. "
        f"{level} with the level (proportional bias {number(error.slope, 3)}, p {p_value(error.slope_p)})."
    )
    tests = [("Mean", short(error.bias), p_value(error.bias_p))]
    tests.append(("Proportional", short(error.slope), p_value(error.slope_p)))
    bias_tests = only_in_files(named("bias", Table(["Bias", "Estimate", "p"], tests), site=study.site))
    return Section("Agreement", [[chart, named("by_stage", table, site=study.site)], note, bias_tests])


def _stages(study: EnergyStudy) -> Section:
    best, unit = study.fits[0], study.unit
    keys = ("covered_s", best.metric)
    rows = [
        (
            each.person,
            each.stage["name"],
            *(text(key, value(each.stage, key)) for key in keys),
            *(number(given, 2) for given in (each.vo2 / each.rest_vo2, each.energy, predicted)),
        )
        for each, predicted in zip(study.observed, best.predicted, strict=True)
    ]
    head: Headers = ["Person", "Stage", *map(header, keys), "MET", ("Measured", unit), ("Predicted", unit)]
    table = named("stages", Table(head, rows, left=(1,)), site=study.site)
    parts: list[Part] = [folded(f"All {len(rows)} stages", table)]
    if rests := {
        one.person: (one.rest.vo2, one.rest.kcal(one.settings)) for one in study.observed if one.rest
    }:
        own = [(person, number(vo2, 2), number(kcal, 2)) for person, (vo2, kcal) in rests.items()]
        table = named("rest", Table(["Person", ("VO₂", "ml/kg/min"), ("Energy", unit)], own), site=study.site)
        parts.append(folded("Each person's rest", table))
        parts.append(
            f"Resting VO₂ was {mean_sd([vo2 for vo2, _ in rests.values()], 2)} ml/kg/min. Live, a wearer's "
            f"own is unknown, so the gross figures add {ADULT_MET_VO2} to what the equation gives."
        )
    return Section("Stages", parts)


def _methods(study: EnergyStudy) -> str:
    curve, rests = study.fits[0].curve, " or ".join(sorted({f"{one.rest_vo2:g}" for one in study.observed}))
    breaths = any(each.kcal_min for each in study.observed)
    terms = f", with terms for {listed(curve.terms).replace('bmi', 'BMI')}" if curve.terms else ""
    energy = "Weir's equation" if breaths else "5 kcal a litre of oxygen"
    return (
        f"Accelerometer metrics{' and breaths' * breaths} were averaged over the trimmed part of each stage "
        f"with Kinelive {version('kinelive')}. Following Oliveira (2023), "
        + (f"energy above each person's measured rest ({energy})" if study.above_rest else "gross VO₂")
        + " was modelled by a linear mixed model (REML) with a random intercept for each person, in the "
        f"{curve.form} form{terms}. "
        + "A squared term was kept if p < 0.05. " * (study.plan.form is None)
        + "The rate of the exponential was that of maximum likelihood. " * (curve.form == "exponential")
        + "Predictions were held past the curve's peak and floored at rest. Stages were classed by measured "
        "VO₂ as sedentary (≤ 1.5 MET), light, moderate (≥ 3) or vigorous (> 6), with 1 MET as "
        + ("the person's own rest" if study.above_rest else f"{rests} ml/kg/min")
        + ", and cut-points maximised Youden's index on ROC curves of stage means. Both were validated by "
        "leaving out one person at a time, with MAE, MAPE (of the gross value), RMSE, R², Bland–Altman "
        "limits (bias ± 1.96 SD), a t test of the people's mean differences, a regression of the differences "
        "on the means with standard errors clustered by person, and Cohen's kappa, overall and for each "
        "class against the others. Marginal and conditional R² followed Nakagawa and Schielzeth (2013)."
    )
