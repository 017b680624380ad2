"""Reads the table of measured oxygen uptake, and pairs each row with the stage that was recorded."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files.sheet import Row, normalised
from ingest.settings import Settings, Site
from recordings.report.formatting import short_list
from recordings.report.track_summary import end_of
from recordings.storage.build import opened
from stream_core.energy.physiology import ADULT_MET_VO2, CHILD_MET_VO2
from stream_core.results import StageRow
from studies.cohort import tables
from studies.cohort.tables import Spellings, name_key
from studies.cohort.tracks import SettingsHistory, at_one_site

VO2_RANGE = (1.5, 100.0)  # ml/kg/min, from sleep to beyond any athlete
_CHILD_UNDER_Y = 12
_PERSON = ("person", "participant", "subject", "id", "name", "person_id", "participant_id", "subject_id")
_HEADINGS = {"person": tables.PERSON, "stage": "(stage|task)(_name)?", "recording": "recording|file"}
_VO2 = r"(mean_|measured_|relative_|absolute_)?v_?o_?2(?!_?(max|peak|sd|se|net|rest))(?P<unit>.*)"
_ML_PER_UNIT = {"": None, "kg": None, "ml": 1.0, "l": 1000.0}


class Measurement(NamedTuple):
    """One VO₂ of the table."""

    where: str
    person: str
    stage: str
    recording: str  # empty for any
    value: float | None
    ml_per_unit: float | None  # `None` if the value is in ml/kg/min


class _RecordedStage(NamedTuple):
    person: str
    site: Site | None
    names: tuple[str, ...]  # that its recording goes by
    sensor: str
    started_at: float
    middle_at: float
    row: StageRow
    settings: Settings


class Observation(NamedTuple):
    """A recorded stage with its measured VO₂."""

    person: str
    stage: StageRow
    settings: Settings
    vo2: float  # gross, ml/kg/min

    @property
    def rest_vo2(self) -> float:
        """1 MET, as the live estimate takes it for this wearer."""
        return CHILD_MET_VO2 if self.settings.known("age_y") < _CHILD_UNDER_Y else ADULT_MET_VO2


def observations(
    paths: Sequence[Path], table: Path, site: Site | None, notes: list[str]
) -> tuple[list[Observation], Site | None]:
    people = Spellings()
    recorded = [one._replace(person=people(one.person)) for path in paths for one in _recorded(path, notes)]
    if not recorded:
        raise InputError("the recordings hold no stages: record them while a protocol runs")
    chosen, site = at_one_site(sorted(recorded, key=lambda each: each.started_at), site, notes)
    stages = _one_sensor_each(chosen, notes)
    groups: defaultdict[tuple[str, ...], list[Measurement]] = defaultdict(list)
    for measured in read_measurements(table, {each.row["name"] for each in stages}):
        groups[name_key(measured.person), name_key(measured.stage), name_key(measured.recording)].append(
            measured
        )
    found, matched, lost = [], set[int](), defaultdict[str, list[str]](list)
    for (person, stage, recording), rows in groups.items():
        own = [s for s in stages if name_key(s.person) == person and (not recording or recording in s.names)]
        same = [each for each in own if name_key(each.row["name"]) == stage]
        first, name = rows[0], f"{rows[0].person} ({rows[0].stage})"
        if all(measured.value is None for measured in rows):
            continue
        if not same:
            lost["no stage of that name" if own else "no recording"].append(name if own else first.person)
        elif len(same) != len(rows) or matched & set(map(id, same)):
            raise InputError(
                f"{first.where}: {name} was recorded {len(same)} time(s), and the table has {len(rows)} "
                "row(s) for it: give one row for each, in order, with an empty VO₂ for any to leave out"
            )
        matched |= set(map(id, same))
        for each, measured in zip(same, rows, strict=False):
            if measured.value is not None and each.row["mad_mg"] is None:
                lost["no usable signal between the trims"].append(name)
            elif measured.value is not None:
                found.append(Observation(each.person, each.row, each.settings, _vo2(measured, each.settings)))
    notes += [
        f"Rows of the table left out, with {reason}: {short_list(names)}." for reason, names in lost.items()
    ]
    if not found:
        raise InputError(
            f"no row of {table.name} matches a recording: the people are "
            f"{short_list(each.person for each in stages)}, and the stages are "
            f"{short_list(each.row['name'] for each in stages)}"
        )
    if idle := sorted({each.person for each in stages} - {each.person for each in found}):
        notes.append(f"Recordings left out, with no VO₂: {short_list(idle)}.")
    return found, site


def _recorded(path: Path, notes: list[str]) -> list[_RecordedStage]:
    """A wearer without a name goes by the file's."""
    found = []
    with opened(path) as recording:
        notes += [f"{path.name}: {warning}" for warning in recording.about.warnings]
        names = (name_key(path.name), name_key(path.stem), name_key(recording.about.name))
        for track in recording.tracks:
            history = SettingsHistory(track)
            for row in (row for row in track.rows("stage") if not row["superseded"]):
                settings = history.at(middle_s := (row["t_s"] + end_of(row)) / 2)
                who, zero = settings.person or path.stem, track.info.started_at
                times = zero + row["t_s"], zero + middle_s
                found.append(_RecordedStage(who, settings.site, names, track.sensor, *times, row, settings))
    return found


