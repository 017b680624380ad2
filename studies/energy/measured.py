"""The table of measured oxygen uptake."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ingest.errors import InputError
from ingest.files.sheet import Row, normalised
from studies.cohort import columns
from studies.cohort.names import some

_PERSON = ("person", "participant", "subject", "id", "name", "person_id", "participant_id", "subject_id")
_HEADINGS = {"person": columns.PERSON, "stage": "(stage|task)(_name)?", "recording": "recording|file"}
_VO2 = r"(mean_|measured_|relative_|absolute_)?v_?o_?2(?!_?(max|peak|sd|se|net|rest))(?P<unit>.*)"
_ML_PER_UNIT = {"": None, "kg": None, "ml": 1.0, "l": 1000.0}


class Measurement(NamedTuple):
    where: str
    person: str
    stage: str
    recording: str  # empty for any
    value: float | None
    ml_per_unit: float | None  # `None` if the value is in ml/kg/min


def read_measurements(path: Path, stages: Collection[str]) -> list[Measurement]:
    """A row for each person and stage, or a row for each person with a column for each of `stages`."""
    rows = columns.read(path, _PERSON)
    found = columns.headings(rows[0], _HEADINGS)
    person = found.get("person") or next(heading for heading in _PERSON if heading in rows[0])

    def one(row: Row, stage: str, heading: str, unit: float | None) -> Measurement:
        recording = row[found["recording"]] if "recording" in found else ""
        return Measurement(
            row.where, columns.filled(row, person), stage, recording, row.number(heading), unit
        )

    if "stage" in found or "activity" in rows[0]:
        stage, (heading, unit) = found.get("stage", "activity"), _vo2_column(rows[0], path)
        return [one(row, columns.filled(row, stage), heading, unit) for row in rows]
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
            raise InputError(f"{path.name}: {some(headings)} could each be the VO₂: keep one")
        if headings:
            return headings[0], _ML_PER_UNIT[wanted]
    raise InputError(
        f"{path.name} has no VO₂ column among {some(row)}: head it vo2 for ml/kg/min, or vo2 (ml/min) or "
        "vo2 (l/min)"
    )
