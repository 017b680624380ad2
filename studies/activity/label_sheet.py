"""Reads the table of `--labels`, which says who did what in which file."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from ingest.errors import InputError
from ingest.files.sheet import Row
from recordings.report.formatting import short_list
from studies.cohort import tables

_FILE = ("file", "filename", "file_name", "path", "recording")
_TIME = r"(_time)?(_(s|secs?|seconds|min|minutes|(h?h_)?m?m_ss))?"
_HEADINGS = {
    "file": "|".join(_FILE),
    "label": tables.LABEL,
    "from": rf"(from|start|begin){_TIME}",
    "to": rf"(to|end|stop|until){_TIME}",
    "person": tables.PERSON,
    "site": tables.SITE,
    "sex": "sex|gender",
    "age_y": "age(_y|_years)?",
    "mass_kg": "(mass|weight)(_kg)?",
    "height_cm": "height(_cm)?",
    "fs_hz": "(fs|rate|sample_rate)(_hz)?",
    "unit": "unit",
}
_ABOUT_TIME = r"(from|start|begin|to|end|stop|until|duration|time|onset|offset)(_.*)?"


class LabelRow(NamedTuple):
    """A file, or a labelled part of one, with what is known of its wearer."""

    where: str
    path: Path
    label: str | None = None  # without one, the file's own labels are used
    from_s: float = 0.0
    to_s: float = math.inf
    wearer: dict[str, Any] = {}  # noqa: RUF012
    options: dict[str, object] = {}  # noqa: RUF012


def read_label_sheet(path: Path, notes: list[str]) -> list[LabelRow]:
    rows = tables.read(path, _FILE)
    found = tables.headings(rows[0], _HEADINGS)
    unused = [heading for heading in rows[0] if heading and heading not in found.values()]
    # To ignore it would give a stretch's label to the whole file.
    if (times := [h for h in unused if re.fullmatch(_ABOUT_TIME, h)]) and not {"from", "to"} <= set(found):
        raise InputError(
            f"{path.name}: cannot use the column {times[0]}: give from and to, in seconds or m:ss"
        )
    if unused:
        notes.append(f"{path.name}: these columns are not used: {short_list(unused)}.")
    parsed = [_parse(row, found, path.parent) for row in rows]
    kept = [row for row in parsed if row.label or (row.from_s, row.to_s) == (0, math.inf)]
    if len(kept) < len(parsed):
        notes.append(
            f"{path.name}: {len(parsed) - len(kept)} rows have times but no label, and are left out."
        )
    return kept


def _parse(row: Row, found: dict[str, str], folder: Path) -> LabelRow:
    text = {column: row[heading] for column, heading in found.items() if row[heading]}
    file = folder / tables.filled(row, found["file"]).replace("\\", "/")
    if not file.is_file():
        raise InputError(f"{row.where}: there is no file {file}: give its path from the table's own folder")
    numbers = {c: row.number(found[c]) for c in ("age_y", "mass_kg", "height_cm", "fs_hz") if c in found}
    options = {"fs_hz": numbers.pop("fs_hz", None), "unit": text.get("unit")}
    wearer = tables.wearer_settings(
        row.where, {key: text.get(key) for key in ("person", "site", "sex")} | numbers
    )
    from_s, to_s = (_seconds(row, found[end]) if end in text else None for end in ("from", "to"))
    from_s, to_s = from_s or 0.0, math.inf if to_s is None else to_s
    if not 0 <= from_s < to_s:
        raise InputError(f"{row.where}: from is {from_s:g} s and to is {to_s:g} s: they must rise from 0")
    given: dict[str, object] = {key: value for key, value in options.items() if value is not None}
    return LabelRow(row.where, file, text.get("label"), from_s, to_s, wearer, given)


def _seconds(row: Row, heading: str) -> float | None:
    if clock := re.fullmatch(r"(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)", row[heading]):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if (value := row.number(heading)) is None:
        raise InputError(f"{row.where}: {heading} is {row[heading][:40]!r}: give seconds, or leave it empty")
    return value * (60 if "_min" in heading else 1)
