"""The base class of feature extractors, and how to run one over a whole recording."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ingest.block import Block, Floats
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
_TAPS = np.arange(-1, 3)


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
        new = self._filter.update(np.concatenate(self.waiting))
        samples, first = np.concatenate((self._tail, new)), self._count - len(self._tail)
        self.waiting, self._tail, self._count = [], samples[-4:].copy(), self._count + len(new)
        ticks = np.arange(self._tick, math.ceil((self._start_s + self._count / self._fs_hz) * FS_HZ))
        place = (ticks / FS_HZ - self._start_s) * self._fs_hz
        place = place[: place.searchsorted(self._count - 2)]
        self._tick += len(place)
        index = place.astype(np.int64)
        u = (place - index)[:, None]
        p, q, r, s = samples[index - first + _TAPS[:, None]]
        catmull_rom = q + 0.5 * u * (r - p + u * (2 * p - 5 * q + 4 * r - s + u * (3 * (q - r) + s - p)))
        return ticks[: len(place)], catmull_rom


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
        size, ticks, acc = self.WINDOW_S * FS_HZ, self._ticks, self._acc
        fresh = ticks[slice(*ticks.searchsorted((self._done_s * FS_HZ, until_s * FS_HZ)))]
        end_s = np.array(sorted(set((fresh // FS_HZ + 1).tolist())), np.int64)
        stop = ticks.searchsorted(end_s * FS_HZ)
        count = np.minimum(stop - ticks.searchsorted(end_s * FS_HZ - 2 * size), size)
        self._done_s = max(self._done_s, until_s)
        kept = ticks.searchsorted(self._done_s * FS_HZ - 2 * size)
        self._ticks, self._acc = ticks[kept:], acc[kept:]
        if not (enough := count >= self.MIN_S * FS_HZ).all():
            end_s, stop, count = end_s[enough], stop[enough], count[enough]
        rows = stop[:, None] - 1 - np.arange(size - 1, -1, -1) % count[:, None]
        return np.ascontiguousarray(acc[rows].transpose(0, 2, 1)), end_s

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
