"""Pairs each recorded stage with its oxygen uptake, from a cart's breaths or from a table."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

from ingest.errors import InputError
from ingest.files.sheet import Row, normalised
from ingest.settings import Settings, Site
from recordings.report.formatting import short_list
from recordings.report.track_summary import end_of
from recordings.storage.build import opened
from stream_core.energy.physiology import ADULT_MET_VO2, CHILD_MET_VO2, kcal_per_min
from stream_core.results import StageRow
from studies.cohort import tables
from studies.cohort.tables import Spellings, name_key
from studies.cohort.tracks import SettingsHistory, at_one_site, has_clock
from studies.sources import AnalysedFile, column

VO2_RANGE = (1.5, 100.0)  # ml/kg/min, from sleep to beyond any athlete
REST_RANGE = (1.5, 10.0)  # a small child's is about 7
_CHILD_UNDER_Y = 12
_SAME_VISIT_S = 2 * 3600  # two loggers' clocks can be a time zone apart
_VISITS_APART_S = 1e6
_SETTLING_S = 60  # Oliveira's trim. Uptake takes at least that long to follow a change of pace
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


class RecordedStage(NamedTuple):
    person: str
    site: Site | None
    names: tuple[str, ...]  # that its recording goes by
    sensor: str
    started_at: float
    middle_at: float
    row: StageRow
    settings: Settings
    dated: bool  # its times are the clock's


class Uptake(NamedTuple):
    """A measured rate."""

    vo2: float  # gross, ml/kg/min
    kcal_min: float | None = None  # by Weir's equation, where there were breaths

    def kcal(self, settings: Settings) -> float:
        return self.kcal_min or kcal_per_min(self.vo2, settings.known("mass_kg"))


class Observation(NamedTuple):
    """A recorded stage with its measured VO₂."""

    person: str
    stage: StageRow
    settings: Settings
    vo2: float  # gross, ml/kg/min
    kcal_min: float | None = None
    rest: Uptake | None = None  # the person's own

    @property
    def gross(self) -> float:
        """In the unit of the fit: kcal/min if the person's rest is known, and else ml/kg/min."""
        return Uptake(self.vo2, self.kcal_min).kcal(self.settings) if self.rest else self.vo2

    @property
    def energy(self) -> float:
        """What is fitted."""
        return self.gross - (self.rest.kcal(self.settings) if self.rest else 0)

    @property
    def rest_vo2(self) -> float:
        """1 MET: the person's own, or else as the live estimate takes it."""
        if self.rest:
            return self.rest.vo2
        return CHILD_MET_VO2 if self.settings.known("age_y") < _CHILD_UNDER_Y else ADULT_MET_VO2


def paired(
    recorded: Sequence[RecordedStage],
    table: Path | None,
    site: Site | None,
    notes: list[str],
    rest: str | None = None,
) -> dict[Site | None, list[Observation]]:
    """At one site, or at each. `rest` is the name of a stage, or the path of a table of resting VO₂."""
    people = Spellings()
    recorded = [one._replace(person=people(one.person)) for one in recorded]
    if not recorded:
        raise InputError(
            "the recordings hold no stages: record them while a protocol runs, or give each file its stages "
            "or protocol in a study's sheet"
        )
    recorded.sort(key=lambda each: each.started_at)
    sites: Sequence[Site | None] = [site] if site else sorted({each.site for each in recorded if each.site})
    if len(sites) > 1 and (unplaced := [each.person for each in recorded if each.site is None]):
        notes.append(f"Left out, with no site: {short_list(unplaced)}.")
        recorded = [each for each in recorded if each.site]
    by_site = {}
    for wanted in sites or [None]:
        chosen, site = at_one_site(recorded, wanted, notes)
        by_site[site] = _one_sensor_each(chosen, notes)
    names = {each.row["name"] for each in recorded}
    measured = read_measurements(table, names | {rest} if rest else names) if table else []
    resting = _resting(rest, recorded, measured, notes) if rest else None
    found, faults, breathed = {}, [], partial(_breathed, every=recorded, by_site=by_site)
    for site, stages in by_site.items():
        if rest:  # its energy above rest is zero by definition, and so says nothing
            stages = [each for each in stages if name_key(each.row["name"]) != name_key(rest)]
        rows = [each for each in measured if name_key(each.stage) != name_key(rest or "")]
        own = _from_table(stages, rows, notes) if table else _from_breaths(stages, breathed, notes)
        if own:
            found[site] = own if resting is None else _above_rest(own, resting, notes)
        elif table:
            faults.append(
                f"no row of {table.name} matches a recording: the people are "
                f"{short_list(each.person for each in stages)}, and the stages are "
                f"{short_list(each.row['name'] for each in stages)}"
            )
        if idle := sorted({each.person for each in stages} - {each.person for each in own}):
            notes.append(f"Recordings left out, with no VO₂: {short_list(idle)}.")
    if not found:
        raise InputError(
            faults[0]
            if faults
            else "no stage has a cart's breaths and a body mass: add each cart file in the column `with` of "
            "a study's sheet or with `import --with`, or give a table with --vo2"
        )
    return found


