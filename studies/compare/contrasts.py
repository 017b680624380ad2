"""Tests between the stages of the same people, and between groups of people."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from recordings.report.formatting import title
from recordings.report.html import Table
from stream_core.results import FIELDS
from studies.compare import repeated
from studies.compare.repeated import Difference
from studies.compare.sites import MOST_PAIRED, SiteStages
from studies.compare.statistics import Significance
from studies.output.cells import Numeral, between, number, p_value, text

FRIEDMAN = (
    "Stages were compared within people by Friedman tests on one value per person, in those who had every "
    f"stage. Under {repeated.CHI_SQUARE_FROM} people, p came from 19 999 random permutations."
)
PAIRED = (
    f"Pairs of stages (of over {MOST_PAIRED}, the consecutive ones) were compared by paired t tests and "
    "exact Wilcoxon signed-rank tests, with Holm's correction over the pairs of each measure."
)


class Contrast(NamedTuple):
    """The second less the first. Its p values are corrected, or else they are reasons."""

    names: tuple[str, ...]
    people: str | int
    difference: Difference | str
    t_p: float | str
    rank_p: float | str = ""


def p_cell(p: float | str) -> str:
    return p if isinstance(p, str) else p_value(p)


def _p(test: Difference | Significance | str) -> float | str:
    return test if isinstance(test, str) else test.p


def changes(first: Mapping[str, float], second: Mapping[str, float]) -> list[float]:
    """Of each person who is in both."""
    return [second[person] - value for person, value in first.items() if person in second]


def friedman(site: SiteStages, key: str) -> str:
    """A cell: p (χ²; degrees of freedom; people)."""
    grid = site.grid(key, site.people)
    people, stages = (whole := grid[np.isfinite(grid).all(axis=1)]).shape
    if isinstance(test := repeated.friedman(whole), str):
        return test
    shown = f"{p_value(test.p)} ({number(test.statistic)}; {stages - 1}; {people})"
    return Numeral(shown, p=test.p, chi2=test.statistic, df=stages - 1, n=people)


def between_stages(site: SiteStages, key: str) -> list[Contrast]:
    means = {stage: site.means(stage, key) for stage in site.stages}
    pairs = {pair: found for pair in site.pairs if (found := changes(*(means[stage] for stage in pair)))}
    tests = [repeated.paired_t(found) for found in pairs.values()]
    ranked = repeated.holm([_p(repeated.wilcoxon(found)) for found in pairs.values()])
    columns = pairs, map(len, pairs.values()), tests, repeated.holm(list(map(_p, tests))), ranked
    return [Contrast(*row) for row in zip(*columns, strict=True)]


def between_groups(site: SiteStages, key: str) -> list[Contrast]:
    """Groups that share people, such as before and after, are compared within those people."""
    rows: list[tuple[tuple[str, ...], str, Difference | str]] = []
    for stage in site.stages:
        for pair in combinations(site.groups, 2):
            first, second = (site.means(stage, key, group) for group in pair)
            if paired := changes(first, second):
                rows.append(((stage, *pair), f"{len(paired)}, paired", repeated.paired_t(paired)))
            elif first and second:
                test = repeated.welch_t(list(first.values()), list(second.values()))
                rows.append(((stage, *pair), f"{len(first)} and {len(second)}", test))
    corrected = repeated.holm([_p(test) for *_, test in rows])
    return [Contrast(*row, p) for row, p in zip(rows, corrected, strict=True)]


def table(found: Mapping[str, Sequence[Contrast]], names: Sequence[str], *, ranked: bool) -> Table:
    """`found` goes by field, and `names` head what each contrast is between."""
    rows = []
    for key, contrast in ((key, each) for key, own in found.items() for each in own):
        sizes = [number(None), between(number(None), number(None))]
        if not isinstance(size := contrast.difference, str):
            mean, *ends = (text(key, size.mean + side * size.margin) for side in (0, -1, 1))
            sizes = [mean, between(*ends)]
        ps = [p_cell(contrast.t_p), *[p_cell(contrast.rank_p)] * ranked]
        rows.append([title(key), *contrast.names, contrast.people, *sizes, *ps])
    head: list[str | tuple[str, str]] = ["Measure", *names, "People", "Difference", "95 % interval"]
    head += [("t test", "Holm p"), *[("Wilcoxon", "Holm p")] * ranked]
    caption = "The second less the first. The intervals are not corrected"
    return Table(head, rows, caption, range(1, len(names) + 1))


def scaled(key: str, values: Sequence[float]) -> list[float]:
    """In the unit that the field is shown in."""
    return [value * FIELDS[key].scale for value in values]


def digits(key: str) -> int:
    """ENMO and MAD get a decimal, without which a quiet stage would have no spread."""
    return FIELDS[key].digits + FIELDS[key].finer or int(key.endswith("_mg"))
