"""A run's splits, fatigue and heart-rate drift as tables and sentences, for a report and a summary alike."""

from collections.abc import Callable, Iterator, Sequence

from recordings.report.formatting import UNKNOWN, header, listed, number, text
from recordings.report.html import Part, Section, Table
from recordings.runs import fatigue, heart_drift, splits
from recordings.runs.run import FORM, Run
from recordings.runs.steady import BLOCK_S, SPREADS, FigureChange, RunChanges, SteadyBlock
from stream_core.live_view.clock import clock
from stream_core.live_view.speed_units import UNITS, SpeedUnit

_LEAST_ON_FOOT_S, _LEAST_ON_FOOT_SHARE = 300.0, 0.25
_MOST_SPLITS = 50
_LEAST_SHOWN_S = 10.0  # of a stop or a gap
_WORDS = {"cadence_spm": "cadence", "contact_s": "ground contact", "oscillation_cm": "bounce"}
_SHORT = {"running": "run", "walking": "walk"}
_FATIGUE_METHOD = (
    f"Early and late form were compared between the first and last third of the {BLOCK_S:g} s blocks within "
    f"{100 * fatigue.NEAR_SPEED:g} % of one speed, at one grade; a change had to exceed {SPREADS:g} SD of "
    "those blocks and a fixed share ("
    + ", ".join(f"{header(key)[0].lower()} {100 * share:g} %" for key, share in fatigue.LEAST_SHARES.items())
    + ")."
)
_DRIFT_METHOD = (
    "Heart-rate drift was the change from the first to the second half of the time within "
    f"{100 * heart_drift.NEAR_SPEED:g} % of one speed, without the first {heart_drift.WARM_UP_S / 60:g} min "
    f"and the {heart_drift.SETTLE_S / 60:g} min after a stop or a new speed."
)


def sections(run: Run) -> Iterator[Section]:
    """None unless the person walked or ran for a good part of the time."""
    total, unit = splits.whole(run), UNITS["km/h"]
    on_foot_s = sum(epoch.covered_s for epoch in run.epochs if epoch.gait in ("walking", "running"))
    if on_foot_s < max(_LEAST_ON_FOOT_S, _LEAST_ON_FOOT_SHARE * total.covered_s):
        return
    found = splits.splits(run, most=_MOST_SPLITS)
    yield Section("Splits", [split_table(found, unit, header), *split_notes(run, found), *run.notes])
    yield _section("Early against late", fatigue.fatigue(run), unit, _FATIGUE_METHOD)
    if any("hr_bpm" in epoch.figures for epoch in run.epochs):
        yield _section("Heart-rate drift", heart_drift.heart_drift(run), unit, _DRIFT_METHOD)


def _section(title: str, found: RunChanges | str, unit: SpeedUnit, method: str) -> Section:
    if isinstance(found, str):
        return Section(title, [found])
    rows = [
        [
            ", ".join(header(one.key)),
            *(text(one.key, given, 1) for given in (one.early, one.late)),
            number(one.pct),
            text(one.key, one.least, 1),
            "yes" if one.real else "no",
        ]
        for one in found.changes
    ]
    head = ("Figure", "Early", "Late", ("Change", "%"), "Least that counts", "Changed")
    parts: list[Part] = [Table(head, rows), compared(found, unit)]
    return Section(title, parts, [method])


def plain_header(key: str) -> tuple[str, str]:
    """In an athlete's words."""
    return _WORDS.get(key, header(key)[0]).capitalize(), header(key)[1]


def distance(metres: float | None, unit: SpeedUnit) -> str:
    return number(metres and metres / 1000 / unit.km, 2)


