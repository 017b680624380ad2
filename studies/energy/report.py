"""The report of `kinelive fit`."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from ingest.settings import SITE_NAMES
from recordings.report import charts, html
from recordings.report.charts import Line
from recordings.report.formatting import header, number, p_value, percent, texts, title
from recordings.report.html import Part, Section, Table
from stream_core.energy.cut_points import CLASSES
from studies import scores
from studies.cohort.tables import Spellings
from studies.energy import statistics
from studies.energy.metric_fit import MetricFit, curve, rising
from studies.energy.statistics import Agreement, Mixed
from studies.energy.study import EnergyStudy

_BODY_PEOPLE = 10  # for three more terms
UNIT = "ml/kg/min"


def report(study: EnergyStudy, notes: Sequence[str]) -> str:
    best = study.fits[0]
    error, site = best.agreement, f" on the {SITE_NAMES.get(study.site, study.site)}" if study.site else ""
    return html.render(
        "study.html",
        title="Energy equation and cut-points",
        lead=f"{len(study.observed)} stages of {study.people} people with a sensor{site}. {formula(best)}. "
        "Every error is that for a person who was left out of the fit.",
        simulated=study.simulated,
        notes=notes,
        headline=[*_errors(error), ("Kappa of classes", number(scores.kappa(best.confusion), 2), "")],
        sections=[_equation(study), _agreement(study), _cut_points(best), _metrics(study), _stages(study)],
        methods=_methods(study),
    )


def formula(fit: MetricFit) -> str:
    intercept, *terms = fit.model.coefficients.tolist()
    powers = zip(terms, ("x", "x²"), strict=False)
    rest = "".join(f" {'−' if c < 0 else '+'} {abs(c):.4g}·{x}" for c, x in powers)
    return f"VO₂ in {UNIT} = {_short(intercept)}{rest}, with x as {title(fit.metric)}"


def _short(value: float | None) -> str:
    return number(None) if value is None else f"{float(f'{value:.4g}'):g}".replace("-", "−")


def _terms(model: Mixed, names: Sequence[str], caption: str) -> Table:
    rows = [
        (name, _short(value), f"{_short(value - margin)} to {_short(value + margin)}", p_value(p))
        for name, value, margin, p in zip(names, model.coefficients, model.margins, model.p, strict=True)
    ]
    return Table(["Term", "Estimate", "95 % interval", "p"], rows, caption)


def _equation(study: EnergyStudy) -> Section:
    best, wearers = study.fits[0], [each.settings for each in study.observed]
    (x, vo2, _, person), model = best.sample, best.model
    names, along = ["Intercept", "x", "x²"][: len(model.p)], np.linspace(0, x.max(), 60)
    measured, fitted = Line("Measured", x, vo2), Line("Fitted", along, curve(model, best.metric, along))
    chart = charts.scatter("Stage means", [measured], title(best.metric), f"VO₂, {UNIT}", fits=[fitted])
    spread = (
        f"The SD is {model.between_sd:.2f} {UNIT} between people and {model.within_sd:.2f} within them. "
        f"x ran from {_short(x.min())} to {_short(x.max())}: beyond that the equation is untested."
    )
    parts: list[Part] = [[chart], _terms(model, names, "Mixed model"), spread]
    body = [
        (s.age_y, s.sex == "f", s.mass_kg / (s.height_cm / 100) ** 2)
        for s in wearers
        if s.age_y and s.sex and s.mass_kg and s.height_cm
    ]
    if study.people >= _BODY_PEOPLE and len(body) == len(x):
        columns = zip(("Age, years", "Female", "BMI"), np.array(body).T, strict=True)
        if varied := {name: column for name, column in columns if np.ptp(column)}:
            terms = np.column_stack([*[x, x * x][: len(names) - 1], *varied.values()])
            caption = "With Oliveira's body terms, which the settings file does not use"
            parts.append(_terms(statistics.mixed_model(vo2, terms, person), [*names, *varied], caption))
    return Section("Equation", parts)


def _cut_points(best: MetricFit) -> Section:
    rows, curves = [], []
    for name, (cut, roc, borrowed) in zip(CLASSES[1:], best.boundaries, strict=True):
        if roc is None:
            rows.append((name, _short(cut), f"table {borrowed}" if borrowed else "none", *[number(None)] * 3))
            continue
        source = f"ROC, between {_short(roc.gap[0])} and {_short(roc.gap[1])}"
        shares = percent(roc.sensitivity), percent(roc.specificity), number(roc.auc, 3)
        rows.append((name, _short(cut), source, *shares))
        curves.append(Line(name, 100 * roc.curve[0][::-1], 100 * roc.curve[1][::-1]))
    head = ("Start of", title(best.metric), "From", ("Sensitivity", "%"), ("Specificity", "%"), "AUC")
    parts: list[Part] = [Table(head, rows, "On all people", (2,))]
    if curves:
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
    return Section("Cut-points", [*parts, scores.table("Stages", matrix, CLASSES), note])


def _errors(error: Agreement) -> list[tuple[str, str, str]]:
    return [
        ("MAE", number(error.mae, 2), UNIT),
        ("MAPE", number(error.mape_pct), "%"),
        ("RMSE", number(error.rmse, 2), UNIT),
        ("Bias", number(error.bias, 2), UNIT),
    ]


def _agreement(study: EnergyStudy) -> Section:
    best, spelt = study.fits[0], Spellings()
    error, measured, off = best.agreement, best.sample.vo2, best.predicted - best.sample.vo2
    mean, ends = measured + off / 2, [float(min(measured + off / 2)), float(max(measured + off / 2))]
    levels = (("Bias", error.bias), ("95 % limits", error.limits[0]), ("", error.limits[1]))
    points, limits = [Line("Stages", mean, off)], [Line(name, ends, [level, level]) for name, level in levels]
    labels = f"Mean of the two, {UNIT}", "Predicted less measured"
    chart = charts.scatter("Bland–Altman", points, *labels, fits=limits)
    names = np.array([spelt(each.stage["name"]) for each in study.observed])
    rows = [
        (name, int(own.sum()), *(number(float(values[own].mean())) for values in (measured, off, abs(off))))
        for name in dict.fromkeys(names.tolist())
        for own in [names == name]
    ]
    table = Table(["Stage", "n", "VO₂", "Bias", "MAE"], rows, f"By stage, {UNIT}")
    verdict = "The error changes" if error.slope_p < statistics.ALPHA else "The error is not shown to change"
    note = (
        f"The 95 % limits of agreement are {number(error.limits[0])} to {number(error.limits[1])} {UNIT}. "
        f"{verdict} with the level (proportional bias {number(error.slope, 3)}, p {p_value(error.slope_p)})."
    )
    return Section("Agreement", [[chart, table], note])


def _metrics(study: EnergyStudy) -> Section:
    def cells(error: Agreement) -> list[str]:
        limits = " to ".join(map(number, error.limits))
        return [*(text for _, text, _ in _errors(error)), limits]

    rows = [
        (title(each.metric), *cells(each.agreement), number(scores.kappa(each.confusion), 2))
        for each in study.fits
    ]
    if None not in (mets := [each.stage["met"] for each in study.observed]):
        _, vo2, rest_vo2, person = study.fits[0].sample
        before = statistics.agreement(np.array(mets) * rest_vo2, vo2, person)
        rows.append(("As recorded, before this fit", *cells(before), ""))
    head = [(name, unit) for name, _, unit in _errors(study.fits[0].agreement)]
    table = Table(["Metric", *head, ("Limits", UNIT), "Kappa"], rows)
    chosen = ["The first is kept. It was chosen on these errors, which flatters it a little."]
    return Section("Metrics", [table, *chosen * (len(study.fits) > 1)])


def _stages(study: EnergyStudy) -> Section:
    best = study.fits[0]
    keys = ("covered_s", best.metric)
    rows = [
        (each.person, each.stage["name"], *texts(each.stage, keys), number(each.vo2), number(predicted))
        for each, predicted in zip(study.observed, best.predicted, strict=True)
    ]
    head = [*map(header, keys), ("Measured", UNIT), ("Predicted", UNIT)]
    return Section("Stages", [Table(["Person", "Stage", *head], rows, left=(1,))])


def _methods(study: EnergyStudy) -> str:
    rests = " or ".join(sorted({f"{each.rest_vo2:g}" for each in study.observed}))
    return (
        "Accelerometer metrics were averaged over the trimmed part of each stage with Kinelive "
        f"{version('kinelive')}. Following Oliveira (2023), gross VO₂ was modelled by a linear mixed model "
        "(REML) with a random intercept for each person. A squared term was kept if p < 0.05. Predictions "
        f"were held past the curve's peak and floored at 1 MET ({rests} {UNIT}). Stages were classed by "
        "measured VO₂ as sedentary (≤ 1.5 MET), light, moderate (≥ 3) or vigorous (> 6), and cut-points "
        "maximised Youden's index on ROC curves of stage means. Both were validated by leaving out one "
        "person at a time, with MAE, MAPE, RMSE, Bland–Altman limits (bias ± 1.96 SD), a regression of the "
        "differences on the means with standard errors clustered by person, and Cohen's kappa."
    )
