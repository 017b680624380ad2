"""What a reader returns: rows of values with their times, before the rate and unit are decided."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from importlib import import_module
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files import formats
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.handedness import Axes, in_order

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
PIECE_ROWS = 20_000
PLAIN = "Table"  # the format of a table that no known program wrote
SENSOR_LOGGER = "Sensor Logger"
NO_ROWS = "no rows of samples were found: each row needs three numbers, for x, y and z"


class Piece(NamedTuple):
    """Some consecutive rows."""

    lines: Ints  # counted from 1, for messages
    t: Floats  # seconds on any clock; zeros if the samples are not `timed`
    values: Floats  # acceleration, then perhaps a gyroscope in rad/s, then a magnetometer; NaN if missing
    share: float  # of the file, read so far

    @property
    def acc(self) -> Floats:
        return self.values[:, :3]

    def rows(self, which: slice | Mask) -> Self:
        return self._replace(lines=self.lines[which], t=self.t[which], values=self.values[which])


@dataclass
class RawSamples:
    """A file's rows, which `pieces` reads anew at each call, and what the file says about them."""

    format: str
    pieces: Callable[[], Iterator[Piece]]
    notes: list[str] = field(default_factory=list)
    timed: bool = True
    fs_hz: float | None = None  # as the file states it
    unit: str | None = None  # as the file states it
    usual_unit: str = "g"  # if neither the file nor gravity shows one
    start: datetime | None = None  # without a zone if the file names none
    shifts: dict[float, float] = field(default_factory=dict)  # see `TimeReader`. Reading adds to them
    clock_times: bool = False  # times are of the day, with or without a date
    true_times: bool = False  # times say when a sample was taken, and not when it was received
    least_gap_s: float | None = None  # from a reader that is sure of `fs_hz`, and times whole pages
    brand: str | None = None  # the setting, where the make decides a method
    zeros_are_missing: bool = False  # anywhere, as well as before the first sample
    starts_late: bool = False  # `first` has passed rows without a sample
    axes: Axes = "right_handed"
    mirrored_in_g: bool = False  # and right-handed in any other unit, whatever `axes` says
    order: str = "xyz"  # in which the axes are read, if their headings tell

    def axes_in(self, unit: str) -> Axes:
        by_unit: Axes = "mirrored" if unit == "g" else "right_handed"
        return in_order(by_unit if self.mirrored_in_g else self.axes, self.order)

    def first(self) -> Piece:
        """The rows from the first sample on. Zeros count as samples only where there is nothing else."""
        zeros: list[Piece] = []

        def from_first_sample() -> Iterator[Piece]:
            for piece in (pieces := self.pieces()):
                self.starts_late |= not (real := measured(piece.acc))[:1].all()
                if real.any():
                    yield piece.rows(slice(real.argmax(), None))
                    yield from pieces
                elif not zeros and complete(piece.acc).any():
                    zeros.append(piece)

        for piece in chain(even_pieces(from_first_sample()), zeros):
            return piece
        raise InputError("no row holds a number for each of x, y and z")

    def note(self, text: str) -> None:
        """Add a note only once, however often the file is read."""
        if text not in self.notes:
            self.notes.append(text)


def read_samples(source: ByteSource, overrides: Overrides) -> RawSamples:
    """Unpack any gzip, and run the reader of the file's format."""
    source = source.unpacked()
    module = formats.FORMATS[overrides.format or formats.detect(source)].module
    samples: RawSamples = import_module(f"ingest.files.{module}").read(source, overrides)
    return samples


def complete(values: Floats) -> Mask:
    """The rows in which no value is missing."""
    return ~np.isnan(values @ np.ones(values.shape[1]))


def measured(acc: Floats) -> Mask:
    """The rows that hold a sample. Devices and apps write zeros, as well as nothing, where they have none."""
    return np.abs(acc) @ np.ones(3) > 1e-30


def even_pieces(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The same rows in pieces of one size, so that how a file is written has no say in what is detected."""
    held: list[Piece] = []
    rows = 0
    for piece in pieces:
        if len(piece.t):
            held.append(piece)
        if (rows := rows + len(piece.t)) >= PIECE_ROWS:
            joined, rows = _joined(held), rows % PIECE_ROWS
            end = len(joined.t) - rows
            yield from (joined.rows(slice(at, at + PIECE_ROWS)) for at in range(0, end, PIECE_ROWS))
            held = [joined.rows(slice(end, None))]
    if rows:
        yield _joined(held)


def _joined(pieces: list[Piece]) -> Piece:
    lines, t, values, shares = zip(*pieces, strict=True)
    return Piece(np.concatenate(lines), np.concatenate(t), np.concatenate(values), shares[-1])


def within(counts: Ints) -> Ints:
    """0, 1, 2… anew for each count: [2, 3] gives [0, 1, 0, 1, 2]."""
    starts: Ints = np.repeat(counts.cumsum() - counts, counts)
    return np.arange(len(starts)) - starts
