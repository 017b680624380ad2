"""The methods that a study used, as text for a paper."""

from collections import defaultdict
from collections.abc import Sequence

from ingest.settings import ASSUMED, SITE_NAMES
from recordings.report import methods
from recordings.report.formatting import listed, short_list
from recordings.report.track_summary import MethodsPeriod
from stream_core.processor import Row
from studies.cohort.options import StudyOptions
from studies.cohort.wearer import WornTrack

_ASSUMPTIONS = {
    "site": "The sensor was assumed to be on the {}.",
    "mass_kg": "Body mass was assumed to be {:g} kg.",
    "height_cm": "Height was assumed to be {:g} cm.",
    "age_y": "Age was assumed to be {:g} years.",
    "sex": "The wearer was assumed to be female.",
    "grade_pct": "The ground was assumed to be level.",
}


def methods_text(
    tracks: Sequence[WornTrack], days: Sequence[Row], options: StudyOptions, notes: Sequence[str]
) -> str:
    """Markdown. A method that only some files had says which."""
    parts = ["# Methods"]
    for site in dict.fromkeys(track.outcome.site for track in tracks):
        own = [track for track in tracks if track.outcome.site == site]
        parts += [f"## {SITE_NAMES.get(site, site).capitalize()}", _site(own, options)]
    if any(track.outcome.stages for track in tracks):
        parts += ["## Stages", "A stage's figures came from the whole epochs between its trims."]
    if days:
        parts += ["## Days", _days(tracks, days, options)]
    if notes:
        parts += ["## Notes", "\n".join(f"- {note}" for note in notes)]
    return "\n\n".join(parts) + "\n"


def _site(tracks: Sequence[WornTrack], options: StudyOptions) -> str:
    summaries = [track.outcome.summary for track in tracks]
    people, files = {track.outcome.person for track in tracks}, {track.row.file for track in tracks}
    rates = listed(f"{rate:g}" for rate in sorted({float(f"{one['fs_hz']:.4g}") for one in summaries}))
    said: defaultdict[str, list[str]] = defaultdict(list)
    for row, outcome in tracks:
        used = outcome.summary["methods"]
        texts = methods.sentences(MethodsPeriod(0.0, used, set(outcome.seen)))
        texts += [_assumption(key) for key in outcome.summary["assumed"]]
        texts += ["The samples were simulated, not measured."] * bool(used["settings"].get("simulated"))
        for text in texts:
            said[text].append(row.file)
    head = (
        f"Triaxial acceleration ({rates} Hz; people: {len(people)}, files: {len(files)}) was analysed with "
        f"Kinelive {summaries[0]['methods']['kinelive']} in epochs of {options.epoch_s} s."
    )
    common = [text for text, where in said.items() if set(where) == files]
    others = [f"- In {short_list(where)}: {text}" for text, where in said.items() if set(where) != files]
    return "\n\n".join(filter(None, [" ".join([head, *common]), "\n".join(others)]))


def _assumption(key: str) -> str:
    """
    >>> _assumption("mass_kg")
    'Body mass was assumed to be 70 kg.'
    """
    return _ASSUMPTIONS.get(key, key + " was assumed.").format(ASSUMED.get(key))


def _days(tracks: Sequence[WornTrack], days: Sequence[Row], options: StudyOptions) -> str:
    sources = {source for day in days for source in (day["sleep_from"] or "").split()}
    hours = short_list(track.row.sleep_window for track in tracks if track.row.sleep_window)
    window = ["each person's diary"] * ("diary" in sources) + [f"fixed hours ({hours})"] * (
        "fixed" in sources
    )
    aside = ", that time aside" * bool(window)
    return " ".join(
        [
            f"Days ran from midnight to midnight, by {listed(day['dates_by'] for day in days)}.",
            "Time that was in several files of one person and site counted once.",
            f"Sedentary time in a sleep window, from {' or else '.join(window)}, was counted apart."
            if window
            else "There was no sleep window, so a night with the sensor on counted as sedentary time.",
            f"A day was valid with at least {options.valid_hours:g} h of wear{aside}.",
            f"A person's means were taken over valid days, if there were at least {options.valid_days}.",
        ]
    )
