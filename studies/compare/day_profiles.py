"""SVELTE's profile of a day: what a person did when, by the clock on their wall."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import cycle
from typing import NamedTuple

from recordings.report import charts
from recordings.report.formatting import short_list
from recordings.report.html import Part, Section, Table
from recordings.report.person_sections import ACTIVITY_COLOURS
from stream_core.quality import late_non_wear
from studies.cohort.local_time import LocalTime
from studies.cohort.outcome import KINDS, TrackOutcome
from studies.compare.groups import ComparedTrack
from studies.output.cells import number
from studies.output.parts import folded, named, only_in_files

MIN_PROFILE_S = 3600
_NOT_WORN, _UNKNOWN = "not worn", "unknown"
_METHOD = (
    "A day's profile gave each epoch's recognised activity by local time. An epoch counted where it began."
)


class DayLog(NamedTuple):
    """One sensor's epochs: each one's local start, its seconds with samples, and its activity."""

    person: str
    where: str
    epoch_s: int
    epochs: Iterable[tuple[float, datetime, float, str]]  # after a time that never repeats
    simulated: bool = False


def of_tracks(tracks: Sequence[ComparedTrack], notes: list[str]) -> list[DayLog]:
    long = [track for track in tracks if track.days and track.covered_s >= MIN_PROFILE_S]
    dated = [track for track in long if next(track.track.rows("epoch")).get("time")]
    if undated := [track.recording_name for track in long if track not in dated]:
        notes.append(f"No day profile, as no clock gives a date: {short_list(undated)}.")
    return [DayLog(track.who, track.where, track.epoch_s, _recorded(track)) for track in dated]


def _recorded(track: ComparedTrack) -> Iterator[tuple[float, datetime, float, str]]:
    for row in late_non_wear.corrected(track.track.rows("epoch")):
        if text := row.get("time"):
            moment = datetime.fromisoformat(text)
            if moment.tzinfo and not moment.utcoffset() and not track.timezone:  # UTC names no wall
                moment = moment.astimezone()
            label = _NOT_WORN if "non_wear" in row["flags"] else row["activity"] or _UNKNOWN
            yield moment.timestamp(), moment.replace(tzinfo=None), row["covered_s"], label


def of_outcome(outcome: TrackOutcome, where: str, zone: str | None, epoch_s: int) -> DayLog:
    """From what `kinelive study` has kept, so that days of samples need not be read again."""

    def epochs() -> Iterator[tuple[float, datetime, float, str]]:
        clock, labels = LocalTime(zone, outcome.offsets), (_UNKNOWN, *outcome.activities)
        for t_s, covered_s, kind, at in outcome.epoch_table[
            ["t_s", "covered_s", "kind", "activity"]
        ].tolist():
            label = _NOT_WORN if KINDS[int(kind)] == "non_wear" else labels[int(at)]
            yield t_s, clock.local(t_s), covered_s, label

    return DayLog(
        outcome.person, where, epoch_s, epochs(), "simulated" in outcome.summary["methods"]["settings"]
    )


def sections(logs: Sequence[DayLog]) -> Iterator[Section]:
    places, parts = defaultdict(list), list[Part]()
    for log in logs:
        places[log.person, log.where].append(log)
    for (person, where), own in places.items():
        shown = _profile(person, where, own)
        parts += shown if len(places) == 1 else [folded(f"{person}, {where}", *shown)]
    if parts:
        yield Section("Day profiles", parts, [_METHOD])


def _profile(person: str, where: str, logs: Sequence[DayLog]) -> list[Part]:
    seconds, until_s = defaultdict[tuple[str, int, str], float](float), 0.0
    drawn = defaultdict[tuple[str, int, int], Counter[str]](Counter)  # by day, minute and minutes long
    every = sorted((*epoch, log.epoch_s) for log in logs for epoch in log.epochs)
    for t_s, moment, covered_s, label, epoch_s in every:
        if t_s >= until_s - epoch_s / 2:  # or else another file has that time
            until_s, day = t_s + epoch_s, moment.date().isoformat()
            drawn[day, 60 * moment.hour + moment.minute, math.ceil(epoch_s / 60)][label] += 1
            seconds[day, moment.hour, label] += covered_s
    days = defaultdict[str, list[charts.Stretch]](list)
    for (day, minute, length), labels in drawn.items():
        days[day].append((minute / 60, min((minute + length) / 60, 24), labels.most_common(1)[0][0]))
    seen = dict.fromkeys(label for *_, label in seconds)
    known = ACTIVITY_COLOURS | {_NOT_WORN: "#f5ecd0", _UNKNOWN: "#f3f4f6"}
    colours = {label: fill for label, fill in known.items() if label in seen}
    spare = cycle([fill for fill in charts.COLOURS if fill not in colours.values()])
    colours |= {label: next(spare) for label in seen if label not in colours}

    def minutes(day: str, hours: Iterable[int]) -> list[str]:
        return [number(sum(seconds.get((day, hour, label), 0) for hour in hours) / 60) for label in colours]

    head, about = [(label, "min") for label in colours], {"person": person, "site": where}
    by_day = Table(["Date", *head], [[day, *minutes(day, range(24))] for day in days], "Each day")
    hourly = [[day, hour, *minutes(day, [hour])] for day, hour in dict.fromkeys(key[:2] for key in seconds)]
    by_hour = Table(["Date", "Hour", *head], hourly, "Each hour", (1,))
    return [
        charts.day_ribbons(f"{person}, {where}: each minute's main activity", days, colours),
        named("day_activities", by_day, "activity", **about),
        only_in_files(named("day_profiles", by_hour, "activity", **about)),
    ]
