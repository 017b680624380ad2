"""Drops the rows in which an app repeats its last acceleration, because another sensor had a new value."""

from collections.abc import Iterable, Iterator

import numpy as np

from ingest.files.sample_rate import rough_period
from ingest.files.samples import Piece, even_pieces


def without_held_rows(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Each new reading. One that stays is kept once a period, since a sensor at rest can repeat itself."""
    last_acc, changed_s, last_slot, period_s = np.full((1, 3), np.inf), -np.inf, 0.0, 0.0
    for piece in even_pieces(pieces):
        new = (np.diff(piece.acc, axis=0, prepend=last_acc) != 0).any(axis=1)
        changes_s, which = np.concatenate([[changed_s], piece.t[new], [np.inf]]), new.cumsum()
        if np.count_nonzero(new) > 10:
            period_s = rough_period(np.diff(piece.t[new]))
        last_acc, changed_s = piece.acc[-1:], changes_s[-2]
        if period_s <= 0:
            yield piece
            continue
        slots = np.floor((piece.t - changes_s[which]) / period_s + 0.25)
        due = (np.diff(slots, prepend=last_slot) > 0) & (changes_s[which + 1] - piece.t > 0.6 * period_s)
        last_slot = slots[-1]
        yield piece.rows(new | due)
