"""The parts of the report that set predictions against measurements."""

import numpy as np

from recordings.report import charts
from recordings.report.charts import Line
from recordings.report.formatting import Section, Table
from recordings.report.html import number, p_value
from stream_core.energy.source import INPUT_NAMES
from studies import scores
from studies.cohort.names import Spellings
from studies.energy import statistics
from studies.energy.statistics import Agreement
from studies.energy.study import EnergyStudy

UNIT = "ml/kg/min"


def agreement(study: EnergyStudy) -> Section:
    best, spelt = study.calibrations[0], Spellings()
    error, measured, off = best.agreement, best.sample.vo2, best.predicted - best.sample.vo2
    mean, ends = measured + off / 2, [float(min(measured + off / 2)), float(max(measured + off / 2))]
    levels = (("Bias", error.bias), ("95 % limits", error.limits[0]), ("", error.limits[1]))
    chart = charts.scatter(
        "Bland–Altman",
        [Line("Stages", mean, off)],
        f"Mean of the two, {UNIT}",
        "Predicted less measured",
        fits=[Line(name, ends, [level, level]) for name, level in levels],
    )
    names = np.array([spelt(each.stage["name"]) for each in study.observed])
    rows = [
        (name, int(own.sum()), *(number(float(values[own].mean())) for values in (measured, off, abs(off))))
        for name in dict.fromkeys(names.tolist())
        for own in [names == name]
    ]
    table = Table(["Stage", "n", "VO₂", "Bias", "MAE"], rows, f"By stage, {UNIT}")
    verdict = "The error changes" if error.slope_p < statistics.ALPHA else "The error is not shown to change"
    words = (
        f"The 95 % limits of agreement are {number(error.limits[0])} to {number(error.limits[1])} {UNIT}. "
        f"{verdict} with the level (proportional bias {number(error.slope, 3)}, p {p_value(error.slope_p)})."
    )
    return Section("Agreement", [[chart, table], words])


def metrics(study: EnergyStudy) -> Section:
    def cells(error: Agreement) -> list[str]:
        limits = " to ".join(map(number, error.limits))
        return [
            number(error.mae, 2),
            number(error.mape_pct),
            number(error.rmse, 2),
            number(error.bias, 2),
            limits,
        ]

    rows = [
        (INPUT_NAMES[each.metric], *cells(each.agreement), number(scores.kappa(each.confusion), 2))
        for each in study.calibrations
    ]
    if None not in (mets := [each.stage["met"] for each in study.observed]):
        _, vo2, rest_vo2, person = study.calibrations[0].sample
        rows.append(
            (
                "As recorded, before this fit",
                *cells(statistics.agreement(np.array(mets) * rest_vo2, vo2, person)),
                "",
            )
        )
    table = Table(
        [
            "Metric",
            ("MAE", UNIT),
            ("MAPE", "%"),
            ("RMSE", UNIT),
            ("Bias", UNIT),
            ("Limits", UNIT),
            "Kappa",
        ],
        rows,
    )
    chosen = ["The first is kept. It was chosen on these errors, which flatters it a little."]
    return Section("Metrics", [table, *chosen * (len(study.calibrations) > 1)])


def stages(study: EnergyStudy) -> Section:
    best = study.calibrations[0]
    rows = [
        (
            each.person,
            each.stage["name"],
            number(each.stage["covered_s"], 0),
            number(x),
            number(each.vo2),
            number(predicted),
        )
        for each, x, predicted in zip(study.observed, best.sample.x, best.predicted, strict=True)
    ]
    headers: list[str | tuple[str, str]] = ["Person", "Stage", "Seconds", INPUT_NAMES[best.metric]]
    return Section("Stages", [Table([*headers, ("Measured", UNIT), ("Predicted", UNIT)], rows, left=(1,))])
