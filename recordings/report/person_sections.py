"""What a report says of each person: headline figures, timeline, minutes and energy."""

from collections.abc import Iterator
from functools import partial

from recordings.report import charts
from recordings.report.formatting import header, listed, text
from recordings.report.html import Part, Section, Table
from recordings.report.person_summary import PersonSummary
from recordings.report.track_summary import TrackSummary, end_of
from stream_core.energy.cut_points import CLASSES
from stream_core.live_view.clock import clock
from stream_core.results import FIELDS

_CLASS_COLOURS = dict(zip(CLASSES, ("#c9ced4", "#56b4e9", "#e69f00", "#a63603"), strict=True))
ACTIVITY_COLOURS = {
    **{"lying": "#39414b", "sitting": "#8c96a3", "standing": "#d5dde6", "walking": "#56b4e9"},
    **{"running": "#d55e00", "cycling": "#009e73", "stairs": "#cc79a7", "other": "#b8a23a"},
}
_TOTALS = ("mvpa_min", "kcal", "kcal_net", "steps")
_SAME_MARKER_S = 2.5  # one marker reaches each sensor a little apart


def figures(person: PersonSummary) -> list[tuple[str, str, str]]:
    totals = [(header(key)[0], text(key, person.total(key)), header(key)[1]) for key in _TOTALS]
    return [(FIELDS["covered_s"].label, clock(sum(track.covered_s for track in person.counted)), ""), *totals]


def sections(person: PersonSummary, duration_s: float) -> Iterator[Section]:
    markers = _markers(person)
    if any(track.periods for track in person.counted):
        yield Section("Timeline", list(_timeline(person, (0.0, duration_s), markers)))
        yield Section("Minutes and energy", list(_minutes(person)))
    if markers:
        rows = [[f"{i}. at {clock(t_s)}", said] for i, (t_s, said) in enumerate(markers, 1)]
        yield Section("Markers", [Table(["Marker", "Text"], rows, left=(1,))])


def _timeline(person: PersonSummary, span: charts.Range, markers: list[tuple[float, str]]) -> Iterator[Part]:
    counted = person.counted
    stages = [(t.offset_s + s["t_s"], t.offset_s + end_of(s), s["name"]) for t in counted for s in t.stages]
    if stages:
        yield charts.ribbon(FIELDS["name"].label, stages, span, None)
    for key, colours in (("activity", ACTIVITY_COLOURS), ("intensity", _CLASS_COLOURS)):
        stretches = [
            (track.offset_s + t_s, track.offset_s + t_s + track.epoch_s, label)
            for track in counted
            for t_s, label in zip(track.timeline["t_s"], track.timeline[key], strict=True)
            if label is not None
        ]
        if stretches:
            yield charts.ribbon(FIELDS[key].label, stretches, span, colours)
    marks = [(t_s, str(i)) for i, (t_s, _) in enumerate(markers, 1)]
    chart = partial(charts.lines, epoch_s=counted[0].epoch_s, x_range=span, marks=marks, from_zero=True)
    for title, keys in ((FIELDS["enmo_mg"].group, ("enmo_mg", "mad_mg")), (FIELDS["met"].label, ("met",))):
        series = [over_time(counted, key) for key in keys]
        if any(value is not None for value in series[0].y):
            yield chart(title, series, "Time", FIELDS[keys[0]].shown_unit, (charts.WIDE, 135))
    if person.total("non_wear_min"):
        yield "Non-wear shows only after an hour. The timeline has that hour as rest, and the totals do not."


def over_time(tracks: list[TrackSummary], key: str) -> charts.Line:
    """One line, with a gap after each track."""
    x = [t_s for track in tracks for t_s in (*track.middles_s, None)]
    return charts.Line(FIELDS[key].label, x, [y for track in tracks for y in (*track.shown(key), None)])


def _minutes(person: PersonSummary) -> Iterator[Part]:
    by_class, by_activity = person.minutes("class_min"), person.minutes("activity_min")
    classes = {name: by_class.get(name) for name in CLASSES}
    for key in filter(person.total, ("non_wear_min", "unclassified_min")):
        classes[FIELDS[key].label.lower()] = person.total(key)
    longest_first = dict(sorted(by_activity.items(), key=lambda item: -item[1]))
    bars = (
        ("class_min", classes, dict.fromkeys(classes, "#545d68") | _CLASS_COLOURS),
        ("activity_min", longest_first, ACTIVITY_COLOURS),
    )
    yield [charts.bars(*header(key), minutes, colours) for key, minutes, colours in bars if minutes]
    if bouts := person.minutes("mvpa_bout_min"):
        found = (f"{text('mvpa_min', bouts[least])} min in bouts of {least} min or more" for least in bouts)
        yield f"Moderate to vigorous activity (MVPA): {listed(found)}."
    yield "Effort and energy here are estimated, not measured, and can be far off for one person."
    if len(person.tracks) > 1:
        rows = []
        for track in person.tracks:
            counts, ends = "yes" if track in person.counted else "no", (track.offset_s, track.end_s)
            totals = (text(key, track.total(key)) for key in _TOTALS)
            rows.append([track.info.name, track.where, counts, *map(clock, ends), *totals])
        head, caption = map(header, _TOTALS), "Each sensor by itself. A person's time counts once"
        yield Table(["Sensor", "Site", "In the totals", "From", "To", *head], rows, caption, left=(1, 2))


def _markers(person: PersonSummary) -> list[tuple[float, str]]:
    found: list[tuple[float, str]] = []
    for track in dict.fromkeys((*person.counted, *person.tracks)):
        own = [(track.offset_s + row["t_s"], row["text"]) for row in track.markers]
        found += [m for m in own if all(m[1] != o[1] or abs(m[0] - o[0]) >= _SAME_MARKER_S for o in found)]
    return sorted(found)
