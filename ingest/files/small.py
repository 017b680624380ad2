"""A small table that someone made by hand, as rows of text."""

import csv
import io
import math
import re
from collections.abc import Collection
from pathlib import Path

from ingest.errors import InputError
from ingest.files.layout import number
from ingest.files.text import open_text

MAX_CHARS = 5_000_000


class Row(dict[str, str]):
    """Trimmed cells by `normalised` heading. `where` names the file and line, for messages."""

    def __init__(self, cells: dict[str, str], where: str) -> None:
        super().__init__(cells)
        self.where = where

    def number(self, heading: str) -> float | None:
        """`None` for an empty or absent cell. Takes a decimal comma."""
        if (cell := self.get(heading, "")).lower() in ("", "na", "n/a", "#n/a", "nan", "-"):
            return None
        if (value := number(cell)) is None or not math.isfinite(value):
            raise InputError(f"{self.where}: {heading} is {cell[:40]!r}, which is not a number")
        return value


def normalised(heading: str) -> str:
    """`Mass (kg)` becomes `mass_kg`, and `VO₂` becomes `vo2`."""
    return re.sub(r"[\W_]+", "_", heading.lower().replace("₂", "2")).strip("_")


def read_rows(path: Path, required: Collection[str] = ()) -> list[Row]:
    """The rows under the header, which is the first row that has the `required` headings."""
    with open_text(path) as file:
        text = file.read(MAX_CHARS)
    tables = [
        [[c.strip() for c in row] for row in csv.reader(io.StringIO(text), delimiter=d)] for d in "\t;,"
    ]
    rows = max(tables, key=lambda rows: sum(len(row) > 1 for row in rows))
    for at, row in enumerate(rows):
        names = [normalised(cell) for cell in row]
        if sum(map(bool, names)) > 1 and set(required) <= set(names):
            return [
                Row(dict(zip(names, cells + [""] * len(names), strict=False)), f"{path.name}, line {line}")
                for line, cells in enumerate(rows[at + 1 :], at + 2)
                if any(cells)
            ]
    raise InputError(f"{path.name} has no header row with the columns {', '.join(required)}")
