"""The run of each person in a recording."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from msgspec.structs import replace

from ingest.commands import TREADMILL
from ingest.errors import InputError
from ingest.files.wall_time import WallTime
from ingest.settings import ASSUMED
from recordings.runs.run import READ, Run, RunStage, SensorEpochs, distinct, merged
from recordings.storage.format import STATUS
from recordings.storage.reader import Recording, Track
from stream_core.live_view.people import site_order
from stream_core.quality.late_non_wear import corrected

_SHARED = "The sensor had another name on it for a while. That time is left out."
_EARLIEST = datetime(1999, 1, 1, tzinfo=UTC)  # an earlier clock was never set, and FIT has no date for it


class _Worn(NamedTuple):
    """A stretch of a track under one name, at one site."""

    track: Track
    site: str | None
    rows: list[Mapping[str, Any]]
    shared: bool  # the track has time of somebody else too

    @property
    def epoch_s(self) -> float:
        return float(self.track.summary["methods"]["epoch_s"])

    @property
    def rank(self) -> tuple[bool, int, int]:
        return self.site is None, site_order(self.site or ASSUMED["site"]), -len(self.rows)


def runs_of(recording: Recording) -> list[Run]:
    """One for each person who has an epoch. A sensor without a name on it has a wearer of its own."""
    worn: defaultdict[tuple[bool, str], list[_Worn]] = defaultdict(list)
    for track in recording.tracks:
        grouped = [(key, [row for _, row in own]) for key, own in groupby(_rows(track), lambda pair: pair[0])]
        shared = len({person for (person, _), _ in grouped}) > 1
        for (person, site), rows in grouped:
            who = replace(track.info, person=person).wearer
            worn[person is None, who].append(_Worn(track, site, rows, shared))
    runs = (_run(recording, key[1], sorted(worn[key], key=lambda one: one.rank)) for key in sorted(worn))
    return [run for run in runs if run.epochs]


def run_of(recording: Recording, person: str) -> Run:
    for run in runs_of(recording):
        if run.person == person:
            return run
    raise InputError(f"the recording holds no results of {person[:100]}")


def _rows(track: Track) -> Iterator[tuple[tuple[str | None, str | None], Mapping[str, Any]]]:
    """Each epoch with its person and site. The first ones given also hold before they were entered."""
    times_s, history = [t_s for t_s, _ in track.methods], [each["settings"] for _, each in track.methods]
    first_site = next((each["site"] for each in history if each.get("site")), None)
    named_from = next((at for at, each in enumerate(history) if each.get("person")), 0)
    half_s, last_names = track.summary["methods"]["epoch_s"] / 2, _names_of_last_wearer(track)
    for row in corrected(track.rows("epoch")):
        settings = history[at := max(bisect.bisect(times_s, row["t_s"] + half_s) - 1, 0)]
        name = history[max(at, named_from)].get("person")
        whose = track.info.person if name in last_names else name, settings.get("site") or first_site
        entered = {key: settings.get(key) for key in TREADMILL}  # an epoch of the first release has none
        yield whose, {key: row.get(key, entered.get(key)) for key in (*READ, "assumed")}


def _names_of_last_wearer(track: Track) -> set[str | None]:
    """Somebody who is renamed on the way keeps their id."""
    names = [each["settings"].get("person") for _, each in track.methods]
    ids: dict[str | None, str | None] = {}
    if len(set(names) - {None}) > 1:
        for status in track.rows(STATUS):
            ids[status["settings"].get("person")] = status.get("person_id")
    return {names[-1], *(name for name, known in ids.items() if known and known == ids.get(names[-1]))}


def _run(recording: Recording, person: str, worn: Sequence[_Worn]) -> Run:
    zero_s = min(one.track.offset_s + one.rows[0]["t_s"] for one in worn)
    epochs = merged(SensorEpochs(one.rows, one.track.offset_s - zero_s, one.epoch_s) for one in worn)
    used = [worn[number] for number in sorted({epoch.sensor for epoch in epochs})]
    start, dated = _start(recording)
    return Run(
        person=person,
        epochs=epochs,
        start=start + timedelta(seconds=zero_s),
        dated=dated,
        stages=distinct(stage for one in worn for stage in _stages(one, zero_s)),
        sites=list(dict.fromkeys(one.site or ASSUMED["site"] for one in used)),
        simulated=any(one.track.info.simulated for one in worn),
        assumed=sorted({key for one in used for row in one.rows for key in row.get("assumed") or ()}),
        notes=[_SHARED] * any(one.shared for one in used),
    )


def _stages(worn: _Worn, zero_s: float) -> Iterator[RunStage]:
    first_s, last_s = worn.rows[0]["t_s"], worn.rows[-1]["t_s"] + worn.epoch_s
    shift_s = worn.track.offset_s - zero_s
    for row in worn.track.rows("stage"):
        from_s, to_s = max(row["t_s"], first_s), min(row["end_s"] or 0.0, last_s)
        yield RunStage(row["name"], from_s + shift_s, to_s + shift_s)


def _start(recording: Recording) -> tuple[datetime, bool]:
    """That of the first sample, and whether it is known. If not, when the recording was made stands in."""
    clock, made = recording.about.file_clock, datetime.fromtimestamp(recording.about.started_at, UTC)
    if clock:
        with suppress(ValueError, OverflowError, OSError):
            wall = WallTime.parse(clock)
            at = wall.at if wall.dated else datetime.combine(made.astimezone().date(), wall.at.timetz())
            at = at.astimezone() if at.tzinfo in (None, UTC) else at
            if at >= _EARLIEST:
                return at, wall.dated
    if made < _EARLIEST:
        return datetime.fromtimestamp(recording.path.stat().st_mtime).astimezone(), False
    return made.astimezone(), clock is None
