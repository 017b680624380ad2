"""Hand-made tables, whose headings go by several names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ingest.errors import InputError
from ingest.files.sheet import Row, normalised, read_rows
from ingest.settings import Settings

PERSON = r"(person|participant|subject|wearer|volunteer|user)(_?(id|name|code|no))?"
LABEL = r"(activity_)?label|activity(_(id|name|type))?|class|annotation"
SITE = r"(wear_|body_|sensor_)?site|placement"

_WORDS = {"female": "f", "woman": "f", "male": "m", "man": "m", "waist": "hip", "lower_back": "lumbar"}
_WORDS |= {"dominant_wrist": "wrist_dominant", "non_dominant_wrist": "wrist"}


def read(path: Path, spellings: Sequence[str]) -> list[Row]:
    """The rows under the first header that has one of these headings."""
    faults = []
    for heading in spellings:
        try:
            if rows := read_rows(path, [heading]):
                return rows
            raise InputError(f"{path.name} has no rows under its header: fill them in")
        except InputError as error:
            if "header row" not in str(error):
                raise
            faults.append(error)
    raise faults[0]


def headings(row: Row, patterns: Mapping[str, str]) -> dict[str, str]:
    """The table's own heading for each column that it has."""
    found = {}
    for column, pattern in patterns.items():
        matches = [heading for heading in row if re.fullmatch(pattern, heading)]
        if len(matches) > 1 and column not in matches:
            raise InputError(f"{row.where}: {' and '.join(matches)} could each be the {column}: keep one")
        if matches:
            found[column] = column if column in matches else matches[0]
    return found


def filled(row: Row, heading: str) -> str:
    if not row[heading]:
        raise InputError(f"{row.where}: the {heading} is empty: fill it in on every row")
    return row[heading]


def wearer(where: str, cells: Mapping[str, Any]) -> dict[str, Any]:
    """The cells that are filled in, as checked settings."""
    given = {name: value for name, value in cells.items() if value is not None}
    for name in given.keys() & {"site", "sex"}:
        given[name] = _WORDS.get(word := normalised(given[name]), word)
    try:
        Settings().changed(given)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return given
