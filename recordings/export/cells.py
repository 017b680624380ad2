"""The one way that a value becomes a CSV cell, and many cells become lines."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

_QUOTED = re.compile(r'[,"\n]')
_JSON = msgspec.json.Encoder(enc_hook=str)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def cell(value: object) -> object:
    """Numbers stay as they are. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> [cell(value) for value in (-1.5, None, ["gap", "clipped"], "=1+1")]
    [-1.5, None, 'gap clipped', "'=1+1"]
    """
    if value is None or type(value) is float:  # nearly all are
        return value
    if isinstance(value, list | tuple):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    # Before Python 3.13 the csv module leaves a lone carriage return unquoted, where it starts a new row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) else text


def lines(columns: Iterable[Sequence[Any]]) -> str:
    """What the `csv` module writes of each `cell` of some columns, several times as fast.

    >>> print(lines([(0.5, None, 1e-05), ("a, b", ["gap"], True)]), end="")
    0.5,"a, b"
    ,gap
    1e-05,True
    """
    rows = map(",".join, zip(*map(_written, columns), strict=True))
    return "\n".join([*rows, ""])


def _written(column: Sequence[Any]) -> list[str]:
    """JSON spells most numbers as Python does, and msgspec finds their digits in a tenth of the time."""
    if not column:
        return []
    if isinstance(column[0], str | list):
        return _each_once(column)
    text = _JSON.encode(column).decode()[1:-1]
    nulls = "n" in text
    if '"' in text or "[" in text or (nulls and text.count("n") != column.count(None)):  # NaN is null too
        return _each_once(column)
    cells = (text.replace("null", "") if nulls else text).split(",")
    if "e" in text or "0.0000" in text:  # true, false, and what Python gives an exponent
        return [str(column[at]) if "e" in own or "0.0000" in own else own for at, own in enumerate(cells)]
    return cells


def _each_once(column: Sequence[Any]) -> list[str]:
    """A column of text repeats a few values."""
    values = [" ".join(value) if type(value) is list else value for value in column]
    texts = {value: _text(value) for value in set(values) if type(value) is str}
    return [texts.get(value) or _text(value) for value in values]


def _text(value: object) -> str:
    text = str(cell(value)) if value not in (None, "") else ""
    return '"{}"'.format(text.replace('"', '""')) if _QUOTED.search(text) else text