def split_table(found: splits.Splits, unit: SpeedUnit, heading: Callable[[str], tuple[str, str]]) -> Table:
    """A column that would be empty, or the same throughout, is left out."""
    parts, length, pace = found.parts, unit.length_name, unit.like(pace=True)
    columns: dict[str | tuple[str, str], list[str]] = {}
    if found.by == "speed":
        speed = unit.like(pace=False)
        columns["Speed", speed.name] = [speed.figure(part.speed_kmh) for part in parts]
        columns["Time"] = [_seconds(part.moving_s) for part in parts]
    elif found.by == "time":
        columns["Until"] = [_seconds(part.to_s) for part in parts]
    else:
        marks = [f"{count * found.size / 1000 / unit.km:g}" for count in range(1, len(parts))]
        columns["To", length] = [*marks, distance(sum(part.metres or 0.0 for part in parts), unit)]
        columns["Time"] = [_seconds(part.to_s - part.from_s) for part in parts]
    if found.by != "distance":
        columns["Distance", length] = [distance(p.metres if p.whole_distance else None, unit) for p in parts]
    columns["Pace", pace.name] = [pace.figure(part.speed_kmh) for part in parts]
    if any(round(part.grade_pct or 0.0, 1) for part in parts):
        columns[heading("grade_pct")] = [text("grade_pct", part.grade_pct) for part in parts]
    if _mixed(parts):
        columns["Mostly"] = [_SHORT.get(part.gait or "", part.gait or UNKNOWN) for part in parts]
    for key in (*FORM, "hr_bpm"):
        columns[heading(key)] = [text(key, part.means.get(key)) for part in parts]
    if found.by != "speed":
        for label, key in (("Stopped", "stopped_s"), ("No signal", "missing_s")):
            times_s = [getattr(part, key) for part in parts]
            if max(times_s) >= _LEAST_SHOWN_S:
                columns[label] = [_seconds(each) if each >= _LEAST_SHOWN_S / 2 else "" for each in times_s]
    shown = {label: cells for label, cells in columns.items() if set(cells) != {UNKNOWN}}
    return Table(list(shown), list(zip(*shown.values(), strict=True)))


def split_notes(run: Run, found: splits.Splits) -> Iterator[str]:
    if found.why_not:
        yield f"{found.why_not}, so the splits are by time."
    if any(part.mixed for part in found.parts):
        yield "Cadence and form are those of a split's main gait."
    if any(part.speed_kmh for part in found.parts):
        if any(part.stopped_s + part.missing_s >= _LEAST_SHOWN_S for part in found.parts):
            yield "Pace leaves out the stops, and any time without a speed."
        if any(epoch.gait and epoch.travel and epoch.travel.entered for epoch in run.epochs):
            yield "Distance and pace rest on the speed that was entered."
    if any(epoch.gait and epoch.figures.get("cadence_spm") for epoch in run.epochs) and _cadence_only(run):
        yield "This sensor gave cadence only. Ground contact and bounce need one on the lower back."


def _mixed(parts: Sequence[splits.RunPart]) -> bool:
    return len({part.gait for part in parts} - {None}) > 1 or any(part.mixed for part in parts)


def _cadence_only(run: Run) -> bool:
    return not any(key in epoch.figures for epoch in run.epochs for key in ("contact_s", "oscillation_cm"))


def compared(found: RunChanges, unit: SpeedUnit) -> str:
    """Which two parts of the run."""
    parts = found.parts
    first, grade_pct = parts.early[0], parts.grade_pct
    speed = f"{'an entered ' * first.entered}{unit.figure(parts.speed_kmh)} {unit.name}"
    slope = f" on a grade of {number(grade_pct)} %" if round(grade_pct or 0.0, 1) else ""
    doubt = " The grade was not known, and is taken to be the same." * (grade_pct is None)
    return f"{_when(parts.early)} against {_when(parts.late)}, {first.gait} at {speed}{slope}.{doubt}"


def form_in_words(found: RunChanges) -> str:
    changed = [_moved(one, _WORDS[one.key]) for one in found.changes if one.real]
    held = [_WORDS[one.key] for one in found.changes if not one.real]
    within = f"{listed(held)} showed no clear change." if held else ""
    if not changed:
        return f"Your form held: {within}"
    return f"Late on, at the same speed, your {listed(changed)}. {within.capitalize()}".strip()


def drift_in_words(found: RunChanges) -> str:
    [rate] = found.changes
    if rate.real:
        return f"At a steady speed, your {_moved(rate, 'heart rate')}."
    rates = f"{rate.early:.0f}, then {rate.late:.0f} bpm"
    return f"At a steady speed, your heart rate showed no clear drift: {rates}."


def _moved(one: FigureChange, name: str) -> str:
    values = f"from {text(one.key, one.early)} to {text(one.key, one.late)} {header(one.key)[1]}"
    return f"{name} {'rose' if one.pct > 0 else 'fell'} {values} ({abs(one.pct):.1f} %)"


def _when(part: Sequence[SteadyBlock]) -> str:
    return f"{_seconds(part[0].t_s)}–{_seconds(part[-1].end_s)}"


def _seconds(seconds: float) -> str:
    return clock(round(seconds))
