"""Puts timed rows on an even grid: as they are wherever possible, and else by interpolation."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from ingest.block import MIN_FS_HZ, Floats
from ingest.errors import InputError
from ingest.files import stamps
from ingest.files.samples import Ints, Mask, Piece, within

_BRIDGED_S = 1.6 / MIN_FS_HZ  # interpolation leaves anything longer as a gap
_REFUSED_CHANGE, _RESAMPLED_CHANGE = 0.05, 0.01
_MAX_STEP_S = 1e9


def is_irregular(steps_s: Floats, fs_hz: float) -> bool:
    """Whether true times are too far from an even grid for their values to pass unchanged.

    Samples that are merely lost leave the others on the grid, and stay lost.
    """
    short_s = steps_s[steps_s <= _BRIDGED_S]
    periods, lost = short_s * fs_hz, stamps.gaps(short_s, 1 / fs_hz)
    astray = np.abs(periods - np.where(lost, np.rint(periods), 1)) > 0.4
    if astray.sum() > 0.02 * len(short_s) or lost.sum() > 0.1 * len(short_s):
        return True
    return stamps.change_of_rate(short_s[~lost], fs_hz, _RESAMPLED_CHANGE) is not None


def commonest_rate(steps_s: Floats) -> float:
    onward_s = steps_s[steps_s > 1e-9]
    return 1 / float(np.median(onward_s)) if len(onward_s) else 0.0


class Placer:
    """One pass over a file. `rate` is what its times show, and `fs_hz` that of the grid."""

    def __init__(self, rate: stamps.Rate, fs_hz: float, *, resample: bool, least_gap_s: float | None) -> None:
        self._rate, self._fs_hz, self._resample, self._least_gap_s = rate, fs_hz, resample, least_gap_s
        self._position = -1.0  # of the last row, in samples
        self.resampled_s = 0.0
        self.drift_s = 0.0  # how far the file's clock has run ahead of the grid

    def place(self, pieces: Iterable[Piece]) -> Iterator[tuple[Ints, Floats, float]]:
        """The index on the grid and the values of each sample, and the share of the file that is read."""
        around, before = int(stamps.AROUND_S * self._rate.fs_hz) + 2, None
        for piece, after in pairwise(chain(self._without_repeats(pieces), [None])):
            assert piece is not None
            if before is None:
                before = piece.rows(slice(1))._replace(t=piece.t[:1] - 1 / self._rate.fs_hz)
                first_s = piece.t[0]
            steps_s = np.diff(np.concatenate([before.t, piece.t, after.t[:around] if after else []]))
            own = slice(len(before.t) - 1, len(before.t) - 1 + len(piece.t))
            self._check_order(steps_s[own], piece.lines)
            if self._resample and is_irregular(steps_s[own], self._rate.fs_hz):
                yield *self._interpolated(before.rows(slice(-1, None)), piece), piece.share
            else:
                gaps = stamps.gaps(steps_s, 1 / self._rate.fs_hz) & (steps_s > (self._least_gap_s or 0))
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
        if self._least_gap_s is None and (back := lines[steps_s < -stamps.MOST_BACK_S]).size:
            raise InputError(f"time runs backwards at line {back[0]}: sort or split the file there")
        if (leaps := lines[steps_s > _MAX_STEP_S]).size:
            raise InputError(f"time leaps by decades at line {leaps[0]}: correct or split the file there")

    def _counted(self, steps_s: Floats, gaps: Mask, lines: Ints) -> Ints:
        changed = stamps.change_of_rate(steps_s[~gaps], self._rate.fs_hz, _REFUSED_CHANGE + self._rate.doubt)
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
        passed, bridged = np.floor(at).astype(np.int64), np.diff(t) <= _BRIDGED_S
        counts = np.diff(passed) * bridged
        indices = np.repeat(passed[:-1] + 1, counts) + within(counts)
        self._position = float(at[-1])
        self.resampled_s += len(indices) / self._fs_hz
        return indices, np.column_stack([np.interp(indices, at, column) for column in values.T])
