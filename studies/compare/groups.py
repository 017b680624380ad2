"""Which tracks may be compared with each other."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from recordings.report.formatting import listed
from recordings.report.track_summary import TrackSummary


class NamedTrack(NamedTuple):
    """A track, and the name of its recording, which no other recording in the comparison has."""

    recording: str
    digest: TrackSummary


def by_place(sources: Sequence[NamedTrack]) -> dict[tuple[str, str], list[NamedTrack]]:
    """By wearer and site. Simulated data stays apart, and so do two sensors worn on one site together."""
    sensors = defaultdict(set)
    for recording, digest in sources:
        sensors[recording, digest.who, digest.where].add(digest.info.sensor)
    doubled = {(who, where) for (_, who, where), worn in sensors.items() if len(worn) > 1}
    places = defaultdict(list)
    for source in sources:
        digest = source.digest
        where = digest.where + (f", {digest.info.sensor}" if (digest.who, digest.where) in doubled else "")
        places[digest.who, where + (", simulated" if digest.info.simulated else "")].append(source)
    return places


def cautions(sources: Iterable[NamedTrack]) -> list[str]:
    """What differs between one wearer's tracks, or is assumed, and could pass for a change in the wearer."""
    digests, notes = [source.digest for source in sources], []
    if len(rates := {f"{digest.summary['fs_hz']:.0f}": None for digest in digests}) > 1:
        notes.append(
            f"The sample rates differ ({listed(rates)} Hz), which shifts timings and kurtosis a little."
        )
    settings = [period.methods["settings"] for digest in digests for period in digest.periods]
    for key, name, effect in (("mass_kg", "mass", "stiffness"), ("height_cm", "height", "leg stiffness")):
        if len(values := {given.get(key) for given in settings}) > 1:
            notes.append(f"The body {name} is not the same throughout, which changes {effect}.")
        if None in values:
            notes.append(f"The body {name} is assumed, and {effect} rests on it.")
    return notes
