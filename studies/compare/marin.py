"""The comparison of stages in Marin et al. 2020, at each site.

The unit is a person, whose repeats are averaged. Only with one person is it a repeat, and never an epoch.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import UNKNOWN, listed, mean, number, p_value, unit_of
from recordings.report.html import Part, Section, Table
from recordings.report.track_sections import mean_curve
from recordings.report.track_summary import StageKind, TrackSummary, kind_names
from stream_core.metrics.reductions import KEYS_OF, METRIC_NAMES, REDUCTION_NAMES
from stream_core.results import StageRow
from studies.compare import statistics
from studies.compare.groups import by_place

_FITTED = (REDUCTION_NAMES["mean"], REDUCTION_NAMES["rms"])
_METS = {"nominal": "the protocol's nominal MET", "ACSM": "the ACSM's MET for the speed and grade"}

Stages = dict[StageKind, dict[str, list[StageRow]]]  # by person
Units = dict[StageKind, list[list[StageRow]]]  # the stages that make up each independent value


def sections(tracks: Sequence[TrackSummary], least_people: int = 1) -> Iterator[Section]:
    sites: defaultdict[str, Stages] = defaultdict(dict)
    for (who, where), own in by_place(tracks).items():
        for stage in (stage for track in own for stage in track.counted_stages):
            sites[where].setdefault(StageKind.of(stage), {}).setdefault(who, []).append(stage)
    for where, stages in sites.items():
        people = list(dict.fromkeys(who for by_person in stages.values() for who in by_person))
        if len(stages) < 2 or len(people) < least_people:
            continue
        units: Units = {kind: list(by_person.values()) for kind, by_person in stages.items()}
        repeats = {kind: [[stage] for stage in rows[0]] for kind, rows in units.items()}
        tested, unit = (units, "person") if len(people) > 1 else (repeats, "repeat")
        methods: list[str] = []
        parts = _kruskal_wallis(tested, unit, methods) + _cmc(tested, unit, methods) + _fits(units, methods)
        whose = people[0] if len(people) == 1 else f"{len(people)} people"
        yield Section(f"Stages compared: {whose}, {where}", parts, methods)


def _kruskal_wallis(units: Units, unit: str, methods: list[str]) -> list[Part]:
    named = kind_names(units)
    enough = {kind: rows for kind, rows in units.items() if len(rows) >= statistics.MIN_REPEATS}
    table, shuffled, tested = [], False, False
    for metric, name in METRIC_NAMES.items():
        cells = []
        for key in KEYS_OF[metric]:
            groups = [[v for rows in one if (v := mean(rows, key)) is not None] for one in enough.values()]
            groups = [group for group in groups if len(group) >= statistics.MIN_REPEATS]
            test = statistics.kruskal_wallis(groups)
            if isinstance(test, str):
                cells.append(test)
                continue
            cells.append(f"{p_value(test.p)} ({number(test.statistic)}; {len(groups) - 1})")
            tested, shuffled = True, shuffled or min(map(len, groups)) < statistics.MIN_CHI_SQUARE
        table.append([name, *cells])
    if not tested:
        many = "people" if unit == "person" else "repeats"
        return [
            f"No Kruskal–Wallis test: it needs 4 {many} in each of two stages, or 3 in each of three. "
            "The epochs of one stage are not independent, so they cannot stand in for them."
        ]
    note = "Between " + listed(f"{named[kind]} (n = {len(rows)})" for kind, rows in enough.items()) + "."
    if left_out := [named[kind] for kind in units if kind not in enough]:
        note += f" Left out, with fewer than {statistics.MIN_REPEATS} values: {listed(left_out)}."
    same = "people did each stage" if unit == "person" else "person did each stage: it describes them alone"
    note += " A stage in which a value is undefined drops out of that test."
    note += f" The test ignores that the same {same}."
    methods.append(f"Stages were compared with uncorrected Kruskal–Wallis tests on one value per {unit}.")
    methods += ["Where a stage had under five values, p came from 19 999 random permutations."] * shuffled
    caption = "Kruskal–Wallis: p (H; degrees of freedom)"
    return [Table(["Metric", *REDUCTION_NAMES.values()], table, caption), note]


def _cmc(units: Units, unit: str, methods: list[str]) -> list[Part]:
    table = []
    for kind, name in kind_names(units).items():
        if len(each := units[kind]) > 1:
            curves = ([curve for rows in each if (curve := mean_curve(rows, m))] for m in METRIC_NAMES)
            found = map(statistics.cmc, curves)
            table.append([name, len(each), *(v if isinstance(v, str) else number(v, 3) for v in found)])
    if not table:
        return [f"No CMC: it needs a stage with more than one {unit}."]
    caption = f"Likeness of the quantile curves (CMC), one curve per {unit}"
    note = "1 means identical curves. It is undefined where the curves differ more than they rise."
    method = f"The likeness of quantile curves, one per {unit}, was the coefficient of multiple correlation."
    methods.append(method)
    return [Table(["Stage", "n", *METRIC_NAMES.values()], table, caption), note]


def _fits(units: Units, methods: list[str]) -> list[Part]:
    """The MET that was estimated from the signal is never used: a fit against it would be circular."""
    named, points, origins = kind_names(units), [], defaultdict(list)
    for kind, rows in ((kind, rows) for kind, people in units.items() for rows in people):
        if (met := kind.met_nominal or mean(rows, "met_acsm")) is not None:
            points.append((round(met, 2), rows))
            origins["nominal" if kind.met_nominal else "ACSM"].append(f"{named[kind]} {met:.1f}")
    table = []
    figures: list[Table | Markup] = []
    for metric, name in METRIC_NAMES.items():
        row, series, lines = [f"{name}, {unit_of(metric)}"], [], []
        for key, reduction in zip(KEYS_OF[metric], _FITTED, strict=False):
            known = [(met, value) for met, rows in points if (value := mean(rows, key)) is not None]
            x, y = [met for met, _ in known], [value for _, value in known]
            if isinstance(fit := statistics.robust_fit(x, y), str):
                row += [str(len(x)), UNKNOWN, UNKNOWN, fit]
                continue
            row += [str(len(x)), number(fit.slope, 3), number(fit.intercept, 3), number(fit.r_squared, 2)]
            series.append(charts.Line(reduction, x, y))
            ends = [min(x), max(x)]
            lines.append(charts.Line(f"{reduction} fit", ends, [fit.intercept + fit.slope * m for m in ends]))
        table.append(row)
        if series and metric in ("ad", "vm"):
            x_label = f"MET ({' or '.join(origins)})"
            figures.append(charts.scatter(name, series, x_label, unit_of(metric), fits=lines))
    if not figures:
        return [
            "No fit against MET: it needs three levels, so give the stages a nominal MET or a speed. "
            "A fit against the MET that is estimated from this same signal would be circular."
        ]
    head = [(name, term) for name in _FITTED for term in ("n", "slope", "intercept", "R²")]
    note = " ".join(f"{origin[0].upper()}{origin[1:]} MET: {listed(origins[origin])}." for origin in origins)
    note += " Neither is measured or" if len(origins) > 1 else " It is not measured, nor"
    methods.append(
        f"Mean and RMS were regressed on {', or else '.join(_METS[o] for o in _METS if o in origins)}, "
        "with the Theil–Sen estimator and one point per person and stage."
    )
    fits = Table(["Metric", *head], table, "Robust fit against MET")
    return [fits, figures, f"{note} estimated from the signal."]