def _one_sensor_each(stages: list[_RecordedStage], notes: list[str]) -> list[_RecordedStage]:
    """Two sensors on one site, or two copies of a recording, would count one measurement twice."""
    kept, doubled = dict[str, list[_RecordedStage]](), []
    for each in stages:
        earlier = kept.setdefault(each.person, [])
        last = earlier[-1] if earlier else None
        if last and last.row["name"] == each.row["name"] and each.started_at < last.middle_at:
            doubled.append(each.person)
            earlier[-1] = min(last, each, key=lambda one: (not one.row["covered_s"], one.sensor))
        else:
            earlier.append(each)
    if doubled:
        notes.append(f"Recorded twice at once on this site, so one sensor is used: {short_list(doubled)}.")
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


def read_measurements(path: Path, stages: Collection[str]) -> list[Measurement]:
    """A row for each person and stage, or a row for each person with a column for each of `stages`."""
    rows = tables.read(path, _PERSON)
    found = tables.headings(rows[0], _HEADINGS)
    person = found.get("person") or next(heading for heading in _PERSON if heading in rows[0])

    def one(row: Row, stage: str, heading: str, unit: float | None) -> Measurement:
        recording = row[found["recording"]] if "recording" in found else ""
        who = tables.filled(row, person)
        return Measurement(row.where, who, stage, recording, row.number(heading), unit)

    if "stage" in found or "activity" in rows[0]:
        stage, (heading, unit) = found.get("stage", "activity"), _vo2_column(rows[0], path)
        return [one(row, tables.filled(row, stage), heading, unit) for row in rows]
    if not (wide := {normalised(stage): stage for stage in stages if normalised(stage) in rows[0]}):
        raise InputError(f"{path.name} needs the columns person, stage and vo2, or a column for each stage")
    return [one(row, stage, heading, None) for row in rows for heading, stage in wide.items()]


def _vo2_column(row: Row, path: Path) -> tuple[str, float | None]:
    """Carts export VO₂ both per kilogram and whole. The first needs no body mass, so it is preferred."""
    units = {}
    for heading in row:
        if match := re.fullmatch(_VO2, heading):
            rest = re.sub(r"per|min(ute)?|mean|[_1¹]", "", match["unit"])
            units[heading] = "kg" if rest in ("kg", "mlkg", "kgml", "kgmlkg") else rest
    for wanted in ("kg", "", "ml", "l"):
        if len(headings := [heading for heading, unit in units.items() if unit == wanted]) > 1:
            raise InputError(f"{path.name}: {short_list(headings)} could each be the VO₂: keep one")
        if headings:
            return headings[0], _ML_PER_UNIT[wanted]
    raise InputError(
        f"{path.name} has no VO₂ column among {short_list(row)}: head it vo2 for ml/kg/min, or "
        "vo2 (ml/min) or vo2 (l/min)"
    )
