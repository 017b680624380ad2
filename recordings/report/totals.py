"""A person's headline figures, timeline, minutes and energy."""

from collections.abc import Iterator

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import Section, Table, listed
from recordings.report.html import number
from recordings.report.track_summary import TrackSummary
from recordings.report.wearer import PersonTracks
from stream_core.energy.cut_points import CLASSES
from stream_core.live_view.clock import clock

_CLASS_COLOURS = dict(zip(CLASSES, ("#c9ced4", "#56b4e9", "#e69f00", "#a63603"), strict=True))
_ACTIVITY_COLOURS = {
    **{"lying": "#39414b", "sitting": "#8c96a3", "standing": "#d5dde6", "walking": "#56b4e9"},
    **{"running": "#d55e00", "cycling": "#009e73", "stairs": "#cc79a7"},
}
_SAME_MARKER_S = 2.5  # one marker reaches each sensor a little apart


def figures(wearer: PersonTracks) -> list[tuple[str, str, str]]:
    with_data_s = sum(digest.covered_s for digest in wearer.counted)
    return [
        ("Time with data", clock(with_data_s), ""),
        ("Moderate to vigorous", number(wearer.total("mvpa_min")), "min"),
        ("Energy", number(wearer.total("kcal"), 0), "kcal"),
        ("Energy above rest", number(wearer.total("kcal_net"), 0), "kcal"),
        ("Steps", number(wearer.total("steps"), 0), ""),
    ]


def sections(wearer: PersonTracks, duration_s: float) -> Iterator[Section]:
    markers = _markers(wearer)
    if any(digest.periods for digest in wearer.counted):
        yield Section("Timeline", list(_timeline(wearer, (0.0, duration_s), markers)))
        yield Section("Minutes and energy", list(_minutes(wearer)))
    if markers:
        rows = [[f"{i}. at {clock(t_s)}", text] for i, (t_s, text) in enumerate(markers, 1)]
        yield Section("Markers", [Table(["Marker", "Text"], rows, left=(1,))])


def over_time(digests: list[TrackSummary], field: str, label: str, factor: float = 1.0) -> charts.Line:
    """Each epoch's value at its middle, on the recording's clock."""
    x: list[float | None] = []
    y: list[float | None] = []
    for digest in digests:
        x += [*(digest.offset_s + t_s + digest.epoch_s / 2 for t_s in digest.timeline["t_s"]), None]
        y += [*(None if value is None else value * factor for value in digest.timeline[field]), None]
    return charts.Line(label, x, y)


def _timeline(
    wearer: PersonTracks, span: charts.Range, markers: list[tuple[float, str]]
) -> Iterator[Markup | str]:
    counted = wearer.counted
    stages = [(d.offset_s + s["t_s"], d.offset_s + s["end_s"], s["name"]) for d in counted for s in d.stages]
    if stages:
        yield charts.ribbon("Stage", stages, span, named=True)
    for field, colours in (("activity", _ACTIVITY_COLOURS), ("intensity", _CLASS_COLOURS)):
        stretches = [
            (digest.offset_s + t_s, digest.offset_s + t_s + digest.epoch_s, label)
            for digest in counted
            for t_s, label in zip(digest.timeline["t_s"], digest.timeline[field], strict=True)
            if label is not None
        ]
        if stretches:
            yield charts.ribbon(field.capitalize(), stretches, span, colours=colours)
    marks = [(t_s, str(i)) for i, (t_s, _) in enumerate(markers, 1)]
    for title, unit, series in (
        ("Movement", "mg", [over_time(counted, "enmo_mg", "ENMO"), over_time(counted, "mad_mg", "MAD")]),
        ("Estimated effort", "MET", [over_time(counted, "met", "")]),
    ):
        if any(value is not None for value in series[0].y):
            yield charts.lines(
                title,
                series,
                "Time",
                unit,
                size=(720, 135),
                x_range=span,
                as_clock=True,
                max_gap=1.5 * counted[0].epoch_s,
                marks=marks,
                from_zero=True,
            )
    if wearer.total("non_wear_min"):
        yield "Non-wear shows only after an hour. The timeline has that hour as rest, and the totals do not."


def _minutes(wearer: PersonTracks) -> Iterator[list[Table | Markup] | Table | str]:
    by_class, by_activity = wearer.minutes("class_min"), wearer.minutes("activity_min")
    classes = {name: by_class.get(name) for name in CLASSES}
    for name, key in (("not worn", "non_wear_min"), ("unclassified", "unclassified_min")):
        if minutes := wearer.total(key):
            classes[name] = minutes
    bars: list[Table | Markup] = [
        charts.bars(
            "By intensity", classes, "min", colours=dict.fromkeys(classes, "#545d68") | _CLASS_COLOURS
        )
    ]
    if by_activity:
        longest_first = dict(sorted(by_activity.items(), key=lambda item: -item[1]))
        bars.append(charts.bars("By recognised activity", longest_first, "min", colours=_ACTIVITY_COLOURS))
    yield bars
    if bouts := wearer.minutes("mvpa_bout_min"):
        found = (
            f"{number(minutes)} min in bouts of {length} min or more" for length, minutes in bouts.items()
        )
        yield f"Moderate to vigorous activity: {listed(found)}."
    yield "Energy is estimated from movement. It is not measured, and can be far off for one person."
    if len(wearer.digests) > 1:
        head: list[str | tuple[str, str]] = ["Sensor", "Site", "In the totals", "From", "To", ("MVPA", "min")]
        head += [("Energy", "kcal"), ("Above rest", "kcal"), "Steps"]
        rows = [
            [
                *(digest.info.name, digest.where, "yes" if digest in wearer.counted else "no"),
                *(clock(digest.offset_s), clock(digest.end_s), number(digest.total("mvpa_min"))),
                *(number(digest.total(key), 0) for key in ("kcal", "kcal_net", "steps")),
            ]
            for digest in wearer.digests
        ]
        yield Table(head, rows, "Each sensor by itself. A person's time counts once", left=(1, 2))


def _markers(wearer: PersonTracks) -> list[tuple[float, str]]:
    found: list[tuple[float, str]] = []
    for digest in dict.fromkeys((*wearer.counted, *wearer.digests)):
        own = [(digest.offset_s + row["t_s"], row["text"]) for row in digest.markers]
        found += [
            m for m in own if not any(m[1] == o[1] and abs(m[0] - o[0]) < _SAME_MARKER_S for o in found)
        ]
    return sorted(found)
