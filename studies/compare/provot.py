"""The repeatability table of Provot et al. 2016. The unit is one repeat of a stage, never an epoch."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from recordings.report.formatting import UNKNOWN, known_keys, title, values
from recordings.report.html import Part, Section, Table, methods_of
from recordings.report.track_sections import PROVOT
from recordings.report.track_summary import StageKind, TrackSummary, steady_gait
from stream_core.processor import Row
from stream_core.results import StageRow
from studies.compare import statistics, whole_runs
from studies.compare.groups import by_place, cautions
from studies.output.cells import Numeral, number, p_value, short, text
from studies.output.parts import folded, named

REPEATABLE_CV_PCT = 5.0
_KEYS = (*PROVOT, "contact_s", "kvert_kn_m", "kleg_kn_m")
_MIN_HALVED = 8  # four against four is the least that can reach p < 0.05
_SPREAD = (
    "Each repeat of a stage gave one value of each indicator, which counted as repeatable when its "
    "coefficient of variation over the repeats was under 5 % (Provot et al. 2016)."
)
_SHAPIRO = "Normality was assessed with the Shapiro–Wilk test."
_MANN_WHITNEY = "{} compared with two-sided Mann–Whitney tests, uncorrected for multiple comparisons."
_IN = ",\N{NO-BREAK SPACE}"  # between a series and its recording. Unlike a comma, no stage's name has it

Series = dict[str, list[StageRow]]


def sections(tracks: Sequence[TrackSummary], whole: Sequence[whole_runs.Indicated] = ()) -> Iterator[Section]:
    """With the `whole` runs, a person's sites share one section, under one table of all."""
    found: defaultdict[tuple[str, str], dict[str, tuple[Series, Section]]] = defaultdict(dict)
    remarks = defaultdict[str, dict[str, None]](dict)
    for (who, where), own in by_place(tracks).items():
        for condition, series in _series(own).items():
            tables, methods = _tables(series, {"person": who, "site": where, "condition": condition})
            heading = f"Repeatability: {who}, {where}, {condition}"
            found[who, condition][where] = series, Section(heading, [*tables, *cautions(own)], methods)
            remarks[who] |= dict.fromkeys(cautions(own))
    of_stage = {id(each.run.stage): each.values for each in whole}
    for (who, condition), sites in found.items():
        each_site = [section for _, section in sites.values()]
        if not whole:
            yield from each_site
            continue
        parts = _all_sites({where: series for where, (series, _) in sites.items()}, of_stage, who, condition)
        parts += remarks[who]
        parts += [
            folded(f"On the {where}, with tests, from 5 s epochs", *section.parts)
            for where, (_, section) in sites.items()
        ]
        yield Section(f"Repeatability: {who}, {condition}", parts, methods_of(each_site))


def _all_sites(sites: Mapping[str, Series], whole: Mapping[int, Row], who: str, condition: str) -> list[Part]:
    """A table for each series. Its signal indicators are those of whole runs."""

    def cell(stages: Sequence[StageRow], key: str) -> str:
        of_runs = [whole.get(id(stage), {}).get(key) for stage in stages]
        known = [one for one in of_runs if one is not None] if key in whole_runs.KEYS else values(stages, key)
        if not known or isinstance(spread := statistics.spread(known), str):
            return f"needs {statistics.MIN_REPEATS} repeats" if known else UNKNOWN
        mean, sd, cv_pct = text(key, spread.mean, 1), text(key, spread.sd, 1), spread.cv_pct
        mark = " *" * (cv_pct is not None and cv_pct >= REPEATABLE_CV_PCT)
        shown = f"{mean} ± {sd} ({number(cv_pct)}){mark}"
        return Numeral(shown, n=len(known), mean=mean.numbers[""], sd=sd.numbers[""], cv_pct=cv_pct)

    parts: list[Part] = []
    for name in dict.fromkeys(_without_recording(name) for series in sites.values() for name in series):
        columns = [
            (where, full, stages)
            for where, series in sites.items()
            for full, stages in series.items()
            if _without_recording(full) == name
        ]
        twice = len({where for where, *_ in columns}) < len(columns)
        head = [
            (f"{where}, {full}" if twice else where, f"n = {len(stages)}") for where, full, stages in columns
        ]
        keys = known_keys([stage for *_, stages in columns for stage in stages], _KEYS)
        rows = [[title(key), *(cell(stages, key) for *_, stages in columns)] for key in keys]
        table = Table(["Measure", *head], rows, f"{name}: mean ± SD (CV, %)")
        parts.append(named("repeatability", table, "site", person=who, condition=condition, series=name))
    return [*parts, "* Not repeatable: the CV is 5 % or more. The signal indicators are those of whole runs."]


