"""What gait's compiled loops do with rows and columns of numbers."""

import math

from ingest.compiled import Matrix, Vector, inlined

TRIM = 0.2  # of the values, at each end. A median would jump between the two legs


@inlined
def push(table: Matrix, row: Vector) -> None:
    """Makes a row the last of a table, which loses its first."""
    last = len(table) - 1
    for at in range(len(row)):
        for earlier in range(last):
            table[earlier, at] = table[earlier + 1, at]
        table[last, at] = row[at]


@inlined
def copy(source: Vector, target: Vector) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inlined
def sort_known(values: Vector, ordered: Vector) -> int:
    """Puts those that are not NaN in order, by Shell's method, and gives their number."""
    count = 0
    for value in values:
        if not math.isnan(value):
            ordered[count], count = value, count + 1
    gap = count
    while gap > 1:
        gap = gap // 5 + 1
        for last in range(gap, count):
            value, at = ordered[last], last
            while at >= gap and ordered[at - gap] > value:
                ordered[at], at = ordered[at - gap], at - gap
            ordered[at] = value
    return count


@inlined
def trimmed_mean(ordered: Vector, count: int, trim: float) -> float:
    """Of the first `count` values, less a share at each end. It is exact for equal values."""
    first, excess = int(trim * count), 0.0
    for at in range(first, count - first):
        excess += ordered[at] - ordered[first]
    return float(ordered[first] + excess / (count - 2 * first))
