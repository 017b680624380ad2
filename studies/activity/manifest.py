"""A table that says who did what in which file."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from ingest.errors import InputError
from ingest.files.sheet import Row
from studies.cohort import columns
from studies.cohort.names import some

_FILE = ("file", "filename", "file_name", "path", "recording")
_TIME = r"(_time)?(_(s|secs?|seconds|min|minutes|(h?h_)?m?m_ss))?"
_HEADINGS = {
    "file": "|".join(_FILE),
    "label": columns.LABEL,
    "from": rf"(from|start|begin){_TIME}",
    "to": rf"(to|end|stop|until){_TIME}",
    "person": columns.PERSON,
    "site": columns.SITE,
    "sex": "sex|gender",
    "age_y": "age(_y|_years)?",
    "mass_kg": "(mass|weight)(_kg)?",
    "height_cm": "height(_cm)?",
    "fs_hz": "(fs|rate|sample_rate)(_hz)?",
    "unit": "unit",
}
_ABOUT_TIME = r"(from|start|begin|to|end|stop|until|duration|time|onset|offset)(_.*)?"


class Line(NamedTuple):
    where: str
    path: Path
    label: str | None = None  # without one, the file's own labels are used
    from_s: float = 0.0
    to_s: float = math.inf
    wearer: dict[str, Any] = {}  # noqa: RUF012
    options: dict[str, object] = {}  # noqa: RUF012


def read_manifest(path: Path, notes: list[str]) -> list[Line]:
    rows = columns.read(path, _FILE)
    found = columns.headings(rows[0], _HEADINGS)
    unused = [heading for heading in rows[0] if heading and heading not in found.values()]
    # To ignore it would give a stretch's label to the whole file.
    if (times := [h for h in unused if re.fullmatch(_ABOUT_TIME, h)]) and not {"from", "to"} <= set(found):
        raise InputError(
            f"{path.name}: cannot use the column {times[0]}: give from and to, in seconds or m:ss"
        )
    if unused:
        notes.append(f"{path.name}: these columns are not used: {some(unused)}.")
    lines = [_line(row, found, path.parent) for row in rows]
    kept = [line for line in lines if line.label or (line.from_s, line.to_s) == (0, math.inf)]
    if len(kept) < len(lines):
        notes.append(f"{path.name}: {len(lines) - len(kept)} rows have times but no label, and are left out.")
    return kept


def _line(row: Row, found: dict[str, str], folder: Path) -> Line:
    text = {column: row[heading] for column, heading in found.items() if row[heading]}
    file = folder / columns.filled(row, found["file"]).replace("\\", "/")
    if not file.is_file():
        raise InputError(f"{row.where}: there is no file {file}: give its path from the table's own folder")
    numbers = {c: row.number(found[c]) for c in ("age_y", "mass_kg", "height_cm", "fs_hz") if c in found}
    options = {"fs_hz": numbers.pop("fs_hz", None), "unit": text.get("unit")}
    wearer = columns.wearer(row.where, {key: text.get(key) for key in ("person", "site", "sex")} | numbers)
    from_s, to_s = (_seconds(row, found[end]) if end in text else None for end in ("from", "to"))
    from_s, to_s = from_s or 0.0, math.inf if to_s is None else to_s
    if not 0 <= from_s < to_s:
        raise InputError(f"{row.where}: from is {from_s:g} s and to is {to_s:g} s: they must rise from 0")
    given: dict[str, object] = {key: value for key, value in options.items() if value is not None}
    return Line(row.where, file, text.get("label"), from_s, to_s, wearer, given)


def _seconds(row: Row, heading: str) -> float | None:
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)", row[heading]):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if (value := row.number(heading)) is None:
        raise InputError(f"{row.where}: {heading} is {row[heading][:40]!r}: give seconds, or leave it empty")
    return value * (60 if "_min" in heading else 1)
