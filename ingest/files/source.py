"""Settles the rate and unit of what a reader found, and turns its rows into blocks."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ingest.block import UNITS_PER_G, Block, Floats, check_rate, checked_block
from ingest.errors import naming
from ingest.files import bundle, content, formats, placing, timing
from ingest.files.blob import Blob
from ingest.files.overrides import Overrides
from ingest.files.samples import PLAIN, Ints, complete, even_pieces

_NOTED_DRIFT_S = 2.0
_MOST_CHANNEL_CHANGES = 4  # in a piece; each makes the pipeline start anew


class FileSource:
    """See `ingest.files.Source`."""

    def __init__(self, path: Path, given: Overrides) -> None:
        self.path, self.share_read = path, 0.0
        if given.fs_hz is not None:
            check_rate(given.fs_hz)
        blob = None if bundle.is_export(path) else Blob.of(path)
        with naming(self.path.name):
            self._samples = samples = formats.read(blob, given) if blob else bundle.read_folder(path, given)
            self.format, self.notes = samples.format, samples.notes
            first = samples.first()
            content.refuse_counts(first.acc)
            self.fs_hz, self._rate, self._resample = timing.settle(samples, first, given)
            self.unit = given.unit or self._unit(first.acc)
        self._check_gravity(first.acc)
        start = samples.start  # one without a zone is taken as this computer's, and so is shown as written
        self.started_at = start.timestamp() if start and 1971 < start.year < 2200 else None

    def blocks(self) -> Iterator[Block]:
        with naming(self.path.name):
            for indices, values, share in self._placed():
                self.share_read = share
                yield from self._runs(indices, values)
        self.share_read = 1.0

    def describe(self) -> dict[str, object]:
        about: dict[str, object] = {"file": self.path.name, "unit": self.unit, "notes": self.notes}
        if self.format != PLAIN:
            about["format"] = self.format
        if self._samples.start:
            about["start"] = self._samples.start.isoformat(timespec="milliseconds")
        return about

    def _unit(self, acc: Floats) -> str:
        if self._samples.unit is not None:
            return self._samples.unit
        unit = content.unit_by_gravity(acc) if content.has_gravity(acc) else None
        if unit not in (None, "g"):
            self.notes.append(f"unit {unit}, from the size of gravity (override with --unit)")
        return unit or self._samples.usual_unit

    def _check_gravity(self, acc: Floats) -> None:
        if not content.has_gravity(acc):
            cure = "give the app's whole export, or its" if self._samples.true_times else "export"
            self.notes.append(
                f"the signal starts with no gravity in it: {cure} total acceleration, not linear"
            )
        elif content.unit_by_gravity(acc) != self.unit:
            size_g = content.size(acc) / UNITS_PER_G[self.unit]
            self.notes.append(f"in {self.unit}, gravity reads {size_g:.3g} g: check the unit (--unit)")

    def _placed(self) -> Iterator[tuple[Ints, Floats, float]]:
        pieces = even_pieces(self._samples.pieces())
        if self._rate is None:
            done = 0
            for piece in pieces:
                yield np.arange(done, done := done + len(piece.t)), piece.values, piece.share
            return
        least_gap_s = self._samples.least_gap_s
        placer = placing.Placer(self._rate, self.fs_hz, resample=self._resample, least_gap_s=least_gap_s)
        yield from placer.place(pieces)
        if placer.resampled_s:
            self._note(f"{placer.resampled_s:.0f} s of uneven samples were interpolated to {self.fs_hz:g} Hz")
        if abs(placer.drift_s) > _NOTED_DRIFT_S and self.fs_hz == self._rate.fs_hz:
            self._note(
                f"at the end, the file's clock reads {placer.drift_s:+.0f} s against the results' times"
            )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _runs(self, indices: Ints, values: Floats) -> Iterator[Block]:
        """A block for each run of samples without a gap, with the channels that are whole in it."""
        if not (real := complete(values[:, :3])).all():
            indices, values = indices[real], values[real]
        widths = np.full(len(values), 3)
        for width in range(6, values.shape[1] + 1, 3):
            if np.count_nonzero(np.diff(whole := complete(values[:, :width]))) <= _MOST_CHANNEL_CHANGES:
                widths[whole] = width
        breaks = np.flatnonzero((np.diff(indices) > 1) | (np.diff(widths) != 0)) + 1
        for start, stop in pairwise([0, *breaks, len(values)] if len(values) else []):
            acc, gyr, mag = (
                values[start:stop, at : at + 3] if at < widths[start] else None for at in (0, 3, 6)
            )
            assert acc is not None
            yield checked_block(
                indices[start] / self.fs_hz, self.fs_hz, acc, unit=self.unit, gyr=gyr, mag=mag
            )
