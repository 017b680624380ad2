"""A runner's latest run against their earlier ones, at the same site, speed and grade."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import FORM, Section, Table, headers, listed, text, texts, title
from recordings.report.html import UNKNOWN, number
from recordings.report.track_summary import Pace
from stream_core.live_view.clock import clock
from stream_core.processor import Row
from stream_core.results import FIELDS
from studies.compare import statistics
from studies.compare.groups import NamedTrack, by_place, cautions

MIN_RUN_S = 20
_CHARTED = ("cadence_spm", "contact_s")
_METHOD = (
    "Each recording's steady running at one speed and grade gave one value, and the latest was compared "
    "with the 95 % prediction interval of the earlier ones."
)


def sections(sources: Sequence[NamedTrack]) -> Iterator[Section]:
    """`sources` come oldest first."""
    for (who, where), alike in by_place(sources).items():
        paces: defaultdict[Pace, dict[str, Row]] = defaultdict(dict)
        for recording, digest in alike:
            for pace, run in digest.runs.items():  # of a sensor that started afresh, the longest counts
                if run["covered_s"] >= paces[pace].get(recording, {}).get("covered_s", MIN_RUN_S):
                    paces[pace][recording] = run
        for pace, runs in paces.items():
            if len(runs) > 1:
                section = _compared(runs, pace)
                parts = [*section.parts, *cautions(source for source in alike if source.recording in runs)]
                yield Section(f"Against earlier runs: {who}, {where}, {pace}", parts, section.methods)
        if lone := [f"{pace} in “{name}”" for pace, runs in paces.items() if len(runs) == 1 for name in runs]:
            note = f"No other recording has {MIN_RUN_S} s of running to match {listed(lone)}."
            yield Section(f"Runs without a match: {who}, {where}", [note])


def _compared(runs: dict[str, Row], pace: Pace) -> Section:
    *earlier, latest = rows = list(runs.values())
    fields = [field for field in FORM if any(run[field] is not None for run in rows)]
    each = [
        [f"{i}. {name}", clock(run["covered_s"]), *texts(run, fields)]
        for i, (name, run) in enumerate(runs.items(), 1)
    ]
    table = Table(["Recording", "Time", *headers(fields)], each, "Each run, oldest first")
    if pace.speed_kmh is None:
        return Section(
            "",
            [
                table,
                "No change is given: without the speed, a change of form cannot be told from one of pace.",
            ],
        )
    changes, judged = [], False
    for field in fields:
        measure, now = FIELDS[field], latest[field]
        before = [run[field] for run in earlier if run[field] is not None]
        mean = sum(before) / len(before) if before else None
        row = [title(field), len(before), text(field, mean), text(field, now)]
        if now is None or mean is None:
            changes.append([*row, UNKNOWN, UNKNOWN, UNKNOWN, "not measured in both"])
            continue
        share = 100 * (now / mean - 1) if mean and measure.shown_unit != "%" else None
        row += [text(field, now - mean), number(share)]
        if isinstance(usual := statistics.usual_range(before), str):
            changes.append([*row, UNKNOWN, usual])
            continue
        verdict, judged = "below" if now < usual[0] else "above" if now > usual[1] else "within", True
        changes.append([*row, f"{text(field, max(usual[0], 0))} to {text(field, usual[1])}", verdict])
    head: list[str | tuple[str, str]] = ["Measure", ("Earlier", "n"), ("Earlier", "mean"), "Latest", "Change"]
    head += [("Change", "%"), ("Usual range", "95 %"), "Latest is"]
    figures: list[Table | Markup] = [
        _chart(rows, field) for field in _CHARTED if field in fields and len(rows) > 2
    ]
    parts = [table, Table(head, changes, "The latest run against the earlier ones")]
    return Section("", [*parts, figures], [_METHOD] * judged)


def _chart(runs: list[Row], field: str) -> Markup:
    measure, numbers = FIELDS[field], [float(i + 1) for i in range(len(runs))]
    values = [None if run[field] is None else run[field] * measure.scale for run in runs]
    ticks = {at: f"{at:g}" for at in numbers[:: len(runs) // 12 + 1]}
    series = [charts.Line("", numbers, values)]
    return charts.scatter(measure.label, series, "Run", measure.shown_unit, size=(360, 170), x_ticks=ticks)
