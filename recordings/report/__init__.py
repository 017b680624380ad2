"""A recording's report. It shows the stored results, and works none out again."""

from collections.abc import Callable, Sequence

from recordings.report import html, methods, totals, tracks
from recordings.report.formatting import Section, Table, date, listed, methods_of
from recordings.report.track_summary import TrackSummary
from recordings.report.wearer import PersonTracks, wearers
from recordings.storage.reader import Recording
from stream_core.processor import Row

Compare = Callable[[Sequence[TrackSummary]], list[Section]]


def render(recording: Recording, within: Compare, across_people: Compare) -> str:
    """One self-contained HTML document, with the comparisons that `studies.compare.report` supplies."""
    digests = [TrackSummary(recording, track) for track in recording.tracks]
    everyone = wearers(digests)
    people = [_person(wearer, recording.duration_s, within(wearer.digests)) for wearer in everyone]
    group = across_people(digests) if len(people) > 1 else []
    head = [(label, unit) for label, _, unit in people[0]["figures"]] if people else []
    rows = [[person["name"], *(value for _, value, _ in person["figures"])] for person in people]
    return (
        html.environment()
        .get_template("report.html")
        .render(
            title=recording.about.name,
            about=recording.about,
            started=date(recording.about.started_at),
            duration_s=recording.duration_s,
            overview=Table(["Person", *head], rows),
            people=people,
            group=group,
            group_methods=" ".join(methods_of(group)),
        )
    )


def _person(wearer: PersonTracks, duration_s: float, compared: list[Section]) -> Row:
    return {
        "name": wearer.name,
        "simulated": wearer.simulated,
        "body": methods.body(wearer),
        "sites": listed(digest.where for digest in wearer.digests),
        "warnings": list(wearer.warnings()),
        "figures": totals.figures(wearer),
        "sections": [*totals.sections(wearer, duration_s), *tracks.sections(wearer), *compared],
        "methods": methods.paragraph(wearer, methods_of(compared)),
    }
