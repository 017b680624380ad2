"""Provot's signal indicators over each whole run, with a person's sensors aligned to each other."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import SITES
from recordings.explore import offsets
from recordings.report import charts
from recordings.report.formatting import header
from recordings.report.html import Part, Section, Table
from recordings.report.track_summary import steady_gait
from stream_core.fields import value
from stream_core.gait.indicators import Indicators
from stream_core.metrics.magnitude import magnitude
from stream_core.processor import Row, Span
from stream_core.processors import FLAGS
from stream_core.quality.calibration import corrected
from stream_core.results import StageRow
from studies.compare.groups import ComparedTrack
from studies.compare.runs import MIN_RUN_S
from studies.output.cells import number, text
from studies.output.parts import folded, named

KEYS = ("rms_ms2", "kurtosis", "spectral_energy", "median_freq_hz")
_LONGEST_S = 3600  # which bounds the memory. Nobody keeps one pace for longer
_AROUND_S = 300  # read around the runs to align them
_WHOLE = "RMS, kurtosis, total energy and median frequency were also computed once over each whole run."
_ALIGNED = (
    "A person's sensors were aligned by cross-correlating their movement in each second, and the runs of "
    "the uppermost were then cut from all at the same moments."
)


class WholeRun(NamedTuple):
    """An unbroken stretch of steady steps, in its track's own time."""

    name: str
    from_s: float
    to_s: float
    stage: StageRow | None


class Indicated(NamedTuple):
    """A run's indicators, or why it has none."""

    track: ComparedTrack
    run: WholeRun
    values: Row
    remark: str


def measure(tracks: Sequence[ComparedTrack], notes: list[str]) -> tuple[list[Indicated], list[Section]]:
    found, sections = list[Indicated](), []
    for worn in _sessions(tracks):
        lead, runs, parts, methods = worn[0], {track: _runs(track) for track in worn}, list[Part](), [_WHOLE]
        if len(worn) > 1:
            parts, aligned = _align(worn, runs, notes)
            methods += [_ALIGNED] * aligned
        own = [_indicated(track, run) for track in worn for run in runs[track]]
        rows = [
            [
                run.name,
                track.where,
                number(run.from_s),
                number(run.to_s - run.from_s, 0),
                *(text(key, values.get(key), 1) for key in KEYS),
                remark,
            ]
            for track, run, values, remark in own
        ]
        head: list[str | tuple[str, str]] = ["Run", "Site", ("From", "s"), ("Length", "s")]
        table = Table([*head, *map(header, KEYS), "Remark"], rows, "Over each whole run", (1, len(head) + 4))
        parts.append(named("whole_runs", table, person=lead.who, recording=lead.recording_name))
        sections.append(Section(f"{lead.who}, {lead.recording_name}", parts, methods))
        found += own
    if not sections:
        return [], []
    shown, whose = sections[0].parts, f": {sections[0].title}"
    if len(sections) > 1:
        each_one = (folded(each.title, *each.parts) for each in sections)
        shown, whose = [folded(f"Signal indicators of {len(sections)} sessions", *each_one)], ""
    return found, [Section(f"Whole runs{whose}", shown, [one for each in sections for one in each.methods])]


def _sessions(tracks: Sequence[ComparedTrack]) -> list[list[ComparedTrack]]:
    """The sensors that were worn together, from the trunk down. The first is one that has runs."""
    found: list[list[ComparedTrack]] = []
    for track in sorted(
        tracks, key=lambda one: (not _runs(one), SITES.index(one.history.at(0).known("site")))
    ):
        if (worn := next((each for each in found if all(map(track.worn_with, each))), None)) is None:
            found.append(worn := [])
        worn.append(track)
    return sorted((worn for worn in found if _runs(worn[0])), key=lambda worn: tracks.index(worn[0]))


def _runs(track: ComparedTrack) -> list[WholeRun]:
    """The longest counted stretch of each stepping stage. Without stages, each stretch of running."""
    if track.stages:
        staged = [
            (row, max(row["counted"], key=lambda ends: ends[1] - ends[0])) for row in track.counted_stages
        ]
        return [WholeRun(row["name"], start, end, row) for row, (start, end) in staged if steady_gait(row)]
    epochs = enumerate(zip(track.timeline["t_s"], track.timeline["gait"], strict=True))
    running = [(round(t_s / track.epoch_s) - at, t_s, gait) for at, (t_s, gait) in epochs]
    stretches = (
        list(same) for (_, gait), same in groupby(running, lambda one: one[::2]) if gait == "running"
    )
    ends = [(same[0][1], same[-1][1] + track.epoch_s) for same in stretches]
    long = [(start, end) for start, end in ends if end - start >= MIN_RUN_S]
    return [WholeRun(f"Run {count}", start, end, None) for count, (start, end) in enumerate(long, 1)]


def _blocks(track: ComparedTrack, from_s: float, to_s: float) -> Iterator[Block]:
    """Those that reach into a stretch."""
    return takewhile(lambda block: block.t < to_s, track.track.blocks(from_s))


def _times(block: Block) -> Floats:
    return block.t + np.arange(len(block)) / block.fs_hz


