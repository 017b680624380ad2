"""Compares stages, runs and people, within a recording's report or across recordings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from ingest.errors import InputError
from recordings.report import html
from recordings.report import render as render_report
from recordings.report.formatting import listed, merged_notes, started
from recordings.report.html import Section, Table, methods_of
from recordings.report.track_summary import TrackSummary
from recordings.storage.reader import Recording, Track
from stream_core.live_view.clock import clock
from studies.cohort.tables import Spellings
from studies.compare import cohort, day_profiles, devices, marin, provot, runs, whole_runs
from studies.compare.groups import ComparedTrack, Enrolment, by_place
from studies.compare.sites import by_site
from studies.output.findings import Findings
from studies.output.parts import folded, named

_ANALYSIS = ("kinelive", "epoch_s")
_MOST_LISTED = 8
_Track = TypeVar("_Track", bound=TrackSummary)


def render(recordings: Sequence[Recording]) -> str:
    """One self-contained HTML document."""
    return findings(recordings).html


def findings(
    recordings: Sequence[Recording],
    enrolled: Mapping[Recording, Enrolment] | None = None,
    notes: Sequence[str] = (),
    days: Sequence[day_profiles.DayLog] = (),
) -> Findings:
    """`enrolled` has the groups and devices that a study's sheet gives, and `days` its stored days."""
    if not (recordings or days):
        raise InputError("there is nothing to compare: give at least one recording")
    warnings, rows, tracks, spelt = list(notes), [], [], Spellings()
    names = list(_named(recordings))
    copies = _copies(names)
    for name, recording in names:
        warnings += [f"{name}: {warning}" for warning in recording.about.warnings]
        warnings += [
            f"{name}: {track.name} is left out, as “{copies[track]}” holds the same samples."
            for track in recording.tracks
            if track in copies
        ]
        enrolment = (enrolled or {}).get(recording, Enrolment())
        own = [
            ComparedTrack(recording, one, name, enrolment) for one in recording.tracks if one not in copies
        ]
        for track in own:
            track.spelt = spelt(track.who)
        tracks += _unmixed(own, warnings)
        worn = (f"{d.who}: {d.where}" + ", simulated" * d.info.simulated for d in own)
        rows.append([name, started(recording.about), clock(recording.duration_s), "; ".join(worn)])
    if unnamed := [track.info.sensor for track in tracks if track.info.person is None]:
        warnings.append(
            f"No person was entered for {listed(unnamed)}, so each such sensor is assumed to have had one "
            "wearer of its own. If not, re-analyse the recordings with the person's name."
        )
    if len({tuple(track.summary["methods"][key] for key in _ANALYSIS) for track in tracks}) > 1:
        warnings.append("The recordings were analysed by different versions: re-analyse the older ones.")
    devices.keep_apart(tracks)
    # Of a cohort in which nobody came twice, every run would be named as having no match.
    returned = any(len({t.recording_name for t in own}) > 1 for own in by_place(tracks).values())
    earlier = (
        runs.sections(tracks)
        if returned or (len(recordings) > 1 and not any(t.stages for t in tracks))
        else ()
    )
    sites, (whole, of_runs) = by_site(tracks), whole_runs.measure(tracks, warnings)
    found = [*cohort.sections(sites), *earlier, *provot.sections(tracks, whole), *of_runs]
    found += [*marin.sections(sites, full=True), *devices.sections(tracks)]
    found += day_profiles.sections([*days, *day_profiles.of_tracks(tracks, warnings)])
    listing = named("recordings", Table(["Recording", "Started", "Length", "Sensors"], rows, left=(1, 3)))
    document = html.render(
        "compare.html",
        title=f"Comparison of {len(recordings)} recording{'s' * (len(recordings) > 1)}" if rows else "Days",
        simulated=any(track.info.simulated for track in tracks) or any(log.simulated for log in days),
        warnings=merged_notes(warnings),
        recordings=folded("The recordings", listing) if len(rows) > _MOST_LISTED else listing if rows else [],
        sections=found,
        methods=" ".join(methods_of(found)),
    )
    return Findings(
        document, [Section("Recordings", [listing] if rows else []), *found], merged_notes(warnings)
    )


def report(recording: Recording) -> str:
    """One recording's report, with the comparisons that its stages allow."""
    return render_report(recording, _within, _across_people)


def _within(tracks: Sequence[TrackSummary]) -> list[Section]:
    """The comparisons that the stages of one person in one recording allow."""
    tracks = _unmixed(tracks, [])
    return [*provot.sections(tracks), *marin.sections(by_site(tracks))]


def _across_people(tracks: Sequence[TrackSummary]) -> list[Section]:
    """The comparison of one recording's stages, at each site that several people share."""
    return list(marin.sections(by_site(_unmixed(tracks, [])), least_people=2))


def _named(recordings: Sequence[Recording]) -> Iterator[tuple[str, Recording]]:
    """Oldest first, with a number where names are the same."""
    names = [recording.about.name for recording in recordings]
    for place, recording in enumerate(sorted(recordings, key=lambda one: one.about.started_at), 1):
        name = recording.about.name
        yield name + (f" [{place}]" if names.count(name) > 1 else ""), recording


def _copies(named: list[tuple[str, Recording]]) -> dict[Track, str]:
    """Tracks that another recording holds as a whole, with its name. They would pass for repeats."""
    tracks = [(name, track) for name, recording in named for track in recording.tracks]
    holders: dict[object, str] = {}
    copies = {}
    for name, track in sorted(tracks, key=lambda pair: -pair[1].info.duration_s):
        start = next(track.blocks()).acc.tobytes()
        for mark in ((start, track.sensor, round(track.info.started_at)), (start, track.summary["samples"])):
            if (holder := holders.setdefault(mark, name)) != name:
                copies[track] = holder
    return copies


def _unmixed(tracks: Sequence[_Track], warnings: list[str]) -> list[_Track]:
    mixed = [track for track in tracks if track.changed("person") or track.changed("site")]
    reason = "is left out, as its wearer or site changed on the way"
    warnings += [f"{track.recording_name}: {track.info.name} {reason}." for track in mixed]
    return [track for track in tracks if track not in mixed]
