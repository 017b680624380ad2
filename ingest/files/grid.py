"""Puts a file's rows on an even grid: unchanged wherever possible, and else by interpolation."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files import sample_rate
from ingest.files.sample_rate import Rate, Timing, change_of_rate, find_gaps, is_irregular
from ingest.files.samples import Ints, Mask, Piece, RawSamples, even_pieces, within

_REFUSED_CHANGE, _NOTED_DRIFT_S = 0.05, 2.0
_MAX_STEP_S = 1e9


def on_grid(samples: RawSamples, timing: Timing) -> Iterator[tuple[Ints, Floats, float]]:
    """Each piece's indices on the grid and values, and the share of the file that is read."""
    pieces, done = even_pieces(samples.pieces()), 0
    if timing.rate is None:
        for piece in pieces:
            yield np.arange(done, done := done + len(piece.t)), piece.values, piece.share
        return
    grid, fs_hz = _GridPlacer(timing.rate, timing.fs_hz, samples.least_gap_s), timing.fs_hz
    yield from grid.place(pieces, timing)
    if grid.resampled_s:
        samples.note(f"{grid.resampled_s:.0f} s of uneven samples were interpolated to {fs_hz:g} Hz")
    if abs(grid.drift_s) > _NOTED_DRIFT_S:
        way = "later" if grid.drift_s > 0 else "earlier"
        samples.note(f"the file's clock ends {abs(grid.drift_s):.0f} s {way} than the results' times")


class _GridPlacer:
    """One pass over a timed file. `rate` is what its times show, and `fs_hz` that of the grid."""

    def __init__(self, rate: Rate, fs_hz: float, least_gap_s: float | None) -> None:
        self._rate, self._fs_hz, self._least_gap_s = rate, fs_hz, least_gap_s
        self._position = -1.0  # of the last row, in samples
        self.resampled_s = 0.0
        self.drift_s = 0.0  # how far the file's clock has run ahead of the grid

    def place(self, pieces: Iterable[Piece], timing: Timing) -> Iterator[tuple[Ints, Floats, float]]:
        around, before = int(sample_rate.AROUND_S * self._rate.fs_hz) + 2, None
        for piece, after in pairwise(chain(self._without_repeats(pieces), [None])):
            assert piece is not None
            if before is None:
                before = piece.rows(slice(1))._replace(t=piece.t[:1] - 1 / self._rate.fs_hz)
                first_s = piece.t[0]
            steps_s = np.diff(np.concatenate([before.t, piece.t, after.t[:around] if after else []]))
            own = slice(len(before.t) - 1, len(before.t) - 1 + len(piece.t))
            self._check_order(steps_s[own], piece.lines)
            if timing.throughout or (timing.resample and is_irregular(steps_s[own], self._rate.fs_hz)):
                yield *self._interpolated(before.rows(slice(-1, None)), piece), piece.share
            else:
                gaps = find_gaps(steps_s, 1 / self._rate.fs_hz) & (steps_s > (self._least_gap_s or 0))
                yield self._counted(steps_s[own], gaps[own], piece.lines), piece.values, piece.share
            self.drift_s = float(piece.t[-1] - first_s - self._position / self._fs_hz)
            before = piece.rows(slice(-around, None))

    def _without_repeats(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        last_t, last_acc = np.full(1, np.nan), np.zeros((1, 3))
        for piece in pieces:
            repeats = np.diff(piece.t, prepend=last_t) == 0
            if repeats.any():
                repeats &= ~np.diff(piece.acc, axis=0, prepend=last_acc).any(axis=1) & (not self._rate.shared)
            last_t, last_acc = piece.t[-1:], piece.acc[-1:]
            if not repeats.all():
                yield piece.rows(~repeats) if repeats.any() else piece

    def _check_order(self, steps_s: Floats, lines: Ints) -> None:
        if self._least_gap_s is None and (back := lines[steps_s < -sample_rate.MOST_BACK_S]).size:
            raise InputError(f"time runs backwards at line {back[0]}: sort or split the file there")
        if (leaps := lines[steps_s > _MAX_STEP_S]).size:
            raise InputError(f"time leaps by decades at line {leaps[0]}: correct or split the file there")

    def _counted(self, steps_s: Floats, gaps: Mask, lines: Ints) -> Ints:
        changed = change_of_rate(steps_s[~gaps], self._rate.fs_hz, _REFUSED_CHANGE + self._rate.error)
        if changed is not None and self._least_gap_s is None:
            raise InputError(
                f"the rate is not {self._rate.fs_hz:g} Hz near line {lines[~gaps][changed]}: "
                "split the file there, or give --timing resample"
            )
        advance = np.ones(len(steps_s), np.int64)
        advance[gaps] = np.maximum(np.rint(steps_s[gaps] * self._fs_hz), 1)
        indices: Ints = int(np.floor(self._position)) + advance.cumsum()
        self._position = float(indices[-1])
        return indices

    def _interpolated(self, last: Piece, piece: Piece) -> tuple[Ints, Floats]:
        t, values = np.concatenate([last.t, piece.t]), np.concatenate([last.values, piece.values])
        onward = np.diff(np.maximum.accumulate(t), prepend=-np.inf) > 0
        t, values = t[onward], values[onward]
        at = self._position + (t - t[0]) * self._fs_hz
        passed, bridged = np.floor(at).astype(np.int64), np.diff(t) <= sample_rate.bridged_s(self._fs_hz)
        counts = np.diff(passed) * bridged
        indices = np.repeat(passed[:-1] + 1, counts) + within(counts)
        self._position = float(at[-1])
        self.resampled_s += len(indices) / self._fs_hz
        return indices, np.column_stack([np.interp(indices, at, column) for column in values.T])
