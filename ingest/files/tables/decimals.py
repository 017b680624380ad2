"""Reads plain decimals, such as -0.981, several times as fast as Arrow and to the same bits.

It takes only what it can convert exactly, and gives None for all else. It does so too while its loops have
no machine code, since the general ways of reading are then faster.
"""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import (
    ByteMatrix,
    ByteVector,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
    Written,
    compiled,
    inlined,
    is_native,
)
from ingest.files.tables.cells import MOST_TEXT_BYTES, RowLayout, Texts

_NEWLINE, _SPACE, _QUOTE, _HASH, _COMMA, _MINUS, _STOP, _SLASH, _ZERO = b'\n "#,-./0'
_POWERS = np.array([float(10**places) for places in range(19)])  # all exact
_MOST_EXACT, _MOST_DIGITS = 2**53, 19
_SKIPPED, _EMPTY, _TEXT = -1, -2, -3  # a cell's role, unless it is a number's place


def rows(chunk: str, layout: RowLayout) -> tuple[Floats, list[Texts]] | None:
    """None unless every line is a whole row."""
    delimiter, point, width, filled, numbers, texts = layout
    wanted = [*numbers, *texts]
    if len(set(wanted)) < len(wanted) or delimiter == point:
        return None
    if not (is_native(_scan) and is_native(_gather) and chunk.isascii()):
        return None
    roles = np.full(width, _SKIPPED)
    roles[filled:] = _EMPTY
    roles[wanted] = [*range(len(numbers)), *range(_TEXT, _TEXT - len(texts), -1)]
    text = np.frombuffer((chunk if chunk[-1] == "\n" else f"{chunk}\n").encode(), np.uint8)
    count = np.count_nonzero(text == _NEWLINE)
    values, spans = np.empty((count, len(numbers))), np.empty((2 * len(texts), count), np.int64)
    if not _scan(text, ord(delimiter), ord(point), roles, values, spans):
        return None
    return values, [_column(text, spans[2 * at], spans[2 * at + 1]) for at in range(len(texts))]


def of_cells(cells: Texts) -> Floats | None:
    """Their decimal point may be a comma."""
    if not is_native(_convert) or not len(cells):
        return None
    letters = np.zeros((len(cells), cells.itemsize + 1), np.uint8)  # so that each ends
    letters.view(f"S{cells.itemsize + 1}")[:, 0] = cells
    return values if _convert(letters, values := np.empty(len(cells))) else None


def _column(text: ByteVector, starts: IntVector, lengths: IntVector) -> Texts:
    letters = np.zeros((len(starts), max(int(lengths.max()), 1)), np.uint8)
    _gather(text, starts, lengths, letters)
    return letters.view(f"S{letters.shape[1]}").ravel()


@inlined
def _decimal(text: ByteVector, start: int, point: int, other_point: int) -> tuple[float, int]:
    """The number at `start`, or NaN, and where it ends.

    Its digits and its power of ten are both exact, so their quotient is rounded as `float` rounds the text.
    """
    negative = text[start] == _MINUS
    first = start + int(negative)
    whole, at = _digits(text, first, 0)
    count, places = at - first, 0
    if count and (text[at] == point or text[at] == other_point):
        whole, end = _digits(text, at + 1, whole)
        places, at = end - at - 1, end
    if not count or count + places > _MOST_DIGITS or whole < 0 or (places and whole > _MOST_EXACT):
        return math.nan, at
    value = float(whole) / _POWERS[places]
    return -value if negative else value, at


@inlined
def _digits(text: ByteVector, at: int, whole: int) -> tuple[int, int]:
    """`whole` with the digits from `at` on behind it, or -1 if that overflows, and where they end."""
    digit = int(text[at]) - _ZERO
    while 0 <= digit <= 9:
        whole = whole * 10 + digit if 0 <= whole < 900_000_000_000_000_000 else -1
        at += 1
        digit = int(text[at]) - _ZERO
    return whole, at


@compiled
def _scan(
    text: ByteVector,
    delimiter: int,
    point: int,
    roles: IntVector,
    values: Written[Matrix],
    spans: Written[IntMatrix],
) -> bool:
    """Whether all lines are plain. Fills in the numbers, and each text's start and length."""
    at, last = 0, len(roles) - 1
    for row in range(len(values)):
        if text[at] == _HASH or text[at] == _SLASH:  # perhaps a comment
            return False
        for column in range(len(roles)):
            role, cell = roles[column], at
            while text[at] == _SPACE and delimiter != _SPACE and role != _EMPTY:
                at += 1
            if role >= 0:
                value, at = _decimal(text, at, point, point)
                if math.isnan(value):
                    return False
                values[row, role] = value
            elif role != _EMPTY:
                start = at
                while text[at] != delimiter and text[at] >= _SPACE and text[at] != _QUOTE:
                    at += 1
                if role <= _TEXT:
                    if at - cell > MOST_TEXT_BYTES or (at > start and text[at - 1] == _SPACE):
                        return False
                    spans[2 * (_TEXT - role), row], spans[2 * (_TEXT - role) + 1, row] = start, at - start
            if text[at] != (_NEWLINE if column == last else delimiter):
                return False
            at += 1
    return True


@compiled
def _gather(text: ByteVector, starts: IntVector, lengths: IntVector, letters: Written[ByteMatrix]) -> None:
    for row in range(len(starts)):
        start = starts[row]
        for place in range(lengths[row]):
            letters[row, place] = text[start + place]


@compiled
def _convert(letters: ByteMatrix, values: Written[Vector]) -> bool:
    for row in range(len(values)):
        value, end = _decimal(letters[row], 0, _STOP, _COMMA)
        for place in range(end, letters.shape[1]):
            if letters[row, place]:
                return False
        if math.isnan(value):
            return False
        values[row] = value
    return True
