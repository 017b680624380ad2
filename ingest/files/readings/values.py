"""Turns the cells of a column of readings into numbers in its channel's unit."""

import re

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.readings.columns import PACE, RER, ColumnHeading
from ingest.files.readings.columns import heading as read_heading
from ingest.files.readings.content import GRADE, HR, RR, SPEED, VCO2, VO2, WORDS
from ingest.files.tables import cells

_MISSING = re.compile(r"[-–—−.?*:]*|#.*|" + "|".join(map(re.escape, cells.MISSING)), re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]([.,])\d{3}")
_WITH_UNIT = re.compile(r"([-+]?[\d.,:]+) ?([A-Za-z/°]+)")
_FEW_ROWS = 50
# Without a stated unit: the range of the usual value that shows one, its factor, and its name for a note.
_GAS = ((0.05, 3.0, 1000, "l/min"), (100, 8000, 1, ""))
_BY_SIZE: dict[str, tuple[tuple[float, float, float, str], ...]] = {
    HR: ((0, np.inf, 1, ""),),
    RR: ((0.25, 2.4, 1000, ""), (250, 2400, 1, "")),
    SPEED: ((0, 45, 1, "km/h"),),
    GRADE: ((0, np.inf, 1, ""),),
    VO2: _GAS,
    VCO2: _GAS,
    RER: ((0.5, 2, 1, ""),),
}
_LEAST_GRADE_PCT = 0.25  # no treadmill is set to less, but a spreadsheet stores 5 % as 0.05


def in_unit(heading: ColumnHeading, written: list[str], notes: list[str]) -> Floats | None:
    """NaN where a value is missing. `None`, with a note, if the unit cannot be told."""
    word = WORDS.get(heading.quantity, heading.quantity.replace(RER, "RER"))
    written, unit = without_unit(written)
    if unit:
        heading = read_heading(heading.quantity.partition("_")[0], unit) or heading._replace(known_unit=False)
    if not heading.known_unit:
        notes.append(f"a column of {word} is left out, since its unit is not one that is read")
        return None
    values = _numbers(written, heading)
    if unread := sum(not _MISSING.fullmatch(written[at]) for at in np.flatnonzero(np.isnan(values))):
        if heading.quantity in (SPEED, PACE, GRADE) and len(written) <= _FEW_ROWS:  # the last would hold on
            raise InputError(f"a cell of its {word} is not a number: correct or empty it")
        notes.append(f"cells of {word} that are no number, and are taken as missing: {unread}")
    if not (sizes := np.abs(values[np.abs(values) > 0])).size:
        return values
    if heading.convert is not None:
        values = heading.convert(values)
    elif fitting := [
        one for one in _BY_SIZE.get(heading.quantity, ()) if one[0] <= np.median(sizes) <= one[1]
    ]:
        *_, factor, unit = fitting[0]
        values = factor * values
        notes += [
            f"its {word} names no unit, and is taken as {unit}: if it is not, name it in the heading"
        ] * bool(unit)
    else:
        notes.append(f"its {word} is left out, since its unit cannot be told: name it in the heading")
        return None
    if heading.quantity == GRADE and sizes.max() < _LEAST_GRADE_PCT and not any("%" in c for c in written):
        notes.append("its grade is left out, since it looks like fractions: write 5 % as 5")
        return None
    return values


def without_unit(written: list[str]) -> tuple[list[str], str]:
    """The cells and their unit, if most are like `8.5 km/h` and agree on it."""
    found = [_WITH_UNIT.fullmatch(cell) for cell in written]
    units = [one[2] for one in found if one]
    if len(set(units)) != 1 or 2 * len(units) <= sum(map(bool, written)):
        return written, ""
    return [one[1] if one else cell for one, cell in zip(found, written, strict=True)], units[0]


def only_thousands(written: list[str]) -> str:
    """The mark, if every number that has one is like 1.020."""
    grouped = [_THOUSANDS.fullmatch(cell) for cell in written if re.search(r"\d[.,]\d", cell)]
    return grouped[0][1] if grouped and grouped[0] and all(grouped) else ""


def intervals(written: list[str]) -> tuple[NDArray[np.int64], list[str]]:
    """Each RR interval's row and text. A cell may list several, as in `812 790` or `[812, 790]`."""

    def listed(cell: str) -> list[str]:
        if (cells.number(cell) is not None or _WITH_UNIT.fullmatch(cell)) and not re.fullmatch(
            r"[2-9]\d\d([ ,]\d{3,4})+|\d{4}[ ,]\d{3,4}", cell
        ):
            return [cell]
        return re.findall(r"[^\s,;|:/\[\]()]+", cell) or [""]

    parts = list(map(listed, written))
    return np.repeat(np.arange(len(parts)), list(map(len, parts))), [one for part in parts for one in part]


def _numbers(written: list[str], heading: ColumnHeading) -> Floats:
    if heading.quantity == PACE:
        return np.array(list(map(_minutes, written)), np.float64)
    mark = cells.thousands_mark(cell for cell in written[:5000] if cell[:1].isdigit())
    if heading.quantity in (RR, VO2, VCO2) and heading.convert and heading.convert(np.ones(1))[0] == 1:
        mark = only_thousands(written) or mark  # in ms or ml/min, 1.020 can only be a thousand and twenty
    elif heading.convert or heading.quantity not in (RR, VO2, VCO2):
        mark = ""
    values = np.array([cells.number(cell.rstrip("% "), mark) for cell in written], np.float64)
    return np.where(np.abs(values) < 1e9, values, np.nan)


def _minutes(cell: str) -> float | None:
    """Of a pace, as in 5.5, 5:30 or 5'30". A spreadsheet makes 05:30:00 or 00:05:30 of it."""
    if not (
        found := re.fullmatch(
            r"(?:00?:(?=\d+:))?(\d{1,3})[:'′](\d\d(?:[.,]\d+)?)(?::00(?:\.0+)?|[\"″]|'')?", cell
        )
    ):
        return cells.number(cell)
    return int(found[1]) + float(found[2].replace(",", ".")) / 60
