"""What a report says of each track: stages, running, distributions and signal quality."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from recordings.report import charts
from recordings.report.channel_sections import GAS, HEART, TREADMILL
from recordings.report.formatting import header, known_keys, listed, mean, number, text, texts, unit_of
from recordings.report.html import Part, Section, Table
from recordings.report.person_summary import PersonSummary
from recordings.report.track_summary import StageKind, TrackSummary, kind_names, run_name, steady_gait
from stream_core.fields import value
from stream_core.live_view.clock import clock
from stream_core.metrics.reductions import KEYS, KEYS_OF, LEVELS, METRIC_NAMES, REDUCTION_NAMES
from stream_core.processors import FLAGS, FLAGS_BY_TOPIC
from stream_core.results import AGGREGATED, FIELDS, SpanRow, StageRow

_EFFORT = (
    *("speed_kmh", "grade_pct", "enmo_mg", "mad_mg", "vector_cpm", "mims_per_min"),
    *("met", "met_nominal", "met_acsm", "kcal_min", "cadence_spm"),
)
FORM = (
    *("cadence_spm", "contact_s", "flight_s", "kvert_kn_m", "kleg_kn_m"),
    *("peak_force_bw", "oscillation_cm", "asymmetry_pct", "asymmetry_signed_pct"),
)
PROVOT = (
    *("step_s", "contact_eff_s", "flight_eff_s", "kvert_eff_kn_m"),
    *("rms_ms2", "kurtosis", "spectral_energy", "median_freq_hz"),
)
_PLACED: tuple[str, ...] = (
    *_EFFORT,
    *FORM,
    *PROVOT,
    *KEYS,
    "covered_s",
    "activity",
    "intensity",
    "gait",
    "flags",
    "assumed",
)
_PLACED += (*HEART, *TREADMILL, *GAS)
_ONLY_EXPORTED = (
    *("vertical_cpm", "met_net", "met_corrected", "kcal_net_min"),
    *("steps", "stride_s", "duty_factor", "peak_force_n", "contact_factor", "site_seen"),
    *("met_low", "met_high", "energy_from", "speed_from", "rr_pairs", "rr_squares_ms2"),
)
OTHER_KEYS = tuple(field.key for field in AGGREGATED if field.key not in (*_PLACED, *_ONLY_EXPORTED))
"""The fields that nothing here names. They join the stage table and the methods wherever they are known."""

_LOST_TIME = ("paused_s", "missing_s", "overrun_s")  # shown where a stage has any
_MOST_COLUMNS = 11  # of figures in a stage table, to fit A4. Any more go in a table below it
_MOST_CURVES = 8
_ROUTINE = (
    *("mims_settling", "orientation_settling", "activity_starting"),
    *("ratio_undefined", "indicators_still"),
)

_Group = tuple[str, Sequence[StageRow | SpanRow]]


def sections(person: PersonSummary) -> Iterator[Section]:
    for title, parts_of in (
        ("Stages", _stages),
        ("Running mechanics", _running),
        ("Quantile curves and L-moments", _distributions),
        ("Signal quality", _quality),
    ):
        for track in person.tracks:
            if parts := list(parts_of(track)):
                yield Section(title + f": {person.place(track)}" * (len(person.tracks) > 1), parts)


def _notes(track: TrackSummary) -> dict[str, int]:
    """The number of each flag that is worth a reader's time."""
    flags = (flag for flag in track.summary["flagged_min"] if flag not in _ROUTINE)
    return {flag: place for place, flag in enumerate(flags, 1)}


def _stages(track: TrackSummary) -> Iterator[Part]:
    if not (stages := track.stages):
        return
    figures, notes = known_keys(stages, (*_EFFORT, *OTHER_KEYS)), _notes(track)
    lost = [key for key in _LOST_TIME if any(round(value(stage, key) or 0) for stage in stages)]
    keys = ["recognised", "intensity", *figures[: (shown := _MOST_COLUMNS - len(lost))]]
    always = [flag for flag in notes if all(flag in s["flags"] for s in stages if s["covered_s"])]
    marked = {flag: place for flag, place in notes.items() if flag not in always}
    labels = [FIELDS[key].label for key in ("name", "t_s", "covered_s", *lost)]
    runs = {run: [each for each in stages if run_name(each) == run] for run in map(run_name, stages)}
    for run, its in runs.items() if len(runs) > 1 else [(None, stages)]:
        named = [(stage["name"] + " (replaced)" * stage["superseded"], stage) for stage in its]
        rows = []
        for name, stage in named:
            marks = ", ".join(map(str, sorted(marked[flag] for flag in stage["flags"] if flag in marked)))
            times = (
                track.offset_s + stage["t_s"],
                stage["covered_s"],
                *(round(value(stage, key)) for key in lost),
            )
            rows.append([name, *map(clock, times), *texts(stage, keys), marks])
        yield Table([*labels, *map(header, keys), "Notes"], rows, run)
        for start in range(shown, len(figures), _MOST_COLUMNS):
            more = figures[start : start + _MOST_COLUMNS]
            yield Table([labels[0], *map(header, more)], [[name, *texts(row, more)] for name, row in named])
    yield (
        "Means over the whole epochs between a stage's trims, without pauses. Activity and intensity are "
        "those seen for longest. The notes are under signal quality."
        + (f" For every stage, see {listed(str(notes[flag]) for flag in always)}." if always else "")
        + " A stage without a whole epoch of samples has no figures."
        * any(not s["covered_s"] for s in stages)
        + " Time run over, while the server was out, is not part of a stage." * ("overrun_s" in lost)
        + " A replaced attempt is left out of every comparison." * any(s["superseded"] for s in stages)
    )


