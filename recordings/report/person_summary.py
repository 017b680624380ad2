"""Groups a recording's tracks by person, so that each person's time counts once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Literal

from ingest.settings import ASSUMED
from recordings.report.formatting import listed
from recordings.report.track_summary import TrackSummary
from stream_core.live_view import people
from stream_core.live_view.clock import clock
from stream_core.results import Status

_SEXES = {"f": "female", "m": "male"}
_SLACK_S = 10.0  # two sensors never start and stop quite together
_BODY = {"mass_kg": ("mass", "kg"), "height_cm": ("height", "cm"), "age_y": ("age", "years")}


class PersonSummary:
    """One person's tracks. `counted` has those that make up the totals, one sensor at a time."""

    def __init__(self, tracks: Sequence[TrackSummary]) -> None:
        self.tracks, self.name = tracks, tracks[0].who
        self.simulated = any(track.info.simulated for track in tracks)
        self.counted = _counted(tracks)

    def total(self, key: str) -> float | None:
        known = [value for track in self.counted if (value := track.total(key)) is not None]
        return sum(known) if known else None

    def having(self, seen: str) -> list[TrackSummary]:
        """The tracks in which a field or a flag was seen, one sensor at a time."""
        tracks = [track for track in self.tracks if any(seen in period.seen for period in track.periods)]
        return _counted(tracks)

    def minutes(self, key: Literal["class_min", "activity_min", "mvpa_bout_min"]) -> dict[str, float]:
        """A total that is divided by class, activity or length of bout. What is unknown is left out."""
        sums: Counter[str] = Counter()
        for track in self.counted:
            sums.update({name: value for name, value in track.summary[key].items() if value is not None})
        return dict(sums)

    def body(self) -> list[tuple[str, str, bool]]:
        """The name of each item of body data, each value that it had in the totals, and if it was assumed."""
        states = [period.methods for track in self.counted for period in track.periods]
        found = []
        for key, state in product((*_BODY, "sex"), states or [self.counted[-1].summary["methods"]]):
            (name, unit), given = _BODY.get(key, (key, "")), (state["assumed"] | state["settings"])[key]
            found.append((name, f"{given:g} {unit}" if unit else _SEXES[given], key in state["assumed"]))
        return list(dict.fromkeys(found))

    def place(self, track: TrackSummary) -> str:
        shared = sum(other.where == track.where for other in self.tracks) > 1
        return track.where + f" ({track.info.name})" * shared

    def warnings(self) -> Iterator[str]:
        for track in self.tracks:
            name = track.info.name
            if track.changed("person"):
                names = listed(filter(None, (p.methods["settings"].get("person") for p in track.periods)))
                yield f"{name} was worn by {names} without a new start, so its totals mix them."
            if len({p.methods["settings"].get("site", ASSUMED["site"]) for p in track.periods}) > 1:
                yield f"The site of {name} changed on the way. The last is listed: re-analyse to fix it."
            if not track.periods:
                yield f"{name} holds less than one epoch, which is too little for results."
            left_out_s = track.info.duration_s - _overlap_s([track], self.counted)
            if track not in self.counted and left_out_s > _SLACK_S:
                yield f"The totals omit {clock(left_out_s)} in which {name} ran without the counted sensor."
        items = [item for item, *_ in self.body()]
        if changed := [item for item in items if items.count(item) > 1]:
            yield f"More than one {listed(changed)} went into the totals. Re-analyse to use one throughout."


def by_person(tracks: Iterable[TrackSummary]) -> list[PersonSummary]:
    grouped: defaultdict[tuple[bool, str], list[TrackSummary]] = defaultdict(list)
    for track in tracks:
        grouped[track.info.person is None, track.who].append(track)
    return [PersonSummary(grouped[key]) for key in sorted(grouped)]


def _counted(tracks: Sequence[TrackSummary]) -> list[TrackSummary]:
    """The lead sensor's tracks, chosen as they are live, and then any sensor that took over from it."""
    left: defaultdict[str, list[TrackSummary]] = defaultdict(list)
    for track in tracks:
        left[track.info.sensor].append(track)
    counted: list[TrackSummary] = []
    while left:
        statuses = [_status(sensor, own) for sensor, own in left.items()]
        people.mark_leads(statuses)
        lead = left.pop(statuses[0]["lead"])
        length_s = sum(track.info.duration_s for track in lead)
        if not counted or _overlap_s(lead, counted) < min(_SLACK_S, length_s / 10):
            counted += lead
    return sorted(counted, key=lambda track: track.offset_s)


def _status(sensor: str, tracks: list[TrackSummary]) -> Status:
    minutes = sum(value or 0.0 for track in tracks for value in track.summary["class_min"].values())
    site = {} if tracks[-1].info.site is None else {"site": tracks[-1].info.site}
    return {"sensor": sensor, "settings": {"person": "one", **site}, "class_min": {"all": minutes}}


def _overlap_s(some: Sequence[TrackSummary], others: Sequence[TrackSummary]) -> float:
    return sum(max(min(a.end_s, b.end_s) - max(a.offset_s, b.offset_s), 0.0) for a in some for b in others)
