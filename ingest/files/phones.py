"""Joins what phone apps export as separate files, each with times of its own."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ingest.block import Floats
from ingest.files.blob import Blob
from ingest.files.samples import Piece, Samples, even_pieces
from ingest.files.tables.cells import number

SENSOR_LOGGER = "Sensor Logger"
_NEAR_S = 0.1  # with no sample this near, a sensor's value is unknown
_MOST_HELD_ROWS = 1_000_000


def with_gravity(linear: Samples, gravity: Samples) -> Samples:
    def pieces() -> Iterator[Piece]:
        for piece, values in _paired(linear, gravity):
            yield piece._replace(values=np.hstack([piece.acc + values, piece.values[:, 3:]]))

    linear.notes.append("gravity was added from its own file")
    return replace(linear, pieces=pieces)


def with_channels(samples: Samples, other: Samples, name: str, after: int) -> Samples:
    """The other sensor's values follow the first `after` columns."""

    def pieces() -> Iterator[Piece]:
        for piece, values in _paired(samples, other):
            yield piece._replace(values=np.hstack([piece.values[:, :after], values]))

    samples.notes.append(f"the {name} was interpolated to the times of the acceleration")
    return replace(samples, pieces=pieces)


def with_pauses(samples: Samples, events: Blob) -> Samples:
    """phyphox stops its clock during a pause, and lists each start with the time since 1970."""
    starts = []
    for line in events.start(1_000_000).decode(errors="replace").replace('"', "").splitlines():
        event, *cells = line.split(next((mark for mark in "\t;" if mark in line), ","))
        times = [time for cell in cells[:2] if (time := number(cell)) is not None and 0 <= time < 4e9]
        if event == "START" and len(times) == 2:
            starts.append(times)
    if not starts:
        return samples
    own_s, world_s = np.array(sorted(starts)).T
    paused_s = np.maximum.accumulate((world_s - own_s) - (world_s - own_s)[0])

    def pieces() -> Iterator[Piece]:
        for piece in samples.pieces():
            yield piece._replace(t=piece.t + paused_s[np.searchsorted(own_s[1:], piece.t)])

    if len(starts) > 1:
        samples.notes.append(f"pauses of {paused_s[-1]:.0f} s in all are gaps")
    return replace(samples, pieces=pieces, start=datetime.fromtimestamp(world_s[0], UTC))


def _paired(samples: Samples, other: Samples) -> Iterator[tuple[Piece, Floats]]:
    """Each piece, with the other sensor's values at its times."""
    others, t, values = even_pieces(other.pieces()), np.empty(0), np.empty((0, 3))
    for piece in even_pieces(samples.pieces()):
        while (not len(t) or t[-1] < piece.t.max()) and (more := next(others, None)):
            keep = max(int(np.searchsorted(t, piece.t.min())) - 1, len(t) - _MOST_HELD_ROWS, 0)
            t, values = np.concatenate([t[keep:], more.t]), np.concatenate([values[keep:], more.acc])
            t, order = np.unique(t, return_index=True)
            values = values[order]
        found = np.column_stack([np.interp(piece.t, t, column) for column in values.T])
        after = np.searchsorted(t, piece.t).clip(max=len(t) - 1)
        found[np.minimum(abs(t[after] - piece.t), abs(t[(after - 1).clip(0)] - piece.t)) > _NEAR_S] = np.nan
        yield piece, found
