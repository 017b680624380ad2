"""What a report says of each track: stages, running, distributions and signal quality."""

from collections.abc import Iterator, Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.curves import distributions
from recordings.report.formatting import FORM, Part, Section, Table, headers, listed, texts
from recordings.report.html import UNKNOWN, number
from recordings.report.totals import over_time
from recordings.report.track_summary import TrackSummary, steady_gait
from recordings.report.wearer import PersonTracks
from stream_core.live_view.clock import clock
from stream_core.processor import Row
from stream_core.processors import FLAGS, FLAGS_BY_TOPIC
from stream_core.results import FIELDS

_EFFORT = (
    *("speed_kmh", "grade_pct", "enmo_mg", "mad_mg", "vector_cpm", "mims_per_min"),
    *("met", "met_nominal", "met_acsm", "kcal_min", "cadence_spm"),
)
_EFFECTIVE = ("contact_eff_s", "kvert_eff_kn_m")
_ROUTINE = (
    "mims_settling",
    "orientation_settling",
    "activity_starting",
    "ratio_undefined",
    "indicators_still",
)


def sections(wearer: PersonTracks) -> Iterator[Section]:
    for title, parts_of in (
        ("Stages", _stages),
        ("Running mechanics", _running),
        ("Quantile curves and L-moments", distributions),
        ("Signal quality", _quality),
    ):
        for digest in wearer.digests:
            if parts := list(parts_of(digest)):
                yield Section(title + wearer.title(digest), parts)


def _notes(digest: TrackSummary) -> dict[str, int]:
    """The number of each flag that is worth a reader's time."""
    flags = (flag for flag in digest.summary["flagged_min"] if flag not in _ROUTINE)
    return {flag: place for place, flag in enumerate(flags, 1)}


def _known(rows: Sequence[Row], fields: Sequence[str]) -> list[str]:
    return [field for field in fields if any(row.get(field) is not None for row in rows)]


def _stages(digest: TrackSummary) -> Iterator[Part]:
    if not digest.stages:
        return
    fields, notes = _known(digest.stages, _EFFORT), _notes(digest)
    always = [flag for flag in notes if all(flag in s["flags"] for s in digest.stages if s["covered_s"])]
    marked = {flag: place for flag, place in notes.items() if flag not in always}
    rows = [
        [
            stage["name"] + " (replaced)" * stage["superseded"],
            *(clock(digest.offset_s + stage["t_s"]), clock(stage["covered_s"])),
            *(stage["recognised"] or UNKNOWN, stage["intensity"] or UNKNOWN, *texts(stage, fields)),
            ", ".join(map(str, sorted(marked[flag] for flag in stage["flags"] if flag in marked))),
        ]
        for stage in digest.stages
    ]
    yield Table(["Stage", "Start", "Counted", "Activity", "Intensity", *headers(fields), "Notes"], rows)
    yield (
        "Means over the whole epochs between a stage's trims, without pauses. Activity and intensity are "
        "those seen for longest. The notes are under signal quality."
        + (f" For every stage, see {listed(str(notes[flag]) for flag in always)}." if always else "")
        + " A stage without a whole epoch of samples has no figures."
        * any(not stage["covered_s"] for stage in digest.stages)
        + " A replaced attempt is left out of every comparison." * any(s["superseded"] for s in digest.stages)
    )


def _running(digest: TrackSummary) -> Iterator[Part]:
    stages = [stage for stage in digest.counted_stages if steady_gait(stage) == "running"]
    if not (runs := digest.runs) and not stages:
        return
    fields = _known([*runs.values(), *stages], (*FORM, *_EFFECTIVE))
    for label, rows in (
        ("Steady running at", [(str(pace), run) for pace, run in runs.items()]),
        ("Stage", [(stage["name"], stage) for stage in stages]),
    ):
        if rows:
            cells = [[name, clock(row["covered_s"]), *texts(row, fields)] for name, row in rows]
            yield Table([label, "Time", *headers(fields)], cells)
    flags = dict.fromkeys(flag for row in (*runs.values(), *stages) for flag in row["flags"])
    yield from (FLAGS[flag] for flag in flags if flag in FLAGS_BY_TOPIC["gait"])
    if "contact_s" in fields:
        yield [_trend(digest, field) for field in ("cadence_spm", "contact_s")]
        yield "Effective contact is the time with more than body weight on the ground, so it is shorter."
    if digest.alerts:
        alerts = [[clock(digest.offset_s + row["t_s"]), row["message"]] for row in digest.alerts]
        yield Table(["Time", "Form alert, on the sensor's own clock"], alerts, left=(1,))


def _trend(digest: TrackSummary, field: str) -> Markup:
    measure = FIELDS[field]
    _, x, y = over_time([digest], field, "", measure.scale)
    running = [
        v if gait == "running" else None for v, gait in zip(y, [*digest.timeline["gait"], None], strict=True)
    ]
    return charts.lines(
        f"{measure.label} in running",
        [charts.Line("", x, running)],
        "Time",
        measure.shown_unit,
        size=(360, 140),
        as_clock=True,
        max_gap=1.5 * digest.epoch_s,
    )


def _quality(digest: TrackSummary) -> Iterator[Part]:
    summary, stream, starts_s = digest.summary, digest.summary["stream"], digest.timeline["t_s"]
    head: list[str | tuple[str, str]] = ["Sensor", ("Rate", "Hz"), "Samples", ("Time with data", "%"), "Gaps"]
    head += [("Repeated", "packets"), ("Late", "packets"), "Clock resets", ("Refused", "messages")]
    row = [
        *(digest.info.name, f"{summary['fs_hz']:.4g}", summary["samples"]),
        number(100 * digest.covered_s / (starts_s[-1] + digest.epoch_s) if starts_s else None),
        *(stream[key] for key in ("gaps", "duplicates", "late", "clock_resets")),
        digest.rejected,
    ]
    yield Table(head, [row])
    if notes := _notes(digest):
        rows = [
            [f"{i}. {FLAGS.get(flag, flag)}", number(summary["flagged_min"][flag])]
            for flag, i in notes.items()
        ]
        yield Table(["Note", ("For", "min")], rows)
    elif digest.periods:
        yield "No fault was flagged."
