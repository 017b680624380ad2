"""A run on one page, in an athlete's words: a self-contained HTML document with only that person's data."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from typing import cast
from urllib.parse import urlencode

from markupsafe import Markup

from ingest.errors import InputError
from ingest.settings import SITE_NAMES
from recordings.report import charts, html, run_sections
from recordings.report.formatting import listed, number
from recordings.runs import splits
from recordings.runs.fatigue import fatigue
from recordings.runs.heart_drift import heart_drift
from recordings.runs.run import Run, RunEpoch
from recordings.runs.steady import RunChanges
from stream_core.live_view.clock import clock
from stream_core.live_view.speed_units import UNITS, SpeedUnit

MOST_SPLITS = 16  # which leave room for all the rest on a Letter page
_MOST_NOTES = 2
_CHART = (360, 125)
_BODY = {"mass_kg": "mass", "height_cm": "height", "age_y": "age", "sex": "sex"}
_KINDS = {"running": "Run", "walking": "Walk", None: "Session"}


def render(
    run: Run, by: str = "distance", units: str = "km/h", query: Mapping[str, str] | None = None
) -> str:
    """With the `query` of its own address, it has links to its other splits and to a copy without them."""
    for what, given, choices in (("splits", by, splits.SPLIT_BY), ("units", units, tuple(UNITS))):
        if given not in choices:
            raise InputError(f"unknown {what} {given[:40]!r}: use one of {', '.join(choices)}")
    if not run.epochs:
        raise InputError(f"there are no results of {run.person} to sum up")
    unit, total = UNITS[units], splits.whole(run)
    found = splits.splits(run, cast(splits.SplitBy, by), 1000 * unit.km, MOST_SPLITS)
    start = run.start + timedelta(seconds=total.from_s)
    findings = [("Your form", _finding(fatigue(run), run_sections.form_in_words, unit))]
    findings += [("Your heart", _finding(heart_drift(run), run_sections.drift_in_words, unit))]

    def link(**changes: str) -> str:
        return "?" + urlencode({**(query or {}), "splits": by, "units": units, **changes})

    return html.render(
        "summary.html",
        title=run.person,
        kind=_KINDS[run.sport],
        when=f"{start:%A} {start.day} {start:%B %Y, %H:%M}" if run.dated else "date unknown",
        sites=listed(SITE_NAMES.get(site, site) for site in run.sites) if run.sites else "",
        simulated=run.simulated,
        figures=list(_figures(run, total, unit)),
        findings=findings,
        charts=list(_charts(run, unit))[:2],
        by=found.by,
        splits=run_sections.split_table(found, unit, run_sections.plain_header),
        notes=[*run_sections.split_notes(run, found), *_notes(run, total)],
        links=None if query is None else {each: link(splits=each) for each in splits.SPLIT_BY},
        download=link(download="1"),
    )


def _finding(found: RunChanges | str, words: Callable[[RunChanges], str], unit: SpeedUnit) -> tuple[str, str]:
    """A sentence, and its small print."""
    return ("", found) if isinstance(found, str) else (words(found), run_sections.compared(found, unit))


def _figures(run: Run, total: splits.RunPart, unit: SpeedUnit) -> Iterator[tuple[str, str, str]]:
    yield "Time", clock(round(total.to_s - total.from_s)), ""
    if total.metres:
        label = "Distance" if total.whole_distance else "Distance, at least"
        yield label, run_sections.distance(total.metres, unit), unit.length_name
    if total.speed_kmh:
        yield "Pace" if unit.pace else "Speed", unit.figure(total.speed_kmh), unit.name
    if "cadence_spm" in total.means:
        yield (
            f"Cadence, {total.gait}" if total.mixed else "Cadence",
            number(total.means["cadence_spm"], 0),
            "steps/min",
        )
    if total.steps and not total.speed_kmh:
        yield "Steps", str(total.steps), ""
    if "hr_bpm" in total.means:
        yield "Heart rate", number(total.means["hr_bpm"], 0), "bpm"
    if any(epoch.intensity for epoch in run.epochs):
        active_s = sum(epoch.covered_s for epoch in run.epochs if epoch.intensity in ("moderate", "vigorous"))
        yield "Active", number(active_s / 60, 0), "min"
    if total.kcal is not None:
        yield "Energy, about", number(total.kcal, 0), "kcal"


def _charts(run: Run, unit: SpeedUnit) -> Iterator[Markup]:
    """Those that have anything to show, the most telling first."""
    speed, gait = unit.like(pace=False), splits.whole(run).gait

    def speed_of(epoch: RunEpoch) -> float | None:
        """A dropout is a break in the line, and no slowing down."""
        if epoch.travel is None or not epoch.covered_s:
            return None
        seen_s = min(epoch.covered_s, epoch.length_s) if epoch.travel.entered else epoch.length_s
        return 3.6 * epoch.travel.metres / seen_s / speed.km

    def form(key: str, scale: float = 1.0) -> Callable[[RunEpoch], float | None]:
        return lambda epoch: scale * epoch.figures.get(key, math.nan) if gait and epoch.gait == gait else None

    middles_s = [(epoch.t_s + epoch.end_s) / 2 for epoch in run.epochs]
    epoch_s = max(epoch.length_s for epoch in run.epochs if epoch.covered_s)
    for title, label, of in (
        ("Heart rate", "bpm", lambda epoch: epoch.figures.get("hr_bpm")),
        ("Speed", speed.name, speed_of),
        (f"Cadence in {gait}", "steps/min", form("cadence_spm")),
        ("Ground contact", "ms", form("contact_s", 1000)),
    ):
        values = [of(epoch) for epoch in run.epochs]
        if len({round(given, 1) for given in values if given is not None and math.isfinite(given)}) > 1:
            line = charts.Line("", middles_s, values)
            yield charts.lines(title, [line], "", label, _CHART, epoch_s=epoch_s, x_range=run.span)


def _notes(run: Run, total: splits.RunPart) -> Iterator[str]:
    yield from run.notes[:_MOST_NOTES]
    if total.missing_s >= 30:
        yield f"There was no signal for {clock(round(total.missing_s))}, which steps and energy leave out."
    if total.kcal is not None:
        assumed = [name for key, name in _BODY.items() if key in run.assumed]
        basis = f", with an assumed {listed(assumed)}" if assumed else ""
        yield f"Active means moderate or vigorous effort. That and energy are estimates{basis}."
