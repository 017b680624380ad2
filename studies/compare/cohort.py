"""A cohort's table of mean ± SD by stage and group, with its tests. The unit is always a person."""

from collections.abc import Iterator, Sequence

import numpy as np

from recordings.report.formatting import known_keys, listed, mean, short_list, title
from recordings.report.html import Part, Section, Table
from stream_core.results import AGGREGATED, FIELDS
from studies.compare import contrasts, repeated
from studies.compare.sites import SiteStages
from studies.output.cells import Numeral, mean_sd, number, p_value
from studies.output.parts import folded, named, only_in_files

MEASURES = (
    *("enmo_mg", "mad_mg", "vector_cpm", "mims_per_min", "met", "kcal_min"),
    *("cadence_spm", "contact_s", "flight_s", "kvert_kn_m", "oscillation_cm"),
    *("hr_bpm", "vo2_ml_min", "met_measured", "kcal_measured_min"),
)
_OTHER_SOURCES = {"speed": "the speed that was given", "heart_rate": "the heart rate"}
_MEANS = "Each person's repeats of a stage were averaged, and the cohort is described by mean ± SD."
_MIXED = (
    "Group, stage and their interaction were tested in a linear mixed model (REML) with a random intercept "
    "for each person, by Wald F tests with the Greenhouse–Geisser correction."
)
_GROUPS = (
    "In each stage, groups were compared by Welch's t test, or by a paired t test where they shared people, "
    "with Holm's correction over the stages and pairs of each measure."
)


def sections(sites: Sequence[SiteStages]) -> Iterator[Section]:
    for site in sites:
        if len(people := site.people) < 2:
            continue
        keys = known_keys([each.row for done in site.stages.values() for each in done], MEASURES)
        groups, methods = site.groups if len(site.groups) > 1 else {}, [_MEANS]
        parts: list[Part] = [_means(site, keys, group) for group in (None, *groups)]
        parts += [*site.cautions(), *_assumed(site, keys), *_not_from_movement(site)]
        parts.append(only_in_files(_each_person(site)))
        parts += _within(site, keys, methods) + (_across(site, keys, methods) if groups else [])
        yield Section(f"Cohort: {len(people)} people, {site.where}", parts, methods)


def _means(site: SiteStages, keys: Sequence[str], group: str | None) -> Table:
    counts = {stage: count for stage in site.stages if (count := len(site.rows(stage, group)))}

    def cell(stage: str, key: str) -> Numeral:
        values = contrasts.scaled(key, list(site.means(stage, key, group).values()))
        return mean_sd(values, contrasts.digits(key), counts[stage])

    rows = [[title(key), *(cell(stage, key) for stage in counts)] for key in keys]
    head: list[str | tuple[str, str]] = ["Measure", *((stage, f"n = {n}") for stage, n in counts.items())]
    table = Table(head, rows, f"Mean ± SD of the group “{group}”" if group else "Mean ± SD")
    return named("cohort", table, "stage", site=site.where, group=group or "everyone")


def _each_person(site: SiteStages) -> Table:
    every = [each.row for done in site.stages.values() for each in done]
    keys = known_keys(every, (field.key for field in AGGREGATED if field.is_number))
    rows = [
        [person, group, stage, len(own), *(number(mean(own, key)) for key in keys)]
        for stage, done in site.stages.items()
        for person, group in dict.fromkeys((each.person, each.group) for each in done)
        for own in [[each.row for each in done if (each.person, each.group) == (person, group)]]
    ]
    table = Table(["Person", "Group", "Stage", "Repeats", *keys], rows, "Each person's values, by field")
    return named("person_means", table, site=site.where)


def _assumed(site: SiteStages, keys: Sequence[str]) -> list[str]:
    resting = {
        (FIELDS[key].label, each.person)
        for done in site.stages.values()
        for each in done
        for key in known_keys([each.row], keys)
        if "mass_kg" in each.row["assumed"] and "mass_kg" in FIELDS[key].rests_on
    }
    if not resting:
        return []
    labels, people = (sorted(set(column)) for column in zip(*resting, strict=True))
    return [f"The body mass of {short_list(people)} is assumed, and these rest on it: {'; '.join(labels)}."]


def _not_from_movement(site: SiteStages) -> list[str]:
    """Beside the cart's values, such an estimate would pass for the sensor's."""
    staged = [(stage, each.row.get("energy_from")) for stage, done in site.stages.items() for each in done]
    return [
        f"In {short_list(stages)}, the estimated effort and energy rest on {what}, and not on the movement."
        for source, what in _OTHER_SOURCES.items()
        if (stages := [stage for stage, used in staged if used == source])
    ]


def _within(site: SiteStages, keys: Sequence[str], methods: list[str]) -> list[Part]:
    if len(site.people) < repeated.MIN_PEOPLE or not site.pairs:
        return [f"No test between stages: it needs {repeated.MIN_PEOPLE} people who did the same two."]
    rows = [(title(key), contrasts.friedman(site, key)) for key in keys]
    overall = Table(["Measure", "Friedman"], rows, "Do the stages differ? p (χ²; degrees of freedom; people)")
    found = {key: contrasts.between_stages(site, key) for key in keys}
    pairs = named(
        "stage_contrasts", contrasts.table(found, ("First", "Second"), ranked=True), site=site.where
    )
    tested = any(isinstance(cell, Numeral) for _, cell in rows)
    methods += [*[contrasts.FRIEDMAN] * tested, contrasts.PAIRED]
    shown: Part = [named("friedman", overall, site=site.where)]
    return [
        shown if tested else f"No Friedman test: {rows[0][1]}.",
        folded("Contrasts between stages", pairs),
    ]


def _across(site: SiteStages, keys: Sequence[str], methods: list[str]) -> list[Part]:
    found = {key: contrasts.between_groups(site, key) for key in keys}
    table = contrasts.table(found, ("Stage", "First", "Second"), ranked=False)
    parts: list[Part] = [folded("Contrasts between groups", named("group_contrasts", table, site=site.where))]
    members = [(person, at) for at, people in enumerate(site.groups.values()) for person in people]
    people, group = [person for person, _ in members], np.array([at for _, at in members])
    if alone := [person for person in site.people if person not in people]:
        parts.append(f"In no group: {short_list(alone)}.")
    methods.append(_GROUPS)
    if len(set(people)) < len(people):
        return [*parts, f"No mixed model: {listed(site.groups)} share people, so their contrasts are paired."]
    rows = []
    for key in keys:
        grid = site.grid(key, people)
        some = np.isfinite(grid).any(axis=1)
        if grid.shape[1] < 2 or len(set(group[some])) < len(site.groups):
            rows.append([title(key), "needs 2 stages in each group", "", ""])
        elif isinstance(tests := repeated.stage_by_group(grid[some], group[some]), str):
            rows.append([title(key), tests, "", ""])
        else:
            rows.append([title(key), *map(_f_cell, tests.values())])
    methods += [_MIXED] * any(isinstance(row[1], Numeral) for row in rows)
    table = Table(
        ["Measure", "Group", "Stage", "Interaction"], rows, "Mixed model: p (F; degrees of freedom)"
    )
    return [named("mixed_model", table, "effect", site=site.where), *parts]


def _f_cell(test: repeated.FTest) -> Numeral:
    first, second = test.freedom
    shown = f"{p_value(test.p)} ({number(test.f)}; {first:.3g}, {second:.3g})"
    return Numeral(shown, p=test.p, f=test.f, df1=first, df2=second)
