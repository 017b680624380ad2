"""A recording's report. It shows the stored results, and works none out again."""

from recordings import compare, html
from recordings.digest import Digest
from recordings.reader import Recording
from recordings.report import methods, totals, tracks
from recordings.report.wearer import Wearer, wearers
from recordings.words import Table, date, listed, methods_of
from stream_core.stage import Row

__all__ = ["render"]


def render(recording: Recording) -> str:
    """One self-contained HTML document."""
    digests = [Digest(recording, track) for track in recording.tracks]
    everyone = wearers(digests)
    people = [_person(wearer, recording.duration_s) for wearer in everyone]
    group = compare.across_people(digests) if len(people) > 1 else []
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


def _person(wearer: Wearer, duration_s: float) -> Row:
    compared = compare.within(wearer.digests)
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
