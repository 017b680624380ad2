"""The comparison of stages in Marin et al. 2020, at each site.

The unit is a person, whose repeats are averaged. Only with one person is it a repeat, and never an epoch.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import listed, mean, unit_of
from recordings.report.html import Part, Section, Table
from recordings.report.track_sections import mean_curve
from stream_core.metrics.reductions import KEYS, KEYS_OF, LEVELS, METRIC_NAMES, REDUCTION_NAMES
from stream_core.results import StageRow
from studies.compare import contrasts, marin_fits, repeated, statistics
from studies.compare.sites import SiteStages
from studies.mixed import ALPHA
from studies.output.cells import Numeral, mean_sd, number, p_value
from studies.output.parts import folded, named, only_in_files

_MOST_SHOWN = 10  # pairs of stages, without a fold

Units = dict[str, list[list[StageRow]]]  # by stage, the rows that make up each independent value


def sections(sites: Sequence[SiteStages], least_people: int = 1, *, full: bool = False) -> Iterator[Section]:
    """Unless it is `full`, as in a recording's report, it has only the main tables."""
    for site in sites:
        if len(site.stages) < 2 or len(people := site.people) < least_people:
            continue
        units: Units = {stage: list(site.rows(stage).values()) for stage in site.stages}
        unit = "person" if len(people) > 1 else "repeat"
        if unit == "repeat":
            units = {stage: [[row] for row in rows[0]] for stage, rows in units.items()}
        methods: list[str] = []
        about = {"site": site.where}
        parts = _kruskal_wallis(units, unit, methods, about)
        parts += _within_people(site, methods, full=full) + _cmc(units, unit, methods, about)
        parts += _distributions(site, units, unit, methods) if full else site.cautions()
        parts += marin_fits.parts(site, methods, full=full)
        whose = people[0] if len(people) == 1 else f"{len(people)} people"
        yield Section(f"Stages compared: {whose}, {site.where}", parts, methods)


def _values(units: Sequence[list[StageRow]], key: str) -> list[float]:
    return [value for rows in units if (value := mean(rows, key)) is not None]


def _kruskal_wallis(units: Units, unit: str, methods: list[str], about: dict[str, str]) -> list[Part]:
    enough = {stage: rows for stage, rows in units.items() if len(rows) >= statistics.MIN_REPEATS}
    table, shuffled, tested = [], False, False
    for metric, name in METRIC_NAMES.items():
        cells = []
        for key in KEYS_OF[metric]:
            groups = [_values(one, key) for one in enough.values()]
            groups = [group for group in groups if len(group) >= statistics.MIN_REPEATS]
            test = statistics.kruskal_wallis(groups)
            if isinstance(test, str):
                cells.append(test)
                continue
            shown = f"{p_value(test.p)} ({number(test.statistic)}; {len(groups) - 1})"
            cells.append(Numeral(shown, p=test.p, h=test.statistic, df=len(groups) - 1))
            tested, shuffled = True, shuffled or min(map(len, groups)) < statistics.MIN_CHI_SQUARE
        table.append([name, *cells])
    if not tested:
        many = "people" if unit == "person" else "repeats"
        return [
            f"No Kruskal–Wallis test: it needs 4 {many} in each of two stages, or 3 in each of three. "
            "The epochs of one stage are not independent, so they cannot stand in for them."
        ]
    note = "Between " + listed(f"{stage} (n = {len(rows)})" for stage, rows in enough.items()) + "."
    if left_out := [stage for stage in units if stage not in enough]:
        note += f" Left out, with fewer than {statistics.MIN_REPEATS} values: {listed(left_out)}."
    same = "people did each stage" if unit == "person" else "person did each stage: it describes them alone"
    note += " A stage in which a value is undefined drops out of that test."
    note += f" The test ignores that the same {same}."
    methods.append(f"Stages were compared with uncorrected Kruskal–Wallis tests on one value per {unit}.")
    methods += ["Where a stage had under five values, p came from 19 999 random permutations."] * shuffled
    tests = Table(["Metric", *REDUCTION_NAMES.values()], table, "Kruskal–Wallis: p (H; degrees of freedom)")
    return [named("kruskal_wallis", tests, "reduction", **about), note]


def _within_people(site: SiteStages, methods: list[str], *, full: bool) -> list[Part]:
    if len(site.people) < repeated.MIN_PEOPLE or not site.pairs:
        return []
    parts: list[Part] = []
    rows = [
        [name, *(contrasts.friedman(site, key) for key in KEYS_OF[m])] for m, name in METRIC_NAMES.items()
    ]
    if any(isinstance(cell, Numeral) for row in rows for cell in row):
        caption = "Friedman, which allows for the same people: p (χ²; degrees of freedom; people)"
        table = Table(["Signal", *REDUCTION_NAMES.values()], rows, caption)
        parts.append(named("marin_friedman", table, "reduction", site=site.where))
        methods.append(contrasts.FRIEDMAN)
    if not full:
        return parts
    found = {key: contrasts.between_stages(site, key) for key in KEYS}
    apart: defaultdict[tuple[tuple[str, ...], int], list[bool]] = defaultdict(list)
    for at, key in (pair for metric in METRIC_NAMES for pair in enumerate(KEYS_OF[metric])):
        for each in found[key]:
            apart[each.names, at] += [] if isinstance(each.t_p, str) else [each.t_p < ALPHA]

    def count(tests: list[bool]) -> str:
        return Numeral(f"{sum(tests)} of {len(tests)}", differ=sum(tests), tested=len(tests)) if tests else ""

    rows = [[*pair, *(count(apart[pair, at]) for at in range(len(REDUCTION_NAMES)))] for pair in site.pairs]
    rows = [row for row in rows if any(row[2:])]
    caption = "How many metrics tell two stages apart (paired t test, Holm p < 0.05)"
    summary = Table(["First", "Second", *REDUCTION_NAMES.values()], rows, caption, (1,))
    each_pair = named(
        "marin_contrasts", contrasts.table(found, ("First", "Second"), ranked=True), site=site.where
    )
    methods.append(contrasts.PAIRED)
    told = named("marin_separation", summary, "reduction", site=site.where)
    parts += [told if len(rows) <= _MOST_SHOWN else folded("Which stages are told apart", told)] * bool(rows)
    return [*parts, folded("Contrasts of each reduction", each_pair)]