def _indicated(track: ComparedTrack, run: WholeRun) -> Indicated:
    if (length_s := run.to_s - run.from_s) > _LONGEST_S:
        return Indicated(track, run, {}, "It is over an hour long.")
    settings, indicators = track.history.at(run.from_s), Indicators(length_s + _AROUND_S)
    count, last = 0, None
    for block in _blocks(track, run.from_s, run.to_s):
        follows = last and last.fs_hz == block.fs_hz and abs(block.t - last.end) < 0.5 / block.fs_hz
        channels, t_s = {"acc": corrected(block.acc, settings.calibration), "raw": block.acc}, _times(block)
        indicators.update(Block(block.t, block.fs_hz, channels, t_s=t_s, offset=int(bool(follows))), settings)
        count, last = count + int(((t_s >= run.from_s) & (t_s < run.to_s)).sum()), block
    if last is None or not count:
        return Indicated(track, run, {}, "It has no samples.")
    reading = indicators.get(Span(run.from_s, run.to_s, count / last.fs_hz, last.fs_hz, settings))  # type: ignore[arg-type]
    # What the stage's epochs withheld, as for a wrong unit, a whole run cannot support either.
    kept = {key: given for key, given in reading.values.items() if not run.stage or value(run.stage, key)}
    return Indicated(track, run, kept, " ".join(FLAGS[flag] for flag in reading.flags))


def _movement(track: ComparedTrack, from_s: float, to_s: float) -> tuple[int, Floats]:
    """The MAD of each second around a stretch, in mg."""
    if not (blocks := list(_blocks(track, from_s - _AROUND_S, min(to_s + _AROUND_S, from_s + _LONGEST_S)))):
        return 0, np.zeros(1)
    t_s, r = np.concatenate([(_times(block), magnitude(block.acc)) for block in blocks], axis=1)
    first_s, means = offsets.each_second(t_s, r, 1.5)
    return offsets.each_second(t_s, 1000 * abs(r - means[np.floor(t_s).astype(int) - first_s]), 1.5)


def _namesake(stage: StageRow | None, lead: ComparedTrack, track: ComparedTrack) -> StageRow | None:
    """The other sensor's row of the same stage."""
    if stage is None:
        return None
    ours, theirs = ([row for row in each.stages if row["name"] == stage["name"]] for each in (lead, track))
    return theirs[ours.index(stage)] if len(ours) == len(theirs) else None


def _align(
    worn: Sequence[ComparedTrack], runs: dict[ComparedTrack, list[WholeRun]], notes: list[str]
) -> tuple[list[Part], bool]:
    """Puts the first sensor's runs in the place of the others' own, where the signals leave no doubt."""
    (lead, *others), rows = worn, []
    from_s, to_s = runs[lead][0].from_s, runs[lead][-1].to_s
    lines = [_line(lead, leading := _movement(lead, from_s, to_s), 0.0)]
    for track in others:
        pairs = [(run, _namesake(run.stage, lead, track)) for run in runs[lead]]
        by_stages = (run.stage["t_s"] - own["t_s"] for run, own in pairs if run.stage and own)
        expected_s = round(next(by_stages, track.info.started_at - lead.info.started_at), 3)
        movement = _movement(track, from_s - expected_s, to_s - expected_s)
        zero_s, margin_s, correlation, doubt = offsets.suggest(leading, movement, offsets.MOTION)
        off_s = math.inf if zero_s is None else round(zero_s - expected_s, 1)
        if abs(off_s) <= margin_s:  # the clocks are finer than the signals can tell
            verdict, zero_s = f"in line, to {margin_s:g} s", expected_s
        elif doubt or zero_s is None:
            rows.append([track.where, number(None), number(None), f"left as it is: {doubt}"])
            continue
        else:
            verdict = "out of line, and moved for the whole runs alone: correct the times of its stages"
            notes.append(
                f"{track.recording_name}: {track.who}'s sensor on the {track.where} "
                f"shows each movement {abs(off_s):g} s {'early' if off_s > 0 else 'late'}. "
                "Only the whole runs allow for that."
            )
        lines.append(_line(track, movement, zero_s))
        runs[track] = [WholeRun(run.name, run.from_s - zero_s, run.to_s - zero_s, own) for run, own in pairs]
        rows.append([track.where, number(off_s), number(correlation, 2), verdict])
    head: list[str | tuple[str, str]] = ["Sensor", ("Early by", "s"), "Correlation", "Result"]
    table = Table(head, rows, f"Against the sensor on the {lead.where}", (3,))
    parts: list[Part] = [named("alignment", table, person=lead.who, recording=lead.recording_name)]
    if len(lines) > 1:
        title = f"{lead.who}'s sensors, aligned"
        parts.append(charts.lines(title, lines, "Time", "MAD, mg", (charts.WIDE, 160), epoch_s=1))
    return parts, len(lines) > 1


def _line(track: ComparedTrack, movement: tuple[int, Floats], zero_s: float) -> charts.Line:
    first_s, values = movement
    return charts.Line(track.where, zero_s + first_s + np.arange(len(values), dtype=float), values)
