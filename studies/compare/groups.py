"""Which tracks may be compared with each other."""

from collections import defaultdict
from collections.abc import Sequence

from recordings.report.formatting import listed
from recordings.report.track_summary import TrackSummary


def by_place(tracks: Sequence[TrackSummary]) -> dict[tuple[str, str], list[TrackSummary]]:
    """By wearer and site. Simulated data stays apart, and so do two sensors worn on one site together."""
    sensors, places = defaultdict(set), defaultdict(list)
    for track in tracks:
        sensors[track.recording_name, track.who, track.where].add(track.info.sensor)
    doubled = {(who, where) for (_, who, where), worn in sensors.items() if len(worn) > 1}
    for track in tracks:
        where = track.where + f", {track.info.sensor}" * ((track.who, track.where) in doubled)
        places[track.who, where + ", simulated" * track.info.simulated].append(track)
    return places


def cautions(tracks: Sequence[TrackSummary]) -> list[str]:
    """What differs between one wearer's tracks, or is assumed, and could pass for a change in the wearer."""
    notes = []
    if len(rates := {f"{track.summary['fs_hz']:.0f}": None for track in tracks}) > 1:
        notes.append(f"Sample rates differ ({listed(rates)} Hz), which shifts timings and kurtosis a little.")
    settings = [period.methods["settings"] for track in tracks for period in track.periods]
    for key, name, effect in (("mass_kg", "mass", "stiffness"), ("height_cm", "height", "leg stiffness")):
        if len(values := {given.get(key) for given in settings}) > 1:
            notes.append(f"The body {name} is not the same throughout, which changes {effect}.")
        if None in values:
            notes.append(f"The body {name} is assumed, and {effect} rests on it.")
    return notes