def _curves(units: Sequence[list[StageRow]], metric: str) -> list[list[float]]:
    return [curve for rows in units if (curve := mean_curve(rows, metric))]


def _cmc(units: Units, unit: str, methods: list[str], about: dict[str, str]) -> list[Part]:
    table = []
    for name, each in units.items():
        if len(each) > 1:
            found = (statistics.cmc(_curves(each, metric)) for metric in METRIC_NAMES)
            table.append([name, len(each), *(v if isinstance(v, str) else number(v, 3) for v in found)])
    if not table:
        return [f"No CMC: it needs a stage with more than one {unit}."]
    caption = f"Likeness of the quantile curves (CMC), one curve per {unit}"
    note = "1 means identical curves. It is undefined where the curves differ more than they rise."
    method = f"The likeness of quantile curves, one per {unit}, was the coefficient of multiple correlation."
    methods.append(method)
    return [named("cmc", Table(["Stage", "n", *METRIC_NAMES.values()], table, caption), **about), note]


def _distributions(site: SiteStages, units: Units, unit: str, methods: list[str]) -> list[Part]:
    """Over the people or repeats: mean curves, box plots, and Kolmogorov–Smirnov's tests."""
    if max(map(len, units.values())) < 2:
        return []
    boxes: list[Table | Markup] = []
    means, normal = [], []
    for metric, name in METRIC_NAMES.items():
        for at, (key, reduction) in enumerate(zip(KEYS_OF[metric], REDUCTION_NAMES.values(), strict=True)):
            values, label = (
                {stage: _values(own, key) for stage, own in units.items()},
                unit_of(metric) * (at < 2),
            )
            if any(values.values()):
                boxes.append(charts.boxes(f"{name}, {reduction}", values, label))
                cells = (mean_sd(own, 3, len(units[stage])) for stage, own in values.items())
                means.append([name, reduction, *cells])
                normal.append([name, reduction, *(_normality(own) for own in values.values())])
    head: list[str | tuple[str, str]] = ["Signal", "Reduction"]
    head += [(stage, f"n = {len(own)}") for stage, own in units.items()]
    described = named("marin_means", Table(head, means, "Mean ± SD", (1,)), "stage", site=site.where)
    caption = f"Against a normal distribution, on one value per {unit}: p (D)"
    tests: list[Part] = [named("normality", Table(head, normal, caption, (1,)), "stage", site=site.where)]
    if any(isinstance(cell, Numeral) for row in normal for cell in row):
        methods.append("Normality was assessed by Kolmogorov–Smirnov tests with Lilliefors's correction.")
    return [
        *_quantiles(site, units, unit),
        folded(f"Box plots and means, one value per {unit}", boxes, described),
        folded("Kolmogorov–Smirnov", *tests, *_distances(site)),
    ]


def _normality(values: list[float]) -> str:
    if isinstance(test := repeated.normality(values), str):
        return test
    return Numeral(f"{p_value(test.p)} ({number(test.statistic, 2)})", p=test.p, d=test.statistic)


def _distances(site: SiteStages) -> list[Part]:
    def cell(first: str, second: str, metric: str) -> Numeral:
        later = site.rows(second)
        own = (_curves([rows, later.get(person, [])], metric) for person, rows in site.rows(first).items())
        return mean_sd([repeated.curve_distance(*curves) for curves in own if len(curves) == 2], 2)

    rows = [[*pair, *(cell(*pair, metric) for metric in METRIC_NAMES)] for pair in site.pairs]
    caption = "Between two stages' samples: each person's D, as mean ± SD"
    table = Table(["First", "Second", *METRIC_NAMES.values()], rows, caption, (1,))
    note = (
        "D is 0 for the same distribution, and 1 without overlap. It has no p: samples are not independent."
    )
    return [named("ks_distances", table, "metric", site=site.where), note] if rows else []


def _quantiles(site: SiteStages, units: Units, unit: str) -> list[Part]:
    figures: list[Table | Markup] = []
    rows = []
    for metric, name in METRIC_NAMES.items():
        lines, bands = [], []
        for stage, own in units.items():
            if not len(curves := np.array(_curves(own, metric))):
                continue
            middle = curves.mean(axis=0)
            sd = curves.std(axis=0, ddof=1) if len(curves) > 1 else np.full(len(middle), np.nan)
            lines.append(charts.Line(stage, LEVELS, middle))
            bands.append(
                charts.Line("", np.r_[LEVELS, LEVELS[::-1]], np.r_[middle - sd, (middle + sd)[::-1]])
            )
            points = zip(LEVELS.round(2), middle, sd, strict=True)
            rows += [[name, stage, len(curves), *map(number, point)] for point in points]
        if lines:
            caption, labels = (
                f"{name}: quantile curves, mean ± SD",
                ("Share of samples below", unit_of(metric)),
            )
            figures.append(charts.lines(caption, lines, *labels, charts.HALF, bands=bands))
    table = Table(["Metric", "Stage", "n", "Level", "Mean", "SD"], rows, f"Quantile curves, one per {unit}")
    return [figures, only_in_files(named("quantile_curves", table, site=site.where))]
