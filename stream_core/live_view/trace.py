"""The last seconds of raw signal, ready to draw."""

import math
from collections import deque

import numpy as np

from ingest.block import Block, Floats, joined

TRACE_S = 8
_MOST_POINTS_PER_S = 200
_SPECTRUM_S, _SPECTRUM_HZ = 5, 25


class Trace:
    """The latest blocks as they came, so that a sensor which nobody watches costs next to nothing."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()

    def __getstate__(self) -> dict[str, deque[Block]]:
        """One block for each run, since a hundred small ones would be most of a checkpoint's cost."""
        runs: list[list[Block]] = []
        for block in self._blocks:
            if runs and block.offset and block.axes == runs[-1][-1].axes and len(runs[-1][0]) < block.fs_hz:
                runs[-1].append(block)
            else:
                runs.append([block])
        return {"_blocks": deque(map(joined, runs))}

    def update(self, placed: Block) -> None:
        (blocks := self._blocks).append(placed)
        oldest_s = placed.end - TRACE_S - 1  # a replay is up to a second short of its last block's end
        while len(blocks) > 1 and blocks[1].t < oldest_s:  # the first ends no later, and `end` costs more
            blocks.popleft()

    def get(self, since_s: float, until_s: float = math.inf) -> Floats:
        """Rows of t, x, y, z between two times. A row of NaN breaks the line at each gap."""
        rows = self._rows(since_s, until_s)
        if not len(rows) or (fs_hz := self._blocks[-1].fs_hz) <= _MOST_POINTS_PER_S:
            return rows
        return _thinned(rows, math.ceil(2 * fs_hz / _MOST_POINTS_PER_S))

    def spectrum(self, until_s: float) -> Floats:
        """Rows of frequency in Hz and amplitude in g, of the last 5 s of magnitude. A gap gives none."""
        rows = self._rows(until_s - _SPECTRUM_S, until_s)
        rows = rows[1:] if len(rows) and np.isnan(rows[0, 1]) else rows
        fs_hz = self._blocks[-1].fs_hz if self._blocks else 1.0
        if len(rows) < _SPECTRUM_S * fs_hz - 1 or np.isnan(rows).any():
            return np.empty((0, 2))
        size, hann = np.linalg.norm(rows[:, 1:], axis=1), np.hanning(len(rows))
        padded = 2 * len(rows)  # a peak between two bins would read up to 15 % low
        amplitude = 2 * np.abs(np.fft.rfft((size - size.mean()) * hann, padded)) / hann.sum()
        hz = np.fft.rfftfreq(padded, 1 / fs_hz)
        return np.column_stack([hz, amplitude])[hz <= _SPECTRUM_HZ]

    def _rows(self, since_s: float, until_s: float) -> Floats:
        parts = [np.empty((0, 4))]
        if not self._blocks:
            return parts[0]
        half_s, until_s = 0.5 / self._blocks[-1].fs_hz, min(until_s, self._blocks[-1].end)
        since_s, until_s = max(since_s, until_s - TRACE_S) - half_s, until_s - half_s
        for placed in self._blocks:
            if placed.end > since_s:
                t_s = placed.t_s
                if not placed.offset and since_s < t_s[0] <= until_s:
                    parts.append(np.array([[t_s[0], np.nan, np.nan, np.nan]]))
                parts.append(np.column_stack([t_s, placed.acc])[(t_s > since_s) & (t_s <= until_s)])
        return np.concatenate(parts)


def _thinned(rows: Floats, group: int) -> Floats:
    """The least and the greatest of each group of rows, in the order they came, so that no peak is lost."""
    parts = []
    for run in np.split(rows, np.flatnonzero(np.isnan(rows[:, 1]))):
        gap = int(np.isnan(run[:1, 1]).sum())  # a row of NaN stays, and joins no group
        padded = np.concatenate([run[gap:], np.repeat(run[-1:], -(len(run) - gap) % group, axis=0)])
        groups = padded.reshape(-1, group, 4)
        extremes = np.sort(np.stack([groups.argmin(axis=1), groups.argmax(axis=1)], axis=1), axis=1)
        parts += [run[:gap], np.take_along_axis(groups, extremes, axis=1).reshape(-1, 4)]
    return np.concatenate(parts)
