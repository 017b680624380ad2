"""A recording's report. It shows the stored results, and works none out again."""

from collections.abc import Callable, Sequence

from recordings.report import channel_sections, html, methods, person_sections, run_sections, track_sections
from recordings.report.formatting import listed, started
from recordings.report.html import Section, Table, methods_of
from recordings.report.person_summary import PersonSummary, by_person
from recordings.report.track_summary import TrackSummary
from recordings.runs.recorded import runs_of
from recordings.runs.run import Run
from recordings.storage.reader import Recording
from stream_core.live_view.clock import clock
from stream_core.processor import Row

Compare = Callable[[Sequence[TrackSummary]], list[Section]]


def render(recording: Recording, within: Compare, across_people: Compare) -> str:
    """One self-contained HTML document, with the comparisons that `studies.compare.report` supplies."""
    tracks, duration_s = [TrackSummary(recording, track) for track in recording.tracks], recording.duration_s
    runs = {run.person: run for run in runs_of(recording)}
    people = [_person(one, runs.get(one.name), duration_s, within(one.tracks)) for one in by_person(tracks)]
    group = across_people(tracks) if len(people) > 1 else []
    head = [(label, unit) for label, _, unit in people[0]["figures"]] if people else []
    rows = [[person["name"], *(value for _, value, _ in person["figures"])] for person in people]
    return html.render(
        "report.html",
        title=recording.about.name,
        about=recording.about,
        when=f"{started(recording.about)} · {clock(duration_s)} long",
        overview=Table(["Person", *head], rows),
        people=people,
        group=group,
        group_methods=" ".join(methods_of(group)),
    )


def _person(person: PersonSummary, run: Run | None, duration_s: float, compared: list[Section]) -> Row:
    own = [*person_sections.sections(person, duration_s), *channel_sections.sections(person, duration_s)]
    after_run = list(run_sections.sections(run)) if run else []
    own += [*after_run, *track_sections.sections(person)]
    return {
        "name": person.name,
        "simulated": person.simulated,
        "body": person.body(),
        "sites": listed(track.where for track in person.tracks),
        "warnings": list(person.warnings()),
        "figures": person_sections.figures(person),
        "sections": [*own, *compared],
        "methods": methods.paragraph(person, methods_of([*after_run, *compared])),
    }
