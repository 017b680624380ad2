"""An opened file of samples, read as blocks."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ingest.block import Block, Floats, check_rate, checked_block
from ingest.errors import naming
from ingest.files import bundle, grid, sample_rate, units
from ingest.files.byte_source import ByteSource
from ingest.files.overrides import Overrides
from ingest.files.samples import PLAIN, Ints, complete, read_samples

_MOST_CHANNEL_CHANGES = 4  # in a piece; each makes the pipeline start anew


class SampleFile:
    """The samples of one sensor in a file, and what was detected of them."""

    def __init__(self, path: Path, overrides: Overrides) -> None:
        self.path = path
        self.share_read = 0.0  # how far `blocks()` has come, from 0 to 1
        if overrides.fs_hz is not None:
            check_rate(overrides.fs_hz)
        source = None if bundle.is_export(path) else ByteSource.of(path)
        with naming(path.name):
            samples = read_samples(source, overrides) if source else bundle.read_folder(path, overrides)
            first = samples.first()
            units.refuse_counts(first.acc)
            self._samples, self._timing = samples, sample_rate.choose_timing(samples, first, overrides)
        self.format, self.fs_hz = samples.format, self._timing.fs_hz
        self.unit = units.choose_unit(samples, first.acc, overrides.unit)  # in the file; blocks are in g
        self.notes = samples.notes  # reading can add to them
        start = samples.start  # one without a zone is taken as this computer's, and so is shown as written
        self.started_at = start.timestamp() if start and 1971 < start.year < 2200 else None

    def blocks(self) -> Iterator[Block]:
        """Blocks in order, timed from the first row. Raises `InputError` where the file cannot be read."""
        with naming(self.path.name):
            for indices, values, share in grid.on_grid(self._samples, self._timing):
                self.share_read = share
                yield from self._runs(indices, values)
        self.share_read = 1.0

    def describe(self) -> dict[str, object]:
        """What `summary.json` says of the file."""
        about: dict[str, object] = {"file": self.path.name, "unit": self.unit, "notes": self.notes}
        if self.format != PLAIN:
            about["format"] = self.format
        if self._samples.start:
            about["start"] = self._samples.start.isoformat(timespec="milliseconds")
        return about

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
            run = values[start:stop]
            gyr, mag = (run[:, at : at + 3] if at < widths[start] else None for at in (3, 6))
            t_s = indices[start] / self.fs_hz
            yield checked_block(t_s, self.fs_hz, run[:, :3], unit=self.unit, gyr=gyr, mag=mag)
