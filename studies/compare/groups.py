"""Which tracks may be compared with each other."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from recordings.report.formatting import listed
from recordings.report.track_summary import TrackSummary
from recordings.storage.reader import Recording, Track
from studies.cohort.tracks import SettingsHistory, has_clock

_Track = TypeVar("_Track", bound=TrackSummary)


class Enrolment(NamedTuple):
    """What a study's sheet says of a recording, beyond its settings."""

    group: str | None = None
    device: str | None = None
    timezone: str | None = None
    days: bool = True  # whether its day profiles are still to be made


class ComparedTrack(TrackSummary):
    """A track in `compare`, whose recording stays open for its samples."""

    def __init__(self, recording: Recording, track: Track, name: str, enrolment: Enrolment) -> None:
        super().__init__(recording, track, name)
        self.track, self.history, self.group = track, SettingsHistory(track), enrolment.group
        self.device = enrolment.device or self.history.at(0).brand
        self.timezone, self.days = enrolment.timezone, enrolment.days
        self.by_device = False  # its site has several, which stay apart
        self.spelt: str | None = None  # the wearer's name, as the first recording has it

    @property
    def who(self) -> str:
        return self.spelt or super().who

    @property
    def site_name(self) -> str:
        return super().where

    @property
    def where(self) -> str:
        return self.site_name + f", {self.device}" * self.by_device

    def worn_with(self, other: "ComparedTrack") -> bool:
        """Whether one person wore both at once. Of files without a clock, their stages or lengths tell."""
        if self is other or (self.who, self.info.simulated) != (other.who, other.info.simulated):
            return False
        shorter_s, longer_s = sorted((self.info.duration_s, other.info.duration_s))
        if self.recording_name == other.recording_name or (has_clock(self.about) and has_clock(other.about)):
            ends = [
                (each.info.started_at, each.info.started_at + each.info.duration_s) for each in (self, other)
            ]
            return min(end for _, end in ends) - max(start for start, _ in ends) > shorter_s / 2
        if self.group != other.group or (self.site_name, self.device) == (other.site_name, other.device):
            return False
        mine, theirs = ([stage["name"] for stage in each.counted_stages] for each in (self, other))
        return mine == theirs if mine or theirs else shorter_s > 0.9 * longer_s


def by_place(tracks: Sequence[_Track]) -> dict[tuple[str, str], list[_Track]]:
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
