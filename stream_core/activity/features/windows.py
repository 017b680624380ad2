"""Brings samples of any rate to 25 Hz, and cuts a window from them for each second."""

import math

import numpy as np
from numpy.typing import NDArray

from ingest.block import Block, Floats
from ingest.compiled import Cube, IntVector, Matrix, Vector, Written, compiled, inlined
from stream_core.filters import low_pass, steady_state

FS_HZ = 25
LOW_PASS_HZ = 8.0  # every rate from 20 Hz shows this same band
_ORDER = _POINTS = 4  # of the low-pass; that a cubic goes through
_DELAY_S = 0.1  # at least: a cubic needs two samples ahead
_TICK = 3  # the column after the axes. Tick k is the signal at k / FS_HZ seconds, less the delay


class _RunResampler:
    """Resamples one run of samples."""

    def __init__(self, block: Block) -> None:
        self.waiting: list[Floats] = []
        self._fs_hz, self._start_s = block.fs_hz, float(block.t_s[0]) + max(_DELAY_S, 2 / block.fs_hz)
        self._b, self._a = low_pass(_ORDER, min(LOW_PASS_HZ, 0.45 * block.fs_hz), block.fs_hz)
        self._state = np.zeros((3, _ORDER + _POINTS))  # the filter's, and the last samples that it passed
        self._state[:, :_ORDER] = np.multiply.outer(block.acc[0], steady_state(self._b, self._a))
        self._count, self._tick = 0, math.ceil((self._start_s + 1.5 / block.fs_hz) * FS_HZ)

    def extend(self, earlier: Floats) -> Floats:
        """These rows of axes and tick, followed by those that the waiting samples complete."""
        samples = self.waiting[0] if len(self.waiting) == 1 else np.concatenate(self.waiting)
        self.waiting, self._count = [], self._count + len(samples)
        most = math.ceil((self._start_s + self._count / self._fs_hz) * FS_HZ) - self._tick
        rows = np.empty((len(earlier) + max(most, 0), _TICK + 1))
        rows[: len(earlier)] = earlier
        run = self._count, self._tick, self._start_s, self._fs_hz
        made = _resample(samples, self._b, self._a, self._state, *run, rows[len(earlier) :])
        self._tick += made
        return rows[: len(earlier) + made]


class SlidingWindows:
    """Gives each second's window once. A window closes up over a gap, and a short one repeats itself."""

    def __init__(self, length_s: int, least_s: float) -> None:
        self._size, self._least = length_s * FS_HZ, least_s * FS_HZ
        self._run: _RunResampler | None = None
        self._rows, self._done_s = np.empty((0, _TICK + 1)), 0

    def update(self, block: Block) -> None:
        if block.offset == 0 or self._run is None:
            self._catch_up()
            self._run = _RunResampler(block)
        self._run.waiting.append(block.acc)

    def pop(self, until_s: int) -> tuple[Floats, NDArray[np.int64]]:
        """The (n, 3, size) windows of the new seconds that end by `until_s`, and their ends."""
        self._catch_up()
        most = max(min(until_s - self._done_s, len(self._rows)), 0)
        windows, end_s = np.empty((most, 3, self._size)), np.empty(most, np.int64)
        made, spent = _cut(self._rows, self._done_s, until_s, self._least, windows, end_s)
        self._rows, self._done_s = self._rows[spent:], max(self._done_s, until_s)
        return (windows, end_s) if made == most else (windows[:made], end_s[:made])

    def _catch_up(self) -> None:
        if self._run is not None and self._run.waiting:
            self._rows = self._run.extend(self._rows)


@compiled
def _resample(
    samples: Matrix,
    b: Vector,
    a: Vector,
    state: Written[Matrix],
    count: int,
    tick: int,
    start_s: float,
    fs_hz: float,
    rows: Written[Matrix],
) -> int:
    """Writes Catmull and Rom's cubic from `tick` on, and says how often. `samples` end the run's `count`."""
    passed = np.empty((3, _POINTS + len(samples)))
    for axis in range(3):
        _low_pass(samples[:, axis], b, a, state[axis], passed[axis])
    for row in range(len(rows)):
        place = ((tick + row) / FS_HZ - start_s) * fs_hz
        if place >= count - 2:
            return row
        u, at = place - int(place), int(place) - (count - passed.shape[1])
        for axis in range(3):
            p, q, r, s = passed[axis, at - 1], passed[axis, at], passed[axis, at + 1], passed[axis, at + 2]
            bend = 2 * p - 5 * q + 4 * r - s + u * (3 * (q - r) + s - p)
            rows[row, axis] = q + 0.5 * u * (r - p + u * bend)
        rows[row, _TICK] = tick + row
    return len(rows)


@inlined
def _low_pass(signal: Vector, b: Vector, a: Vector, state: Vector, passed: Vector) -> None:
    """`Filter` with a fixed order, which is much faster. `passed` starts with the last earlier samples."""
    b0, b1, b2, b3, b4, a1, a2, a3, a4 = b[0], b[1], b[2], b[3], b[4], a[1], a[2], a[3], a[4]
    z1, z2, z3, z4 = state[0], state[1], state[2], state[3]
    for k in range(_POINTS):
        passed[k] = state[_ORDER + k]
    for k in range(len(signal)):
        x = signal[k]
        passed[_POINTS + k] = y = z1 + b0 * x
        z1, z2, z3, z4 = z2 + x * b1 - y * a1, z3 + x * b2 - y * a2, z4 + x * b3 - y * a3, x * b4 - y * a4
    state[0], state[1], state[2], state[3] = z1, z2, z3, z4
    for k in range(_POINTS):
        state[_ORDER + k] = passed[len(signal) + k]


@compiled
def _cut(
    rows: Matrix, done_s: int, until_s: int, least: float, windows: Written[Cube], end_s: Written[IntVector]
) -> tuple[int, int]:
    """Writes the window of each new second that has a tick. Counts those, and the rows that are spent."""
    size, made, stop = windows.shape[2], 0, _before(rows, done_s * FS_HZ)
    for _ in range(len(windows)):
        if stop == len(rows) or rows[stop, _TICK] >= until_s * FS_HZ:
            break
        end_s[made] = int(rows[stop, _TICK]) // FS_HZ + 1
        stop = _before(rows, end_s[made] * FS_HZ)
        count = min(stop - _before(rows, end_s[made] * FS_HZ - 2 * size), size)
        if count >= least:
            for column in range(size):
                back = size - 1 - column
                row = stop - 1 - (back if back < count else back % count)
                for axis in range(3):
                    windows[made, axis, column] = rows[row, axis]
            made += 1
    return made, _before(rows, max(done_s, until_s) * FS_HZ - 2 * size)


@inlined
def _before(rows: Matrix, tick: int) -> int:
    """How many rows lie before a tick."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        if rows[middle, _TICK] < tick:
            low = middle + 1
        else:
            high = middle
    return low