def _breathed(
    stage: RecordedStage,
    every: Sequence[RecordedStage],
    by_site: Mapping[Site | None, Sequence[RecordedStage]],
) -> RecordedStage | None:
    """The stage itself if it has breaths, or else the same one of another of the person's sensors.

    That is the one at the same time, or failing that the one with the same turn on another site.
    """

    def alike(stages: Sequence[RecordedStage]) -> list[RecordedStage]:
        wanted = stage.person, name_key(stage.row["name"])
        return [one for one in stages if one.person == wanted[0] and name_key(one.row["name"]) == wanted[1]]

    if stage.row.get("vo2_ml_min"):
        return stage
    half_s, sites = stage.middle_at - stage.started_at, [alike(own) for own in by_site.values()]
    at_once = [one for one in alike(every) if stage.dated and abs(one.middle_at - stage.middle_at) < half_s]
    turn, count = next((at, len(own)) for own in sites for at, one in enumerate(own) if one is stage)
    in_turn = [own[turn] for own in sites if len(own) == count and _together(own[turn], stage)]
    return next((one for one in (*at_once, *in_turn) if one.row.get("vo2_ml_min")), None)


def _together(one: RecordedStage, other: RecordedStage) -> bool:
    """Whether two stages can be the same. A file without a clock is dated by its import."""
    return not (one.dated and other.dated) or abs(one.middle_at - other.middle_at) < _SAME_VISIT_S


def _from_breaths(
    stages: Sequence[RecordedStage],
    with_gas: Callable[[RecordedStage], RecordedStage | None],
    notes: list[str],
) -> list[Observation]:
    found, remarks = [], defaultdict[str, list[str]](list)
    for each in stages:
        name, breathed = f"{each.person} ({each.row['name']})", with_gas(each)
        if each.row["mad_mg"] is None:
            remarks["Left out, with no usable signal between the trims"].append(name)
        elif breathed is None:
            remarks["Left out, with breaths for no more than half of the stage"].append(name)
        elif each.settings.mass_kg is None:
            remarks["Left out, with no body mass"].append(each.person)
        elif not VO2_RANGE[0] <= (uptake := _uptake(breathed.row, each.settings.mass_kg)).vo2 <= VO2_RANGE[1]:
            remarks["Left out, with a VO₂ that cannot be"].append(name)
        else:
            found.append(Observation(each.person, each.row, each.settings, *uptake))
            if (breathed.row["from_s"] or 0) - breathed.row["t_s"] < _SETTLING_S:
                early = f"VO₂ lags a change of pace, and these count their first {_SETTLING_S} s"
                remarks[f"{early}, which biases the fit. Give them a trim_start_s"].append(each.row["name"])
            if (breathed.row.get("rer") or 0) > 1:
                remarks["Kept, but with an RER over 1, so their energy reads low"].append(name)
    notes += [f"{remark}: {short_list(names)}." for remark, names in remarks.items()]
    return found


def _uptake(row: StageRow, mass_kg: float) -> Uptake:
    return Uptake((row["vo2_ml_min"] or 0.0) / mass_kg, row["kcal_measured_min"])


