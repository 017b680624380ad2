"""What a report says of a person's heart rate, treadmill and gas exchange, where they had them."""

from collections.abc import Iterator, Sequence

from markupsafe import Markup

from recordings.report import charts
from recordings.report.formatting import header, known_keys, number, texts
from recordings.report.html import Part, Section, Table
from recordings.report.person_sections import over_time
from recordings.report.person_summary import PersonSummary
from recordings.report.track_summary import TrackSummary
from stream_core.heart.processor import ZONE_STARTS_PCT
from stream_core.results import FIELDS

HEART = ("hr_bpm", "hr_max_pct", "hr_reserve_pct", "hr_zone", "rmssd_ms", "rr_artefacts")
TREADMILL = ("speed_kmh", "grade_pct", "pace_min_km", "step_length_m")
GAS = ("vo2_ml_min", "vco2_ml_min", "rer", "met_measured", "kcal_measured_min")
_BESIDE = ("vo2_ml_min", "vco2_ml_min", "rer", "met_measured", "met", "kcal_measured_min", "kcal_min")
_ZONE_COLOURS = ("#c9ced4", "#8c96a3", "#56b4e9", "#009e73", "#e69f00", "#a63603")
_ZONES = [
    f"under {ZONE_STARTS_PCT[0]} %",
    *(f"{i}: from {pct} %" for i, pct in enumerate(ZONE_STARTS_PCT, 1)),
]


def sections(person: PersonSummary, duration_s: float) -> Iterator[Section]:
    for title, key, parts_of in (
        ("Heart", "hr_bpm", _heart),
        ("Treadmill", "speed_from=treadmill", _treadmill),
        ("Gas exchange", "vo2_ml_min", _gas),
    ):
        if tracks := person.having(key):
            yield Section(title, list(parts_of(tracks, (0.0, duration_s))))


def _heart(tracks: list[TrackSummary], span: charts.Range) -> Iterator[Part]:
    yield from _chart(tracks, span, "hr_bpm")
    yield from _chart(tracks, span, "rmssd_ms")
    by_zone = [track.summary["hr_zone_min"] or {} for track in tracks]
    minutes = {name: sum(each.get(str(zone), 0.0) for each in by_zone) for zone, name in enumerate(_ZONES)}
    yield [charts.bars(*header("hr_zone_min"), minutes, dict(zip(_ZONES, _ZONE_COLOURS, strict=True)))]
    rates = [bpm for track in tracks for bpm in track.timeline["hr_bpm"] if bpm is not None]
    heart = tracks[-1].summary["methods"]["heart"]
    origin = "as entered" if heart["max_from"] == "entered" else "assumed from age"
    yield (
        f"The mean was {sum(rates) / len(rates):.0f} bpm, and the highest epoch {max(rates):.0f} bpm. "
        f"Zones are shares of a maximum of {heart['max_bpm']:.0f} bpm, {origin}."
    )
    yield from _by_stage(tracks, HEART)


def _treadmill(tracks: list[TrackSummary], span: charts.Range) -> Iterator[Part]:
    yield from _chart(tracks, span, "speed_kmh")
    yield from _chart(tracks, span, "grade_pct")
    metres = sum(track.total("distance_m") or 0.0 for track in tracks)
    yield f"The distance was {number(metres / 1000, 2)} km."
    yield from _by_stage(tracks, TREADMILL)


def _gas(tracks: list[TrackSummary], span: charts.Range) -> Iterator[Part]:
    yield from _chart(tracks, span, "vo2_ml_min", "vco2_ml_min", title="Oxygen and carbon dioxide")
    yield from _chart(tracks, span, "met_measured", "met", title="Effort, measured beside estimated")
    keys = ("measured_min", "kcal_measured", "kcal_error_pct")
    yield Table(
        ["Sensor", *map(header, keys)], [[each.info.name, *texts(each.summary, keys)] for each in tracks]
    )
    yield "The estimate never uses the gas. Uptake lags a change of pace by a minute or two, and it does not."
    yield from _by_stage(tracks, _BESIDE)


def _chart(tracks: list[TrackSummary], span: charts.Range, *keys: str, title: str = "") -> Iterator[Markup]:
    if lines := [over_time(tracks, key) for key in keys if any(any(t.timeline[key]) for t in tracks)]:
        label, unit = header(keys[0])
        size, epoch_s = (charts.WIDE, 135), tracks[0].epoch_s
        yield charts.lines(title or label, lines, "Time", unit, size, epoch_s=epoch_s, x_range=span)


def _by_stage(tracks: list[TrackSummary], keys: Sequence[str]) -> Iterator[Table]:
    stages = [stage for track in tracks for stage in track.counted_stages]
    if known := known_keys(stages, keys):
        yield Table(
            [FIELDS["name"].label, *map(header, known)], [[s["name"], *texts(s, known)] for s in stages]
        )
