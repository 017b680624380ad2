"""A study's tables with their declared columns, and the files that they are written as."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ingest.files.tables import cells
from ingest.settings import BODY
from recordings.export.cells import cell
from stream_core.fields import AGGREGATES, Field
from stream_core.processor import Row
from stream_core.results import TABLE_FIELDS
from studies.cohort.sheet import StudyRow
from studies.cohort.wearer import DAY_FIELDS, PERSON_FIELDS, TableRow

if TYPE_CHECKING:
    from pandas import DataFrame

_DTYPES = {float: "float64", int: "Int64", bool: "boolean", str: "string", list: "string"}
_GIVEN = "As given. If it is empty, `assumed` says whether a value was assumed."
_WHO = {
    "file": Field("File", method="As the sheet names it. Several are joined by semicolons.", type=str),
    "person": Field("Person", method="As it is first spelt.", type=str),
    "site": Field("Site", method="Where the sensor was worn. `assumed` says if it was not given.", type=str),
}
_BODY = {
    "mass_kg": Field("Body mass", "kg", _GIVEN),
    "height_cm": Field("Height", "cm", _GIVEN),
    "age_y": Field("Age", "years", _GIVEN),
    "sex": Field("Sex", "", _GIVEN, type=str),
    "hr_rest_bpm": Field("Resting heart rate", "bpm", "As given."),
    "hr_max_bpm": Field("Maximum heart rate", "bpm", "As given."),
}
_RESULTS = {"stages": TABLE_FIELDS["stages"], "days": DAY_FIELDS, "people": PERSON_FIELDS}
_RULE_OF_SETTING = ("speed_kmh", "grade_pct", "protocol")  # a stage's own column shows what came of these
FILE_FIELDS = {
    "file": _WHO["file"],
    "person": _WHO["person"],
    "status": Field("Status", method="ok, or failed: then it is in no other table.", type=str),
    "error": Field("Error", method="Why it failed.", type=str),
    "duration_min": Field("Duration", "min", "From its first sample to its last, over all its tracks."),
    "notes": Field("Notes", method="What was detected, assumed or left out.", type=str),
}
_CODEBOOK = {key: Field(key, type=str) for key in ("table", "column", "label", "unit", "type", "meaning")}
_TYPES = {float: "number", int: "integer", bool: "true or false", str: "text", list: "words"}


class StudyTable(NamedTuple):
    fields: Mapping[str, Field]
    rows: Sequence[Row]

    def to_pandas(self) -> "DataFrame":
        import pandas as pd

        columns = {
            key: pd.Series([_flat(row.get(key)) for row in self.rows], dtype=_DTYPES[field.type])
            for key, field in self.fields.items()
        }
        frame = pd.DataFrame(columns)
        frame.attrs["units"] = {key: field.unit for key, field in self.fields.items()}
        frame.attrs["labels"] = {key: field.label for key, field in self.fields.items()}
        return frame

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(self.fields)
            writer.writerows([cell(row.get(key)) for key in self.fields] for row in self.rows)


def results_table(name: str, rows: Iterable[TableRow], sheet: Sequence[StudyRow]) -> StudyTable:
    """The sheet's own columns, the body data, and then the results.

    A result keeps its name, and a column of the sheet that has the same becomes `sheet_NAME`. Only `group`
    stays the sheet's, and the stage's is then `stage_group`.
    """
    carried = [key for key in sheet[0].cells if key not in (*_WHO, *BODY)]
    results = {key: f"stage_{key}" if key == "group" and key in carried else key for key in _RESULTS[name]}
    carried = [key for key in carried if not (key in results and key in _RULE_OF_SETTING)]
    own = {key: f"sheet_{key}" if key in results.values() else key for key in carried}
    table = []
    for row in rows:
        lines = [track.row for track in row.tracks]
        joined = {
            key: list(dict.fromkeys(filter(None, (line.cells[key] for line in lines)))) for key in carried
        }
        values = {own[key]: "; ".join(found) or None for key, found in joined.items()}
        values["file"] = "; ".join(dict.fromkeys(line.file for line in lines))
        table.append(values | row.body | {column: row.values.get(key) for key, column in results.items()})
    fields = _WHO | {column: _carried(column, table) for column in own.values()} | _BODY
    return StudyTable(fields | {column: _RESULTS[name][key] for key, column in results.items()}, table)


def codebook(tables: Mapping[str, StudyTable]) -> StudyTable:
    rows = []
    for name, table in tables.items():
        for key, field in table.fields.items():
            how = AGGREGATES[field.aggregate or "none"] if name == "stages" else ""
            meaning = field.method + (f" In a stage: {how}." if how else "")
            values = name, key, field.label, field.unit or None, _TYPES[field.type], meaning
            rows.append(dict(zip(_CODEBOOK, values, strict=True)))
    return StudyTable(_CODEBOOK, rows)


def _carried(key: str, table: list[Row]) -> Field:
    """A column of plain numbers becomes numbers in the rows. A code such as 007 stays text."""
    field = Field(key, method="From the sheet. Where files differ, their values are joined.", type=str)
    filled = [row for row in table if (row[key] or "").lower() not in cells.MISSING]
    if not filled or not all(re.fullmatch(r"[-−]?(0|[1-9]\d{0,14})([.,]\d+)?", row[key]) for row in filled):
        return field
    kind = float if any(re.search("[.,]", row[key]) for row in filled) else int
    for row in table:
        row[key] = None if (row[key] or "").lower() in cells.MISSING else kind(cells.number(row[key]) or 0)
    return replace(field, type=kind)


def _flat(value: Any) -> Any:
    return " ".join(value) if isinstance(value, list) else value
