"""Compares stages, runs and people, within a recording's report or across recordings."""

from collections.abc import Iterator, Sequence

from ingest.errors import InputError
from recordings.report import html
from recordings.report import render as render_report
from recordings.report.formatting import date, listed
from recordings.report.html import Section, Table, methods_of
from recordings.report.track_summary import TrackSummary
from recordings.storage.reader import Recording, Track
from stream_core.live_view.clock import clock
from studies.compare import marin, provot, runs

_ANALYSIS = ("kinelive", "epoch_s")


def render(recordings: Sequence[Recording]) -> str:
    """One self-contained HTML document."""
    if not recordings:
        raise InputError("there is nothing to compare: give at least one recording")
    warnings: list[str] = []
    rows, tracks = [], []
    named = list(_named(recordings))
    copies = _copies(named)
    for name, recording in named:
        warnings += [f"{name}: {warning}" for warning in recording.about.warnings]
        warnings += [
            f"{name}: {track.name} is left out, as “{copies[track]}” holds the same samples."
            for track in recording.tracks
            if track in copies
        ]
        own = [TrackSummary(recording, track, name) for track in recording.tracks if track not in copies]
        tracks += _unmixed(own, warnings)
        worn = (f"{d.who}: {d.where}" + ", simulated" * d.info.simulated for d in own)
        rows.append([name, date(recording.about.started_at), clock(recording.duration_s), "; ".join(worn)])
    if unnamed := [track.info.sensor for track in tracks if track.info.person is None]:
        warnings.append(
            f"No person was entered for {listed(unnamed)}, so each such sensor is assumed to have had one "
            "wearer of its own. If not, re-analyse the recordings with the person's name."
        )
    if len({tuple(track.summary["methods"][key] for key in _ANALYSIS) for track in tracks}) > 1:
        warnings.append("The recordings were analysed by different versions: re-analyse the older ones.")
    earlier = runs.sections(tracks) if len(recordings) > 1 else ()
    found = [*earlier, *provot.sections(tracks), *marin.sections(tracks)]
    return html.render(
        "compare.html",
        title=f"Comparison of {len(recordings)} recording{'s' * (len(recordings) > 1)}",
        simulated=any(track.info.simulated for track in tracks),
        warnings=warnings,
        recordings=Table(["Recording", "Started", "Length", "Sensors"], rows, left=(1, 3)),
        sections=found,
        methods=" ".join(methods_of(found)),
    )


def report(recording: Recording) -> str:
    """One recording's report, with the comparisons that its stages allow."""
    return render_report(recording, _within, _across_people)


def _within(tracks: Sequence[TrackSummary]) -> list[Section]:
    """The comparisons that the stages of one person in one recording allow."""
    tracks = _unmixed(tracks, [])
    return [*provot.sections(tracks), *marin.sections(tracks)]


def _across_people(tracks: Sequence[TrackSummary]) -> list[Section]:
    """The comparison of one recording's stages, at each site that several people share."""
    return list(marin.sections(_unmixed(tracks, []), least_people=2))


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


def _unmixed(tracks: Sequence[TrackSummary], warnings: list[str]) -> list[TrackSummary]:
    mixed = [track for track in tracks if track.changed("person") or track.changed("site")]
    reason = "is left out, as its wearer or site changed on the way"
    warnings += [f"{track.recording_name}: {track.info.name} {reason}." for track in mixed]
    return [track for track in tracks if track not in mixed]
