"""Reads a lab's hand-made tables, in which a heading, a person or a stage has several spellings."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ingest.errors import InputError
from ingest.files.sheet import Row, normalised, read_any
from ingest.settings import Settings

PERSON = r"(person|participant|subject|wearer|volunteer|user)(_?(id|name|code|no))?"
LABEL = r"(activity_)?label|activity(_(id|name|type))?|class|annotation"
SITE = r"(wear_|body_|sensor_)?site|placement"

_SYNONYMS = {"female": "f", "woman": "f", "male": "m", "man": "m", "waist": "hip", "lower_back": "lumbar"}
_SYNONYMS |= {"dominant_wrist": "wrist_dominant", "non_dominant_wrist": "wrist"}


def name_key(name: str) -> str:
    """The same for all spellings of a name.

    >>> name_key(" Walk  4 KM/h") == name_key("walk 4 km/h")
    True
    """
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Spellings:
    """Gives every name as it was first spelt."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._first = {name_key(name): name for name in known}

    def __call__(self, name: str) -> str:
        return self._first.setdefault(name_key(name), " ".join(name.split()))


def read(path: Path, spellings: Sequence[str]) -> list[Row]:
    """The rows under the first header that has one of these headings."""
    return read_any(path, spellings)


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


def wearer_settings(where: str, cells: Mapping[str, Any]) -> dict[str, Any]:
    """The cells that are filled in, as checked settings."""
    given = {name: value for name, value in cells.items() if value is not None}
    for name in given.keys() & {"site", "sex"}:
        given[name] = _SYNONYMS.get(word := normalised(given[name]), word)
    try:
        Settings().changed(given)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return given
