"""One person's tracks, and those of them that count towards the person's totals."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from ingest.settings import ASSUMED
from recordings.report.formatting import listed
from recordings.report.track_summary import TrackSummary
from stream_core.live_view import people
from stream_core.live_view.clock import clock
from stream_core.results import Status

_SLACK_S = 10.0  # two sensors never start and stop quite together
_BODY = {"mass_kg": "mass", "height_cm": "height", "age_y": "age", "sex": "sex"}


class PersonTracks:
    def __init__(self, digests: Sequence[TrackSummary]) -> None:
        self.digests, self.name = digests, digests[0].who
        self.simulated = any(digest.info.simulated for digest in digests)
        self.counted = _counted(digests)

    def total(self, key: str) -> float | None:
        known = [value for digest in self.counted if (value := digest.total(key)) is not None]
        return sum(known) if known else None

    def minutes(self, key: str) -> dict[str, float]:
        """A total that is divided by class, activity or length of bout. What is unknown is left out."""
        sums: Counter[str] = Counter()
        for digest in self.counted:
            sums.update({name: value for name, value in digest.summary[key].items() if value is not None})
        return dict(sums)

    def body(self, key: str) -> list[tuple[float | str, bool]]:
        """Each value that a setting had in the totals, and whether it was assumed."""
        states = [period.methods for digest in self.counted for period in digest.periods]
        states = states or [self.counted[-1].summary["methods"]]
        found = ((state["assumed"] | state["settings"])[key] for state in states)
        return list(dict.fromkeys(zip(found, (key in state["assumed"] for state in states), strict=True)))

    def title(self, digest: TrackSummary) -> str:
        """What a heading adds to tell one of several tracks from the others."""
        return f": {self.place(digest)}" if len(self.digests) > 1 else ""

    def place(self, digest: TrackSummary) -> str:
        shared = sum(other.where == digest.where for other in self.digests) > 1
        return digest.where + f" ({digest.info.name})" * shared

    def warnings(self) -> Iterator[str]:
        for digest in self.digests:
            name = digest.info.name
            if digest.changed("person"):
                names = listed(filter(None, (p.methods["settings"].get("person") for p in digest.periods)))
                yield f"{name} was worn by {names} without a new start, so its totals mix them."
            if len({p.methods["settings"].get("site", ASSUMED["site"]) for p in digest.periods}) > 1:
                yield f"The site of {name} changed on the way. The last is listed: re-analyse to fix it."
            if not digest.periods:
                yield f"{name} holds less than one epoch, which is too little for results."
            left_out_s = digest.info.duration_s - _overlap_s([digest], self.counted)
            if digest not in self.counted and left_out_s > _SLACK_S:
                yield f"The totals omit {clock(left_out_s)} in which {name} ran without the counted sensor."
        if changed := [word for key, word in _BODY.items() if len(self.body(key)) > 1]:
            yield f"More than one {listed(changed)} went into the totals. Re-analyse to use one throughout."


def wearers(digests: Iterable[TrackSummary]) -> list[PersonTracks]:
    grouped: defaultdict[tuple[bool, str], list[TrackSummary]] = defaultdict(list)
    for digest in digests:
        grouped[digest.info.person is None, digest.who].append(digest)
    return [PersonTracks(grouped[key]) for key in sorted(grouped)]


def _counted(digests: Sequence[TrackSummary]) -> list[TrackSummary]:
    """The lead sensor's tracks, chosen as they are live, and then any sensor that took over from it."""
    left: defaultdict[str, list[TrackSummary]] = defaultdict(list)
    for digest in digests:
        left[digest.info.sensor].append(digest)
    counted: list[TrackSummary] = []
    while left:
        statuses = [_status(sensor, tracks) for sensor, tracks in left.items()]
        people.mark_leads(statuses)
        tracks = left.pop(statuses[0]["lead"])
        length_s = sum(digest.info.duration_s for digest in tracks)
        if not counted or _overlap_s(tracks, counted) < min(_SLACK_S, length_s / 10):
            counted += tracks
    return sorted(counted, key=lambda digest: digest.offset_s)


def _status(sensor: str, tracks: list[TrackSummary]) -> Status:
    minutes = sum(value or 0.0 for digest in tracks for value in digest.summary["class_min"].values())
    site = {} if tracks[-1].info.site is None else {"site": tracks[-1].info.site}
    return {"sensor": sensor, "settings": {"person": "one", **site}, "class_min": {"all": minutes}}


def _overlap_s(some: Sequence[TrackSummary], others: Sequence[TrackSummary]) -> float:
    return sum(max(min(a.end_s, b.end_s) - max(a.offset_s, b.offset_s), 0.0) for a in some for b in others)
