"""Table cells that show rounded text, and keep the numbers behind it for the CSV file."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from recordings.report import formatting
from recordings.report.formatting import UNKNOWN
from stream_core.results import FIELDS


class Numeral(str):
    """Text, with the unrounded numbers that it shows. Each key names a column, and "" is the cell's own."""

    numbers: dict[str, float]

    def __new__(cls, shown: str, own: float | None = None, /, **others: float | None) -> Self:
        cell = super().__new__(cls, shown)
        given = others if others and own is None else {"": own, **others}
        cell.numbers = {key: math.nan if value is None else value for key, value in given.items()}
        return cell


def number(value: float | None, digits: int = 1) -> Numeral:
    """
    >>> cell = number(1.26)
    >>> cell, cell.numbers
    ('1.3', {'': 1.26})
    """
    return Numeral(formatting.number(value, digits), value)


def percent(share: float) -> Numeral:
    return number(100 * share)


def p_value(p: float | None) -> Numeral:
    return Numeral(formatting.p_value(p), p)


def short(value: float | None) -> Numeral:
    """With four significant digits."""
    return Numeral(UNKNOWN if value is None else f"{float(f'{value:.4g}'):g}".replace("-", "−"), value)


def text(key: str, given: float | None, more_digits: int = 0) -> Numeral:
    """A field's value, in the unit that its heading names."""
    return Numeral(formatting.text(key, given, more_digits), given and given * FIELDS[key].scale)


def between(low: Numeral, high: Numeral) -> Numeral:
    return Numeral(f"{low} to {high}", low=low.numbers[""], high=high.numbers[""])


def mean_sd(values: Sequence[float], digits: int, of: int | None = None) -> Numeral:
    """It shows the count where that is not the `of` that its heading gives.

    >>> mean_sd([1, 2, 3], 1), mean_sd([1, 2], 1, of=3), mean_sd([1], 0)
    ('2.0 ± 1.0', '1.5 ± 0.7 (n = 2)', '1')
    """
    n = len(values)
    mean, sd = float(np.mean(values)) if n else None, float(np.std(values, ddof=1)) if n > 1 else None
    shown = number(mean, digits) + f" ± {number(sd, digits)}" * (n > 1)
    return Numeral(shown + f" (n = {n})" * (of is not None and 0 < n != of), n=n, mean=mean, sd=sd)