def _resting(
    rest: str, recorded: Sequence[RecordedStage], measured: Sequence[Measurement], notes: list[str]
) -> dict[str, Uptake]:
    """By `name_key` of the person. Of several rests the lowest counts, since the others follow an effort."""
    weighed = {name_key(each.person): each.settings for each in recorded if each.settings.mass_kg}
    rows = [each for each in measured if name_key(each.stage) == name_key(rest)]
    found = [
        (name_key(row.person), Uptake(_vo2(row, weighed[name_key(row.person)])))
        for row in (_read_rests(Path(rest)) if os.path.isfile(rest) else rows)  # noqa: PTH113 (never raises)
        if row.value is not None and name_key(row.person) in weighed
    ] or [
        (name_key(each.person), _uptake(each.row, each.settings.mass_kg))
        for each in recorded
        if name_key(each.row["name"]) == name_key(rest)
        and each.row.get("vo2_ml_min")
        and each.settings.mass_kg
    ]
    if not found:
        raise InputError(
            f"--rest {rest[:60]!r} gives no resting VO₂ of anyone with a body mass: name a table of person "
            f"and vo2, or a measured stage ({short_list(each.row['name'] for each in recorded)})"
        )
    sound = [(who, uptake) for who, uptake in found if REST_RANGE[0] <= uptake.vo2 <= REST_RANGE[1]]
    if len(sound) < len(found):
        notes.append("A resting VO₂ outside {:g} to {:g} ml/kg/min is not used.".format(*REST_RANGE))
    return dict(sorted(sound, key=lambda pair: -pair[1].vo2))


def _read_rests(path: Path) -> list[Measurement]:
    rows = tables.read(path, _PERSON)
    person = next(heading for heading in _PERSON if heading in rows[0])
    plain = {re.sub(r"^rest(ing)?_|_rest(ing)?(?=_|$)", "", heading): heading for heading in rows[0]}
    heading, unit = _vo2_column(plain, path)
    return [
        Measurement(row.where, tables.filled(row, person), "", "", row.number(plain[heading]), unit)
        for row in rows
    ]


def _above_rest(
    found: list[Observation], resting: Mapping[str, Uptake], notes: list[str]
) -> list[Observation]:
    given = [each._replace(rest=resting.get(name_key(each.person))) for each in found]
    kept = [each for each in given if each.rest and each.settings.mass_kg]
    if lacking := sorted({each.person for each in found} - {each.person for each in kept}):
        notes.append(f"Left out, with no resting VO₂ or no body mass: {short_list(lacking)}.")
    return kept


def _from_table(
    stages: Sequence[RecordedStage], measurements: Sequence[Measurement], notes: list[str]
) -> list[Observation]:
    groups: defaultdict[tuple[str, ...], list[Measurement]] = defaultdict(list)
    for measured in measurements:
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
    return found


def of_study(files: Iterable[AnalysedFile]) -> list[RecordedStage]:
    """From what a study has kept. Files without a clock are visits in the order of its sheet.

    Only copies, and a person's named devices, are then taken to have been worn at once.
    """
    found, visits = [], dict[object, int]()
    for name, cells, _, outcome in files:
        names, device = (
            tuple(map(name_key, (name, Path(name).name, Path(name).stem))),
            column(cells, "device"),
        )
        for track in (track for track in outcome.tracks if track.stages and len(track.epoch_table)):
            settings = Settings().changed(track.summary["methods"]["settings"])
            visit = visits.setdefault(
                (track.person, column(cells, "group")) if device else track.digest, len(visits)
            )
            zero = float(track.epoch_table["t_s"][0]) if track.dated else visit * _VISITS_APART_S
            for row in (cast(StageRow, row) for row in track.stages if not row["superseded"]):
                times = zero + row["t_s"], zero + (row["t_s"] + (row["end_s"] or row["t_s"])) / 2
                where = settings.site, names, device or track.track or name
                found.append(RecordedStage(track.person, *where, *times, row, settings, track.dated))
    return found


def of_recording(path: Path, notes: list[str]) -> list[RecordedStage]:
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
                where = settings.site, names, track.sensor
                found.append(RecordedStage(who, *where, *times, row, settings, has_clock(recording.about)))
    return found


def _one_sensor_each(stages: list[RecordedStage], notes: list[str]) -> list[RecordedStage]:
    """Two sensors on one site, or two copies of a recording, would count one measurement twice."""
    kept, doubled = dict[str, list[RecordedStage]](), []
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


def _vo2_column(row: Collection[str], path: Path) -> tuple[str, float | None]:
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
