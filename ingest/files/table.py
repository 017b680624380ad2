"""A plain table of samples, read a piece at a time."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from itertools import islice
from pathlib import Path

import numpy as np

from ingest.block import UNITS_PER_G, Block, Floats, check_rate, checked_block, units_per_g
from ingest.errors import InputError
from ingest.files import layout
from ingest.files.stamps import Piece, Stamps, detect
from ingest.files.text import open_text

_HEAD_LINES, _PIECE_LINES, _MAX_LINE_CHARS = 200, 20_000, 100_000
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]|N/A)|\x1a")  # a comment, but not a spreadsheet's #DIV/0!
_RATE_DOUBT = 0.01
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}


class Table:
    """The samples of a CSV file. `notes` says what was detected, and `blocks()` reads them.

    Values pass through unchanged. A row with a missing value, or a jump in the time column, is a gap.
    """

    def __init__(self, path: Path, fs_hz: float | None = None, unit: str | None = None) -> None:
        self.path, self.notes = path, list[str]()
        self.share_read = 0.0
        self.format = "Table"
        self.started_at: float | None = None
        if fs_hz is not None:
            check_rate(fs_hz)
        if unit is not None:
            units_per_g(unit)
        with open_text(path) as file:
            head = [file.readline(_MAX_LINE_CHARS) for _ in range(_HEAD_LINES)]
        with self._named_errors():
            self._layout = layout.detect(head)
            first = next(
                (piece for piece in self._pieces() if np.isfinite(piece.acc).all(axis=1).any()), None
            )
            if first is None:
                raise InputError("no row holds a number for each of x, y and z")
            self._first = first
            self._time = self._time_column(fs_hz)
            self.fs_hz = self._rate(fs_hz)
            self.unit = unit or self._unit()

    def blocks(self) -> Iterator[Block]:
        """Blocks in order, timed from the first row. Raises `InputError` at a line that cannot be read."""
        stamps, index = copy(self._time), -1
        with self._named_errors():
            for piece in self._pieces():
                advance = np.ones(len(piece.rows), np.int64)
                if stamps is not None:
                    advance = stamps.advance(piece, self.fs_hz)
                indices = index + np.cumsum(advance)
                index = int(indices[-1])
                real = np.isfinite(piece.acc).all(axis=1) & (advance > 0)
                if self._layout.zeros_are_missing:
                    real &= piece.acc.any(axis=1)
                indices, acc = indices[real], piece.acc[real]
                breaks = np.flatnonzero(np.diff(indices) > 1) + 1
                for run, values in zip(np.split(indices, breaks), np.split(acc, breaks), strict=True):
                    if len(run):
                        yield checked_block(run[0] / self.fs_hz, self.fs_hz, values, unit=self.unit)

    def describe(self) -> dict[str, object]:
        return {"file": self.path.name, "unit": self.unit, "notes": self.notes}

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path.name}: {error}") from None

    def _pieces(self) -> Iterator[Piece]:
        shape, size = self._layout, max(self.path.stat().st_size, 1)
        with open_text(self.path) as file:
            numbered = islice(enumerate(file, 1), shape.first_line, None)
            while batch := list(islice(numbered, _PIECE_LINES)):
                self.share_read = os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
                split = (
                    (at, layout.cells(line, shape.delimiter)) for at, line in batch if not _REMARK.match(line)
                )
                # A header comes again where files were joined.
                kept = [(at, row) for at, row in split if any(row) and tuple(row) != shape.names]
                if kept:
                    yield Piece([at for at, _ in kept], [row for _, row in kept], self._values(kept))

    def _values(self, rows: list[tuple[int, list[str]]]) -> Floats:
        (x, y, z), width = self._layout.axes, self._layout.width
        for line, row in rows:
            if any(row[width:]):
                raise InputError(
                    f"line {line} has more than {width} values: is a decimal comma splitting them?"
                )
        try:
            return np.array([(float(row[x]), float(row[y]), float(row[z])) for _, row in rows])
        except (ValueError, IndexError):
            return np.array([[_value(line, row, column) for column in (x, y, z)] for line, row in rows])

    def _time_column(self, fs_hz: float | None) -> Stamps | None:
        found = [stamps for column in self._layout.times if (stamps := detect(self._first, column, fs_hz))]
        if self._layout.times and not found:
            self.notes.append("the time column cannot be used, so gaps cannot be found")
        return min(found, key=lambda stamps: round(stamps.doubt, 3), default=None)

    def _rate(self, fs_hz: float | None) -> float:
        stamps = self._time
        if stamps is not None and stamps.uneven:
            self.notes.append("the time column is coarse or uneven: the samples are taken as evenly spaced")
        if fs_hz is not None:
            if stamps is not None and abs(stamps.fs_hz / fs_hz - 1) > _RATE_DOUBT + stamps.doubt:
                self.notes.append(
                    f"the time column shows {stamps.fs_hz:g} Hz, but {fs_hz:g} Hz was given and is used"
                )
            return fs_hz
        if stamps is None or stamps.doubt > _RATE_DOUBT:
            raise InputError("no time column shows a sample rate of 20 to 2000 Hz: give the rate with --fs")
        check_rate(stamps.fs_hz)
        self.notes.append(f"{stamps.fs_hz:g} Hz, from the time column")
        return stamps.fs_hz

    def _unit(self) -> str:
        if self._layout.unit is not None:
            self.notes.append(f"unit {self._layout.unit}, from the header")
            return self._layout.unit
        sizes = np.linalg.norm(self._first.acc, axis=1)
        size = float(sizes[sizes > 0].mean()) if (sizes > 0).any() else 0.0
        # Gravity keeps the mean magnitude at 1 g or above, and running hardly doubles it on the trunk.
        unit = next((unit for unit, per_g in UNITS_PER_G.items() if 0.9 < size / per_g < 2), "g")
        if unit != "g":
            self.notes.append(f"unit {unit}, from the size of gravity (override with --unit)")
        return unit


def _value(line: int, row: list[str], column: int) -> float:
    if column >= len(row) or row[column].lower() in _MISSING:
        return math.nan
    if (value := layout.number(row[column])) is None:
        raise InputError(f"line {line}: {row[column][:40]!r} is not a number: correct or remove that line")
    return value
