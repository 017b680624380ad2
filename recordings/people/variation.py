"""Whether two sets of a person's daily values differ by more than those vary. Free of I/O and of SciPy."""

import math
from collections.abc import Sequence
from functools import cache
from statistics import fmean

_CONFIDENCE = 0.95


def smallest_change(before: Sequence[float], after: Sequence[float]) -> float:
    """The difference of the two means at which Student's two-sided test gives p = 0.05.

    >>> round(smallest_change([170, 172, 174], [175, 177, 179]), 2)  # 2.776 × 2 × √(2/3)
    4.53
    """
    squares = sum(math.fsum((value - fmean(values)) ** 2 for value in values) for values in (before, after))
    freedom = len(before) + len(after) - 2
    return critical_t(freedom) * math.sqrt(squares / freedom * (1 / len(before) + 1 / len(after)))


@cache
def critical_t(freedom: int) -> float:
    """The size that Student's t exceeds in one case of 20, found by halving."""
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < _CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """The chance that |t| < √freedom × tan(angle). For whole degrees of freedom it is a finite sum."""
    odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine**odd, 0.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * total) if odd else math.sin(angle) * total