def run_table(label: str, runs: Sequence[tuple[str, StageRow]], keys: Sequence[str]) -> Table:
    rows = [[name, clock(run["covered_s"]), *texts(run, keys)] for name, run in runs]
    return Table([label, FIELDS["covered_s"].label, *map(header, keys)], rows)


def _running(track: TrackSummary) -> Iterator[Part]:
    paces = [(str(pace), run) for pace, run in track.runs.items()]
    stages = [(stage["name"], stage) for stage in track.counted_stages if steady_gait(stage) == "running"]
    if not (runs := [run for _, run in (*paces, *stages)]):
        return
    keys = known_keys(runs, (*FORM, "contact_eff_s", "kvert_eff_kn_m"))
    for label, named in (("Steady running at", paces), (FIELDS["name"].label, stages)):
        if named:
            yield run_table(label, named, keys)
    flags = dict.fromkeys(flag for run in runs for flag in run["flags"])
    yield from (FLAGS[flag] for flag in flags if flag in FLAGS_BY_TOPIC["gait"])
    if "contact_s" in keys:
        yield [_trend(track, key) for key in ("cadence_spm", "contact_s")]
        yield "Effective contact is the time with more than body weight on the ground, so it is shorter."
    if alerts := [[clock(track.offset_s + row["t_s"]), row["message"]] for row in track.alerts]:
        yield Table(["Time", "Form alert, on the sensor's own clock"], alerts, left=(1,))


def _trend(track: TrackSummary, key: str) -> Markup:
    (label, unit), epochs = header(key), zip(track.shown(key), track.timeline["gait"], strict=True)
    line = charts.Line("", track.middles_s, [y if gait == "running" else None for y, gait in epochs])
    return charts.lines(f"{label} in running", [line], "Time", unit, (360, 140), epoch_s=track.epoch_s)


def _distributions(track: TrackSummary) -> Iterator[Part]:
    """Quantile curves and L-moments: for the whole, for each kind of stage, and for each span."""
    whole, *parts = groups = _groups(track)
    known = {metric for _, rows in groups for row in rows for metric in row["quantiles"]}
    if not (metrics := {m: f"{name}, {unit_of(m)}" for m, name in METRIC_NAMES.items() if m in known}):
        return
    if parts:
        for metric, title in metrics.items():
            cells = [[name, *_reductions(rows, metric)] for name, rows in groups]
            yield [_curves(parts[:_MOST_CURVES], metric), Table([title, *REDUCTION_NAMES.values()], cells)]
    else:
        cells = [[title, *_reductions(whole[1], metric)] for metric, title in metrics.items()]
        yield [*(_curves([whole], m) for m in metrics), Table(["Metric", *REDUCTION_NAMES.values()], cells)]
    yield (
        "Mean and L-CV of AD and VA are those of the absolute values. A ratio is left out where there is too "
        "little movement." + f" Only the first {_MOST_CURVES} are drawn." * (len(parts) > _MOST_CURVES)
    )


def _groups(track: TrackSummary) -> list[_Group]:
    whole, *spans = track.summary["spans"]
    kinds: defaultdict[StageKind, list[StageRow]] = defaultdict(list)
    for stage in track.counted_stages:
        kinds[StageKind.of(stage)].append(stage)
    groups: list[_Group] = [("Whole recording", [whole])]
    groups += [(name, kinds[kind]) for kind, name in kind_names(kinds).items()]
    groups += [(span["name"], [span]) for span in spans if span["covered_s"]]
    return [(name + f" (mean of {len(rows)})" * (len(rows) > 1), rows) for name, rows in groups]


def _reductions(rows: Sequence[StageRow | SpanRow], metric: str) -> list[str]:
    return [text(key, mean(rows, key)) for key in KEYS_OF[metric]]


def mean_curve(rows: Sequence[StageRow | SpanRow], metric: str) -> list[float]:
    """The mean of the rows' quantile curves. It is empty if none has one."""
    curves = [row["quantiles"][metric] for row in rows if metric in row["quantiles"]]
    return list(np.mean(curves, axis=0)) if curves else []


def _curves(groups: list[_Group], metric: str) -> Markup:
    series = [charts.Line(name, LEVELS, y) for name, rows in groups if (y := mean_curve(rows, metric))]
    return charts.lines(METRIC_NAMES[metric], series, "Share of samples below", unit_of(metric), (360, 150))


def _quality(track: TrackSummary) -> Iterator[Part]:
    summary, starts_s = track.summary, track.timeline["t_s"]
    head = ("Sensor", header("fs_hz"), header("samples"), (FIELDS["covered_s"].label, "%"), "Gaps")
    faults = (("Repeated", "packets"), ("Late", "packets"), "Clock resets", ("Refused", "messages"))
    share = number(100 * track.covered_s / (starts_s[-1] + track.epoch_s) if starts_s else None)
    row = [track.info.name, text("fs_hz", summary["fs_hz"], 2), summary["samples"], share]
    row += [summary["stream"][key] for key in ("gaps", "duplicates", "late", "clock_resets")]
    yield Table([*head, *faults], [[*row, track.rejected]])
    minutes, notes = summary["flagged_min"], _notes(track)
    if rows := [[f"{i}. {FLAGS.get(flag, flag)}", number(minutes[flag])] for flag, i in notes.items()]:
        yield Table(["Note", ("For", "min")], rows)
    elif track.periods:
        yield "No fault was flagged."
