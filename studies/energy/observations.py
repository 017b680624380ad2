"""Pairs each recorded stage with the oxygen uptake that was measured in it."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.settings import Settings, Site
from recordings.storage.build import opened
from stream_core.energy.physiology import ADULT_MET_VO2, CHILD_MET_VO2
from stream_core.processor import Row
from studies.cohort.names import Spellings, key, some
from studies.cohort.tracks import SettingsHistory, at_one_site
from studies.energy.measured import Measurement, read_measurements

VO2_RANGE = (1.5, 100.0)  # ml/kg/min, from sleep to beyond any athlete
_CHILD_UNDER_Y = 12


class Recorded(NamedTuple):
    person: str
    site: Site | None
    names: tuple[str, ...]  # that its recording goes by
    sensor: str
    started_at: float
    row: Row  # of the stage table
    settings: Settings


class Observation(NamedTuple):
    person: str
    stage: Row
    settings: Settings
    vo2: float  # gross, ml/kg/min

    @property
    def child(self) -> bool:
        return bool(self.settings.known("age_y") < _CHILD_UNDER_Y)

    @property
    def rest_vo2(self) -> float:
        """1 MET, as the live estimate takes it for this wearer."""
        return CHILD_MET_VO2 if self.child else ADULT_MET_VO2


def observations(
    paths: Sequence[Path], table: Path, site: Site | None, notes: list[str]
) -> tuple[list[Observation], Site | None]:
    people = Spellings()
    recorded = [
        each._replace(person=people(each.person)) for path in paths for each in _recorded(path, notes)
    ]
    if not recorded:
        raise InputError("the recordings hold no stages: record them while a protocol runs")
    chosen, site = at_one_site(sorted(recorded, key=lambda each: each.started_at), site, notes)
    stages = _one_sensor_each(chosen, notes)
    groups: defaultdict[tuple[str, ...], list[Measurement]] = defaultdict(list)
    for measured in read_measurements(table, {each.row["name"] for each in stages}):
        groups[key(measured.person), key(measured.stage), key(measured.recording)].append(measured)
    found, taken, lost = [], set[int](), defaultdict[str, list[str]](list)
    for (person, stage, recording), rows in groups.items():
        own = [s for s in stages if key(s.person) == person and (not recording or recording in s.names)]
        same = [each for each in own if key(each.row["name"]) == stage]
        first, name = rows[0], f"{rows[0].person} ({rows[0].stage})"
        if all(measured.value is None for measured in rows):
            continue
        if not same:
            lost["no stage of that name" if own else "no recording"].append(name if own else first.person)
        elif len(same) != len(rows) or taken & set(map(id, same)):
            raise InputError(
                f"{first.where}: {name} was recorded {len(same)} time(s), and the table has {len(rows)} "
                "row(s) for it: give one row for each, in order, with an empty VO₂ for any to leave out"
            )
        taken |= set(map(id, same))
        for each, measured in zip(same, rows, strict=False):
            if measured.value is not None and each.row["mad_mg"] is None:
                lost["no usable signal between the trims"].append(name)
            elif measured.value is not None:
                found.append(Observation(each.person, each.row, each.settings, _vo2(measured, each.settings)))
    notes += [f"Rows of the table left out, with {reason}: {some(names)}." for reason, names in lost.items()]
    if not found:
        raise InputError(
            f"no row of {table.name} matches a recording: the people are "
            f"{some(each.person for each in stages)}, and the stages are "
            f"{some(each.row['name'] for each in stages)}"
        )
    if idle := sorted({each.person for each in stages} - {each.person for each in found}):
        notes.append(f"Recordings left out, with no VO₂: {some(idle)}.")
    return found, site


def _recorded(path: Path, notes: list[str]) -> list[Recorded]:
    """A wearer without a name goes by the file's."""
    found = []
    with opened(path) as recording:
        notes += [f"{path.name}: {warning}" for warning in recording.about.warnings]
        names = (key(path.name), key(path.stem), key(recording.about.name))
        for track in recording.tracks:
            history = SettingsHistory(track)
            for row in (row for row in track.rows("stage") if not row["superseded"]):
                settings = history.at((row["t_s"] + row["end_s"]) / 2)
                who, started_at = settings.person or path.stem, track.info.started_at + row["t_s"]
                found.append(Recorded(who, settings.site, names, track.sensor, started_at, row, settings))
    return found


def _one_sensor_each(stages: list[Recorded], notes: list[str]) -> list[Recorded]:
    """Two sensors on one site, or two copies of a recording, would count one measurement twice."""
    kept, doubled = dict[str, list[Recorded]](), []
    for each in stages:
        earlier = kept.setdefault(each.person, [])
        last = earlier[-1] if earlier else None
        if (
            last
            and last.row["name"] == each.row["name"]
            and 2 * (each.started_at - last.started_at) < last.row["end_s"] - last.row["t_s"]
        ):
            doubled.append(each.person)
            earlier[-1] = min(last, each, key=lambda one: (not one.row["covered_s"], one.sensor))
        else:
            earlier.append(each)
    if doubled:
        notes.append(f"Recorded twice at once on this site, so one sensor is used: {some(doubled)}.")
    return [each for own in kept.values() for each in own]


def _vo2(measured: Measurement, settings: Settings) -> float:
    assert measured.value is not None
    vo2 = measured.value
    if measured.ml_per_unit is not None:
        if settings.mass_kg is None:
            raise InputError(f"{measured.where}: the recording has no body mass: give VO₂ in ml/kg/min")
        vo2 *= measured.ml_per_unit / settings.mass_kg
    if not VO2_RANGE[0] <= vo2 <= VO2_RANGE[1]:
        raise InputError(
            f"{measured.where}: a VO₂ of {vo2:.4g} ml/kg/min cannot be: correct it, or name the unit in the "
            "heading, as in vo2 (l/min)"
        )
    return vo2
