"""Splits a line into cells, and reads a cell as a number."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.bytes_]
MOST_TEXT_BYTES = 80
DELIMITERS = ("\t", ";", "|", ",", " ")  # decimal commas look like delimiters, so the comma comes late
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")
_SPACED = re.compile(r'"[^"]*"|\S+(?: +[\[(][^\s\])]*[\])])?')  # a unit in brackets stays with its name
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ ,.'’\u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class RowLayout(NamedTuple):
    """How a chunk's rows are written, and which of their cells are wanted."""

    delimiter: str
    point: str
    width: int
    filled: int  # the cells after so many must be empty
    numbers: list[int]
    texts: list[int]


def line_count(chunk: str) -> int:
    return chunk.count("\n") + (not chunk.endswith("\n"))


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED.findall(line)]
    try:
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        parts = None
    if parts and len(parts) == 1 and delimiter in parts[0] and '"' not in parts[0]:
        parts = parts[0].split(delimiter)  # a spreadsheet took the whole line for one cell
    return [cell.strip() for cell in parts or line.split(delimiter)]


def number(cell: str, thousands: str = "") -> float | None:
    """A cell's number. It may have a decimal comma, a typographic minus, or unmistakable digit groups."""
    cell = cell.replace("−", "-")
    try:
        return float((cell.replace(thousands, "") if thousands else cell).replace(",", "."))
    except ValueError:
        grouped = _GROUPED.fullmatch(cell)
        return float(cell.replace(grouped[1], "").replace(",", ".")) if grouped else None


def thousands_mark(cells: Iterable[str]) -> str:
    """The mark in `1,012`, if the numbers around it show that it means a thousand and twelve."""
    cells = [cell.lstrip("+-−") for cell in cells]
    for mark, other in (",.", ".,"):
        marked, unmarked = [cell for cell in cells if mark in cell], [c for c in cells if mark not in c]
        if marked and all((found := _GROUPED.fullmatch(cell)) and found[1] == mark for cell in marked):
            hundreds = any(re.fullmatch(r"[1-9]\d\d", cell.partition(other)[0]) for cell in unmarked)
            if hundreds or any(other in cell for cell in marked):
                return mark
    return ""


def is_filled(row: list[str], index: int) -> bool:
    return index < len(row) and row[index].lower() not in MISSING


def width(row: list[str]) -> int:
    """A row's length without the empty cells that spreadsheets pad it with."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)
