"""A runner's latest run against their earlier ones, at the same site, speed and grade."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import UNKNOWN, header, known_keys, listed, title, values
from recordings.report.html import Part, Section, Table
from recordings.report.track_sections import FORM, run_table
from recordings.report.track_summary import Pace, TrackSummary
from stream_core.fields import value
from stream_core.results import FIELDS, StageRow
from studies.compare import statistics
from studies.compare.groups import by_place, cautions
from studies.output.cells import between, number, text
from studies.output.parts import named, standing_for

MIN_RUN_S = 20
_CHARTED = ("cadence_spm", "contact_s")
_METHOD = (
    "Each recording's steady running at one speed and grade gave one value, and the latest was compared "
    "with the 95 % prediction interval of the earlier ones."
)


def sections(tracks: Sequence[TrackSummary]) -> Iterator[Section]:
    """`tracks` come oldest first."""
    for (who, where), own in by_place(tracks).items():
        paces: defaultdict[Pace, dict[str, StageRow]] = defaultdict(dict)
        for track in own:
            for pace, run in track.runs.items():  # of a sensor that started afresh, the longest counts
                longest = paces[pace].get(track.recording_name)
                if run["covered_s"] >= (longest["covered_s"] if longest else MIN_RUN_S):
                    paces[pace][track.recording_name] = run
        for pace, runs in paces.items():
            if len(runs) > 1:
                parts, judged = _compared(runs, pace, {"person": who, "site": where, "pace": str(pace)})
                parts += cautions([track for track in own if track.recording_name in runs])
                yield Section(f"Against earlier runs: {who}, {where}, {pace}", parts, [_METHOD] * judged)
        if lone := [f"{pace} in “{name}”" for pace, runs in paces.items() if len(runs) == 1 for name in runs]:
            note = f"No other recording has {MIN_RUN_S} s of running to match {listed(lone)}."
            yield Section(f"Runs without a match: {who}, {where}", [note])


def _compared(runs: dict[str, StageRow], pace: Pace, about: dict[str, str]) -> tuple[list[Part], bool]:
    """The tables and charts, and whether any figure was judged against its usual range."""
    *earlier, latest = rows = list(runs.values())
    keys, numbered = known_keys(rows, FORM), [(f"{i}. {name}", runs[name]) for i, name in enumerate(runs, 1)]
    shown = run_table("Recording", numbered, keys)._replace(caption="Each run, oldest first")
    columns = ("covered_s", *keys)
    cells = [[name, *(text(key, value(run, key)) for key in columns)] for name, run in runs.items()]
    unrounded = named("runs", Table(["Recording", *map(header, columns)], cells, shown.caption), **about)
    table = standing_for(shown, unrounded)
    if pace.speed_kmh is None:
        note = "No change is given: without the speed, a change of form cannot be told from one of pace."
        return [table, note], False
    changes, judged = [], False
    for key in keys:
        field, now = FIELDS[key], value(latest, key)
        before = values(earlier, key)
        mean = sum(before) / len(before) if before else None
        row = [title(key), len(before), text(key, mean), text(key, now)]
        if now is None or mean is None:
            changes.append([*row, UNKNOWN, UNKNOWN, UNKNOWN, "not measured in both"])
            continue
        share = 100 * (now / mean - 1) if mean and field.shown_unit != "%" else None
        row += [text(key, now - mean), number(share)]
        if isinstance(usual := statistics.usual_range(before), str):
            changes.append([*row, UNKNOWN, usual])
            continue
        verdict, judged = "below" if now < usual[0] else "above" if now > usual[1] else "within", True
        changes.append([*row, between(text(key, max(usual[0], 0)), text(key, usual[1])), verdict])
    head: list[str | tuple[str, str]] = ["Measure", ("Earlier", "n"), ("Earlier", "mean"), "Latest", "Change"]
    head += [("Change", "%"), ("Usual range", "95 %"), "Latest is"]
    charted = [key for key in _CHARTED if key in keys and len(rows) > 2]
    compared = named("latest_run", Table(head, changes, "The latest run against the earlier ones"), **about)
    return [table, compared, [_chart(rows, key) for key in charted]], judged


def _chart(runs: list[StageRow], key: str) -> Markup:
    field, numbers = FIELDS[key], [float(i + 1) for i in range(len(runs))]
    shown = [(given := value(run, key)) and given * field.scale for run in runs]
    ticks = {at: f"{at:g}" for at in numbers[:: len(runs) // 12 + 1]}
    series = [charts.Line("", numbers, shown)]
    return charts.scatter(field.label, series, "Run", field.shown_unit, size=(360, 170), x_ticks=ticks)