def _without_recording(series: str) -> str:
    return series.partition(_IN)[0]


def _series(tracks: Sequence[TrackSummary]) -> dict[str, Series]:
    """By gait and pace. A stage that a recording holds only once joins its namesakes in the others."""
    found: defaultdict[tuple[str, str, str], list[StageRow]] = defaultdict(list)
    for track in tracks:
        for stage in filter(steady_gait, track.counted_stages):
            group, pace, _ = StageKind.of(stage)
            condition = f"{steady_gait(stage)} at {pace}" + (f" ({group})" if pace.speed_kmh is None else "")
            found[condition, group, track.recording_name].append(stage)
    several = len({track.recording_name for track in tracks}) > 1
    conditions: defaultdict[str, Series] = defaultdict(dict)
    for (condition, group, recording), stages in found.items():
        name = f"{group}{_IN}{recording if len(stages) > 1 else 'once per recording'}" if several else group
        conditions[condition].setdefault(name, []).extend(stages)
    repeated = {key: {n: s for n, s in series.items() if len(s) > 1} for key, series in conditions.items()}
    return {condition: series for condition, series in repeated.items() if series}


def _tables(series: Series, about: Mapping[str, str]) -> tuple[list[Table | str], list[str]]:
    parts: list[Table | str] = []
    (first_name, first), methods = next(iter(series.items())), {}
    halved = len(series) == 1 and len(first) >= _MIN_HALVED
    for name, stages in series.items():
        against: tuple[list[StageRow], list[StageRow]] | None = None if stages is first else (first, stages)
        if halved:
            against = (first[: len(first) // 2], first[len(first) // 2 :])
        rows = []
        for key in known_keys(stages, _KEYS):
            known = values(stages, key)
            spread, normal = statistics.spread(known), statistics.shapiro_wilk(known)
            row = [title(key), len(known), text(key, sum(known) / len(known), 1)]
            if isinstance(spread, str):
                row += [UNKNOWN, UNKNOWN, spread]
            else:
                _, sd, cv_pct = spread
                verdict = UNKNOWN if cv_pct is None else "yes" if cv_pct < REPEATABLE_CV_PCT else "no"
                row += [text(key, sd, 1), number(cv_pct, 2), verdict]
                methods[_SPREAD] = True
            row.append(normal if isinstance(normal, str) else p_value(normal.p))
            methods[_SHAPIRO] = methods.get(_SHAPIRO, False) or not isinstance(normal, str)
            if against:
                test = statistics.mann_whitney(*(values(side, key) for side in against))
                row += [UNKNOWN, test] if isinstance(test, str) else [short(test.statistic), p_value(test.p)]
                if not isinstance(test, str):
                    what = "The first and second half of the repeats were" if halved else "Series were"
                    methods[_MANN_WHITNEY.format(what)] = True
            rows.append(row)
        head: list[str | tuple[str, str]] = ["Indicator", "n", "Mean", "SD", ("CV", "%")]
        head += [("Repeatable", "CV < 5 %"), ("Shapiro–Wilk", "p")]
        table = Table(head + [("Mann–Whitney", "U"), ("", "p")] * bool(against), rows, name)
        parts.append(named("repeatability_tests", table, **about, series=name))
        if against:
            sides = "the first half of the repeats with the second" if halved else f"this with “{first_name}”"
            parts.append(f"Mann–Whitney compares {sides}. A large p does not show that they are equal.")
        elif len(series) == 1:
            parts.append(f"Mann–Whitney needs a second series at this pace, or {_MIN_HALVED} repeats.")
    return parts, [sentence for sentence, used in methods.items() if used]
