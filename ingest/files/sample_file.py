"""An opened file of samples, read as blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from ingest.block import Block, Floats, check_rate, checked_block
from ingest.errors import InputError, naming
from ingest.files import bundle, grid, sample_rate, units
from ingest.files.byte_source import ByteSource, LimitError
from ingest.files.overrides import Overrides
from ingest.files.samples import PLAIN, Ints, Piece, complete, measured, read_samples
from ingest.files.scales import PER_G, per_g
from ingest.files.wall_time import DAY_S, LEAST_OF_DAY_S, WallTime

_MOST_CHANNEL_CHANGES = 4  # in a piece; each makes the pipeline start anew


class SampleFile:
    """The samples of one sensor in a file, and what was detected of them."""

    def __init__(self, path: Path, overrides: Overrides) -> None:
        self.path = path
        self.share_read = 0.0  # how far `blocks()` has come, from 0 to 1
        if overrides.fs_hz is not None:
            check_rate(overrides.fs_hz)
        source = None if bundle.is_export(path) else ByteSource.of(path)
        with _unless_readings(source), naming(path.name):
            samples = read_samples(source, overrides) if source else bundle.read_folder(path, overrides)
            first = samples.first()
            if (overrides.unit or samples.unit or "g") in PER_G:  # else they are raw counts
                units.refuse_counts(first.acc)
            self._samples, self._timing = samples, sample_rate.choose_timing(samples, first, overrides)
            self._read = samples.pieces
            if measured(first.acc).any():
                self._samples = replace(samples, pieces=self._without_zeros)
        self.format, self.fs_hz = samples.format, self._timing.fs_hz
        self.unit = units.choose_unit(samples, first.acc, self.fs_hz, overrides.unit)  # blocks are in g
        if source and not overrides.columns and units.is_doubtful(first.acc, self.unit):
            _refuse_readings(source)
        self.notes = samples.notes  # reading can add to them
        self.settings: dict[str, object] = (
            {"brand": samples.brand} if samples.brand else {}
        )  # the user's own come first
        if (axes := samples.axes_in(self.unit)) != "right_handed":
            self.settings["axes"] = axes
        with naming(path.name):
            self.late_s = self._first_sample_s() if samples.starts_late else 0.0  # after the first row
        start = samples.start
        if self.late_s:  # results count from the first sample
            self.notes.append(
                f"the first {self.late_s:g} s hold no samples: the results' times count from their end"
            )
            start = start and start + timedelta(seconds=min(self.late_s, 1e9))
        self._start = start
        self.shifts: dict[float, float] = {}  # of its clock, as `WallClock` takes them. Reading adds to them
        # One without a zone is taken as this computer's, and so is shown as written.
        self.started_at = start.timestamp() if start and 1971 < start.year < 2200 else None
        self.start = WallTime(start) if start and self.started_at else None  # for other files to go by
        if not start and samples.clock_times and (of_day_s := float(first.t[0]) % DAY_S) >= LEAST_OF_DAY_S:
            self.start = WallTime.of_day(of_day_s)

    def blocks(self) -> Iterator[Block]:
        """Blocks in order, timed from the first row. Raises `InputError` where the file cannot be read."""
        with naming(self.path.name):
            for indices, values, share in grid.on_grid(self._samples, self._timing):
                self.share_read = share
                self.shifts.update({t_s - self.late_s: by_s for t_s, by_s in self._samples.shifts.items()})
                yield from self._runs(indices, values)
        self.share_read = 1.0

    def describe(self) -> dict[str, object]:
        """What `summary.json` says of the file."""
        about: dict[str, object] = {"file": self.path.name, "unit": self.unit, "notes": self.notes}
        if self.format != PLAIN:
            about["format"] = self.format
        if self._start:
            about["start"] = self._start.isoformat(timespec="milliseconds")
        return about

    def _without_zeros(self) -> Iterator[Piece]:
        rows, started = 0, False
        for piece in self._read():
            if not started or self._samples.zeros_are_missing:
                real = measured(piece.acc)
                zeros = ~real if real.all() else ~real & complete(piece.acc)
                started = started or bool(real.any())
                if not self._samples.zeros_are_missing:
                    zeros &= real.cumsum() == 0
                if zeros.any():
                    piece = piece._replace(values=np.where(zeros[:, None], np.nan, piece.values))
                    rows += int(zeros.sum())
            yield piece
        if rows:
            self._samples.note(f"rows of zeros taken as missing: {rows}")

    def _first_sample_s(self) -> float:
        pieces = grid.on_grid(self._samples, self._timing)
        indices = (at[complete(values[:, :3])] for at, values, _ in pieces)
        return next((float(at[0]) for at in indices if len(at)), 0.0) / self.fs_hz

    def _runs(self, indices: Ints, values: Floats) -> Iterator[Block]:
        """A block for each run of samples without a gap, with the channels that are whole in it."""
        if not (real := complete(values[:, :3])).all():
            indices, values = indices[real], values[real]
        widths = np.full(len(values), 3, np.int8)
        for width in range(6, values.shape[1] + 1, 3):
            if np.count_nonzero(np.diff(whole := complete(values[:, :width]))) <= _MOST_CHANNEL_CHANGES:
                widths[whole] = width
        if np.count_nonzero(widths < values.shape[1]) > 0.01 * len(values):
            what = "gyroscope" if (widths == 3).any() else "magnetometer"
            self._samples.note(f"the {what} is left out where it lacks values")
        breaks = np.flatnonzero((np.diff(indices) > 1) | (np.diff(widths) != 0)) + 1
        for start, stop in pairwise([0, *breaks, len(values)] if len(values) else []):
            run = values[start:stop]
            gyr, mag = (run[:, at : at + 3] if at < widths[start] else None for at in (3, 6))
            t_s = indices[start] / self.fs_hz
            acc = run[:, :3] if self.unit == "g" else run[:, :3] / per_g(self.unit)
            yield checked_block(t_s, self.fs_hz, acc, gyr=gyr, mag=mag)


@contextmanager
def _unless_readings(source: ByteSource | None) -> Iterator[None]:
    """A file of readings gets its own error, in place of one that would quote its cells."""
    try:
        yield
    except InputError as error:
        if source and not isinstance(error, LimitError):
            _refuse_readings(source)
        raise


def _refuse_readings(source: ByteSource) -> None:
    from ingest.files.readings.recognition import refuse_readings  # most files never need these readers

    refuse_readings(source)
