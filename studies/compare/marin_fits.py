"""Marin's robust fits of mean and RMS against effort, with one point for each person and stage.

The MET that was estimated from the signal is never used: a fit against it would be circular.
"""

from collections import defaultdict
from collections.abc import Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import UNKNOWN, listed, mean, short_list, unit_of
from recordings.report.html import Part, Table
from stream_core.energy.physiology import ADULT_MET_VO2, corrected_met
from stream_core.metrics.reductions import KEYS_OF, METRIC_NAMES, REDUCTION_NAMES
from stream_core.results import StageRow
from studies.compare import statistics
from studies.compare.groups import ComparedTrack
from studies.compare.sites import SiteStages
from studies.output.cells import number
from studies.output.parts import folded, named

_FITTED = (REDUCTION_NAMES["mean"], REDUCTION_NAMES["rms"])
_METS = {"nominal": "the protocol's nominal MET", "ACSM": "the ACSM's MET for the speed and grade"}
_BODY = ("mass_kg", "height_cm", "age_y", "sex")
_METHODS = {
    "corrected MET": "that MET corrected for each person's Harris–Benedict resting rate (Kozey 2010)",
    "measured MET": "the MET that the cart measured",
    "speed": "speed",
}
_ESTIMATOR = "with the Theil–Sen estimator and one point per person and stage."

Points = list[tuple[float, list[StageRow]]]
Levels = dict[str, list[float]]  # by stage, each person's


def parts(site: SiteStages, methods: list[str], *, full: bool) -> list[Part]:
    points, origins = defaultdict[str, Points](list), defaultdict[str, Levels](dict)
    unknown = []
    for stage, done in site.stages.items():
        tracks = {each.person: each.track for each in done}
        for person, rows in site.rows(stage).items():
            nominal, track, corrected = mean(rows, "met_nominal"), tracks[person], None
            if (met := nominal or mean(rows, "met_acsm")) is not None:
                origins["nominal" if nominal else "ACSM"].setdefault(stage, []).append(met)
                body = track.history.at(rows[-1]["t_s"]) if isinstance(track, ComparedTrack) else None
                if body and all(getattr(body, key) for key in _BODY):
                    corrected = corrected_met(met * ADULT_MET_VO2, body)
                unknown += [person] * (corrected is None)
            levels = {"MET": met, "corrected MET": corrected, "measured MET": mean(rows, "met_measured")}
            for against, level in (levels | {"speed": mean(rows, "speed_kmh")}).items():
                points[against] += [] if level is None else [(round(level, 2), rows)]
    found = _fit(site, points["MET"], "MET", f"MET ({' or '.join(origins)})")
    if found:
        note = " ".join(f"{name[0].upper()}{name[1:]} MET: {_ranges(origins[name])}." for name in origins)
        note += " Neither is measured or" if len(origins) > 1 else " It is not measured, nor"
        found.append(f"{note} estimated from the signal.")
        given = ", or else ".join(_METS[origin] for origin in _METS if origin in origins)
        methods.append(f"Mean and RMS were regressed on {given}, {_ESTIMATOR}")
        if full and unknown:
            found.append(
                f"Corrected MET needs an adult's mass, height, age and sex: not {short_list(unknown)}."
            )
    else:
        points["corrected MET"] = []  # people's bodies alone would pass for levels
        found.append(
            "No fit against MET: it needs three levels, so give the stages a nominal MET or a speed. "
            "A fit against the MET that is estimated from this same signal would be circular."
        )
    for against, what in _METHODS.items() if full else ():
        if more := _fit(site, points[against], against, "Speed, km/h" if against == "speed" else against):
            found.append(folded(f"Robust fit against {against}", *more))
            methods.append(f"Mean and RMS were regressed on {what}, {_ESTIMATOR}")
        elif against == "speed":
            found.append(
                "No fit against speed: it needs three different speeds. A stage without one is left out."
            )
    return found


def _ranges(levels: Levels) -> str:
    """
    >>> _ranges({"Walk 4": [2.9, 2.9], "Run": [9.6, 8.0]})
    'Walk 4 (2.9) and Run (8.0 to 9.6)'
    """
    ends = {stage: dict.fromkeys((number(min(own)), number(max(own)))) for stage, own in levels.items()}
    return listed(f"{stage} ({' to '.join(own)})" for stage, own in ends.items())


def _fit(
    site: SiteStages, points: Sequence[tuple[float, list[StageRow]]], against: str, axis: str
) -> list[Part]:
    table = []
    figures: list[Table | Markup] = []
    for metric, name in METRIC_NAMES.items():
        row: list[object] = [f"{name}, {unit_of(metric)}"]
        series, lines = [], []
        for key, reduction in zip(KEYS_OF[metric], _FITTED, strict=False):
            known = [(level, value) for level, rows in points if (value := mean(rows, key)) is not None]
            x, y = [level for level, _ in known], [value for _, value in known]
            if isinstance(fit := statistics.robust_fit(x, y, f"levels of {against}"), str):
                row += [len(x), UNKNOWN, UNKNOWN, fit]
                continue
            row += [len(x), number(fit.slope, 3), number(fit.intercept, 3), number(fit.r_squared, 2)]
            series.append(charts.Line(reduction, x, y))
            ends = [min(x), max(x)]
            lines.append(charts.Line(f"{reduction} fit", ends, [fit.intercept + fit.slope * m for m in ends]))
        table.append(row)
        if series and metric in ("ad", "vm"):
            figures.append(
                charts.scatter(f"{name} against {against}", series, axis, unit_of(metric), fits=lines)
            )
    head = [(name, term) for name in _FITTED for term in ("n", "slope", "intercept", "R²")]
    fits = Table(["Metric", *head], table, f"Robust fit against {against}")
    return [named("marin_fits", fits, site=site.where, against=against), figures] if figures else []
