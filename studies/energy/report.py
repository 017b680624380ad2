"""The report of `kinelive fit`."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from recordings.report import charts
from recordings.report.charts import Line
from recordings.report.formatting import SITE_NAMES, Section, Table
from recordings.report.html import number, p_value
from stream_core.energy.cut_points import CLASSES
from stream_core.energy.source import INPUT_NAMES
from studies import pages, scores
from studies.energy import errors, statistics
from studies.energy.calibration import MetricFit, curve, rising
from studies.energy.errors import UNIT
from studies.energy.statistics import Mixed
from studies.energy.study import EnergyStudy
from studies.pages import percent

_BODY_PEOPLE = 10  # for three more terms


def report(study: EnergyStudy, notes: Sequence[str]) -> str:
    best = study.calibrations[0]
    error, site = best.agreement, f" on the {SITE_NAMES.get(study.site, study.site)}" if study.site else ""
    return pages.render(
        "Energy equation and cut-points",
        lead=f"{len(study.observed)} stages of {study.people} people with a sensor{site}. {formula(best)}. "
        "Every error is that for a person who was left out of the fit.",
        simulated=study.simulated,
        notes=notes,
        headline=[
            ("MAE", number(error.mae, 2), UNIT),
            ("MAPE", number(error.mape_pct), "%"),
            ("RMSE", number(error.rmse, 2), UNIT),
            ("Bias", number(error.bias, 2), UNIT),
            ("Kappa of classes", number(scores.kappa(best.confusion), 2), ""),
        ],
        sections=[
            _equation(study),
            errors.agreement(study),
            _cut_points(best),
            errors.metrics(study),
            errors.stages(study),
        ],
        methods=_methods(study),
    )


def formula(calibration: MetricFit) -> str:
    intercept, *terms = calibration.model.coefficients.tolist()
    rest = "".join(
        f" {'−' if c < 0 else '+'} {abs(c):.4g}·{x}" for c, x in zip(terms, ("x", "x²"), strict=False)
    )
    return f"VO₂ in {UNIT} = {_short(intercept)}{rest}, with x as {INPUT_NAMES[calibration.metric]}"


def _short(value: float | None) -> str:
    return number(None) if value is None else f"{float(f'{value:.4g}'):g}".replace("-", "−")


def _terms(model: Mixed, names: Sequence[str], caption: str) -> Table:
    rows = [
        (name, _short(value), f"{_short(value - margin)} to {_short(value + margin)}", p_value(p))
        for name, value, margin, p in zip(names, model.coefficients, model.margins, model.p, strict=True)
    ]
    return Table(["Term", "Estimate", "95 % interval", "p"], rows, caption)


def _equation(study: EnergyStudy) -> Section:
    best, wearers = study.calibrations[0], [each.settings for each in study.observed]
    (x, vo2, _, person), model = best.sample, best.model
    names, along = ["Intercept", "x", "x²"][: len(model.p)], np.linspace(0, x.max(), 60)
    fitted = Line("Fitted", along, curve(model, best.metric, along))
    chart = charts.scatter(
        "Stage means", [Line("Measured", x, vo2)], INPUT_NAMES[best.metric], f"VO₂, {UNIT}", fits=[fitted]
    )
    spread = (
        f"The SD is {model.between_sd:.2f} {UNIT} between people and {model.within_sd:.2f} within them. "
        f"x ran from {_short(x.min())} to {_short(x.max())}: beyond that the equation is untested."
    )
    section = Section("Equation", [[chart], _terms(model, names, "Mixed model"), spread])
    body = [
        (s.age_y, s.sex == "f", s.mass_kg / (s.height_cm / 100) ** 2)
        for s in wearers
        if s.age_y and s.sex and s.mass_kg and s.height_cm
    ]
    if study.people < _BODY_PEOPLE or len(body) < len(x):
        return section
    varied = {
        name: column
        for name, column in zip(("Age, years", "Female", "BMI"), np.array(body).T, strict=True)
        if np.ptp(column)
    }
    wider = statistics.mixed_model(
        vo2, np.column_stack([*[x, x * x][: len(names) - 1], *varied.values()]), person
    )
    table = _terms(
        wider, [*names, *varied], "With Oliveira's body terms, which the settings file does not use"
    )
    return section._replace(parts=[*section.parts, *[table] * bool(varied)])


def _cut_points(best: MetricFit) -> Section:
    rows, curves = [], []
    for name, (cut, roc, borrowed) in zip(CLASSES[1:], best.boundaries, strict=True):
        if roc is None:
            rows.append((name, _short(cut), f"table {borrowed}" if borrowed else "none", *[number(None)] * 3))
            continue
        source = f"ROC, between {_short(roc.gap[0])} and {_short(roc.gap[1])}"
        rows.append(
            (
                name,
                _short(cut),
                source,
                percent(roc.sensitivity),
                percent(roc.specificity),
                number(roc.auc, 3),
            )
        )
        curves.append(Line(name, 100 * roc.curve[0][::-1], 100 * roc.curve[1][::-1]))
    headers: list[str | tuple[str, str]] = ["Start of", INPUT_NAMES[best.metric], "From"]
    table = Table([*headers, ("Sensitivity", "%"), ("Specificity", "%"), "AUC"], rows, "On all people", (2,))
    pair = (
        [charts.lines("ROC curves", curves, "100 − specificity, %", "Sensitivity, %", size=charts.HALF)]
        if curves
        else []
    )
    if not (rising(best.boundaries) and (matrix := best.confusion).any()):
        return Section("Cut-points", [table, [*pair]])
    words = (
        f"With each person left out, {percent(scores.accuracy(matrix))} % of {matrix.sum()} stages get the "
        f"measured class. Kappa is {number(scores.kappa(matrix), 2)}, or "
        f"{number(scores.kappa(matrix, weighted=True), 2)} with linear weights. Where two stages lie far "
        "apart, any cut-point between them would do as well here."
    )
    if untabled := len(best.classed) - matrix.sum():
        words += (
            f" {untabled} stages are not counted: without their person, the cut-points did not make a table."
        )
    return Section("Cut-points", [table, [*pair], pages.matrix("Stages", matrix, CLASSES), words])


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
