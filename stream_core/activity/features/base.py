"""The base class of feature extractors, and how to run one over a whole recording."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.block import Block, Floats
from ingest.compiled import Cube, IntVector, Matrix, compiled, inlined
from ingest.settings import Settings
from ingest.timing.timeline import Timeline
from stream_core.chunker import Chunker
from stream_core.filters import Filter, low_pass
from stream_core.processor import EPSILON_S

Ints = NDArray[np.int64]

MAX_BATCH_S = 60  # features are collected before this many seconds of samples have piled up

FS_HZ = 25
LOW_PASS_HZ = 8.0  # every rate from 20 Hz shows this same band
_DELAY_S = 0.1  # at least: a cubic needs two samples ahead


class Features(NamedTuple):
    """One vector per second."""

    end_s: Ints  # (n,) rising; each row describes the signal up to this whole second
    values: Floats  # (n, len(NAMES)), all finite


class _RunResampler:
    """Resamples one run of samples. Tick k is the signal at k / FS_HZ seconds, less the delay."""

    def __init__(self, block: Block) -> None:
        self.waiting: list[Floats] = []
        self._fs_hz, self._start_s = block.fs_hz, float(block.t_s[0]) + max(_DELAY_S, 2 / block.fs_hz)
        self._filter = Filter(*low_pass(4, min(LOW_PASS_HZ, 0.45 * block.fs_hz), block.fs_hz), steady=True)
        self._tail, self._count = np.empty((0, 3)), 0
        self._tick = math.ceil((self._start_s + 1.5 / block.fs_hz) * FS_HZ)

    def pop(self) -> tuple[Ints, Floats]:
        """The ticks that the waiting samples complete, and the signal at each."""
        waiting, self.waiting = self.waiting, []
        new = self._filter.update(waiting[0] if len(waiting) == 1 else np.concatenate(waiting))
        samples, self._count = np.concatenate((self._tail, new)), self._count + len(new)
        ticks, acc = _interpolate(samples, self._count, self._tick, self._start_s, self._fs_hz)
        self._tail, self._tick = samples[-4:].copy(), self._tick + len(ticks)
        return ticks, acc


@compiled
def _interpolate(
    samples: Matrix, count: int, tick: int, start_s: float, fs_hz: float
) -> tuple[IntVector, Matrix]:
    """Catmull and Rom's cubic at each tick from `tick` on. `samples` are the last of the run's `count`."""
    most = max(math.ceil((start_s + count / fs_hz) * FS_HZ) - tick, 0)
    ticks, acc, made = np.empty(most, np.int64), np.empty((most, 3)), 0
    for _ in range(most):
        place = ((tick + made) / FS_HZ - start_s) * fs_hz
        if place >= count - 2:
            break
        u, at = place - int(place), int(place) - (count - len(samples))
        for axis in range(3):
            p, q = samples[at - 1, axis], samples[at, axis]
            r, s = samples[at + 1, axis], samples[at + 2, axis]
            bend = 2 * p - 5 * q + 4 * r - s + u * (3 * (q - r) + s - p)
            acc[made, axis] = q + 0.5 * u * (r - p + u * bend)
        ticks[made] = tick + made
        made += 1
    return ticks[:made], acc[:made]


@compiled
def _cut_windows(
    ticks: IntVector, acc: Matrix, done_s: int, until_s: int, size: int, least: float
) -> tuple[Cube, IntVector, int]:
    """The window and the end of each second with a tick, and the first tick that later ones can need."""
    most = max(min(until_s - done_s, len(ticks)), 0)
    windows, end_s = np.empty((most, 3, size)), np.empty(most, np.int64)
    made, stop = 0, _before(ticks, done_s * FS_HZ)
    for _ in range(most):
        if stop == len(ticks) or ticks[stop] >= until_s * FS_HZ:
            break
        end_s[made] = ticks[stop] // FS_HZ + 1
        stop = _before(ticks, end_s[made] * FS_HZ)
        count = min(stop - _before(ticks, end_s[made] * FS_HZ - 2 * size), size)
        if count >= least:
            for column in range(size):
                back = size - 1 - column
                row = stop - 1 - (back if back < count else back % count)
                for axis in range(3):
                    windows[made, axis, column] = acc[row, axis]
            made += 1
    return windows[:made], end_s[:made], _before(ticks, max(done_s, until_s) * FS_HZ - 2 * size)


@inlined
def _before(ticks: IntVector, tick: int) -> int:
    """How many of the rising `ticks` lie before one."""
    low, high = 0, len(ticks)
    while low < high:
        middle = (low + high) // 2
        if ticks[middle] < tick:
            low = middle + 1
        else:
            high = middle
    return low


class Extractor(ABC):
    """Turns samples into one feature vector per whole second, from sliding windows at 25 Hz.

    A subclass writes `describe`. A window closes up over a gap, and a short one repeats itself.
    It is causal, survives pickling, and gives the same vectors to the last bit however the samples are
    cut into blocks and however often `pop_features` is called. It is built without arguments.
    """

    NAMES: ClassVar[tuple[str, ...]]  # model files choose columns by these, so each keeps its meaning
    WINDOW_S: ClassVar[int]  # how far back a vector looks. Training leaves out those across two labels
    MIN_S: ClassVar[float] = 1.5  # of signal in a window

    def __init__(self) -> None:
        self._run: _RunResampler | None = None
        self._ticks, self._acc = np.empty(0, np.int64), np.empty((0, 3))
        self._done_s = 0

    @abstractmethod
    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        """(n, 3, WINDOW_S × FS_HZ) in g to (n, len(NAMES)). No row may depend on a later one, nor on n."""

    def update(self, block: Block, settings: Settings) -> None:
        if block.offset == 0 or self._run is None:
            self._resample()
            self._run = _RunResampler(block)
        self._run.waiting.append(block.acc)

    def pop_features(self, until_s: int) -> Features:
        """The new seconds that end by `until_s` and have enough signal. All their samples must have come."""
        windows, end_s = self.windows(until_s)
        return Features(end_s, self.describe(windows, end_s)) if len(end_s) else self.joined()

    def windows(self, until_s: int) -> tuple[Floats, Ints]:
        """The new seconds' windows and ends, as `describe` wants them."""
        self._resample()
        size, least = self.WINDOW_S * FS_HZ, self.MIN_S * FS_HZ
        windows, end_s, kept = _cut_windows(self._ticks, self._acc, self._done_s, until_s, size, least)
        self._ticks, self._acc, self._done_s = (
            self._ticks[kept:],
            self._acc[kept:],
            max(self._done_s, until_s),
        )
        return windows, end_s

    @classmethod
    def joined(cls, parts: Sequence[Features] = ()) -> Features:
        """These rows in order. With no parts: no rows."""
        nothing = Features(np.empty(0, np.int64), np.empty((0, len(cls.NAMES))))
        end_s, values = zip(nothing, *parts, strict=True)
        return Features(np.concatenate(end_s), np.concatenate(values))

    def _resample(self) -> None:
        if self._run is not None and self._run.waiting:
            ticks, acc = self._run.pop()
            self._ticks, self._acc = np.concatenate((self._ticks, ticks)), np.concatenate((self._acc, acc))


def extract(kind: type[Extractor], blocks: Iterable[Block], settings: Settings | None = None) -> Features:
    """A recording's features, timed from its first sample, with gaps treated as the pipeline treats them."""
    extractor, timeline, chunker, parts = kind(), Timeline(1), Chunker(MAX_BATCH_S), []
    settings = settings or Settings()
    for block in blocks:
        if (placed := timeline.place(block)) is None:
            continue
        for item in chunker.update(placed, lambda after_s: (after_s // MAX_BATCH_S + 1) * MAX_BATCH_S):
            if isinstance(item, Block):
                extractor.update(item, settings)
            else:
                parts.append(extractor.pop_features(item))
    return kind.joined([*parts, extractor.pop_features(math.floor(chunker.now_s + EPSILON_S))])


def extract_array(
    kind: type[Extractor], acc: Floats, fs_hz: float, settings: Settings | None = None
) -> Features:
    """The features of (n, 3) samples in g."""
    return extract(kind, [Block(0.0, fs_hz, {"acc": np.ascontiguousarray(acc, dtype=np.float64)})], settings)
