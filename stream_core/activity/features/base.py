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
from stream_core.activity.features.windows import SlidingWindows
from stream_core.chunker import Chunker
from stream_core.processor import EPSILON_S

Ints = NDArray[np.int64]

MAX_BATCH_S = 60  # features are collected before this many seconds of samples have piled up


class Features(NamedTuple):
    """One vector per second."""

    end_s: Ints  # (n,) rising; each row describes the signal up to this whole second
    values: Floats  # (n, len(NAMES)), all finite


class Extractor(ABC):
    """Turns samples into one feature vector per whole second, from sliding windows at 25 Hz.

    A subclass writes `describe`. It is causal, survives pickling, and gives the same vectors to the last bit
    however the samples are cut into blocks and however often `pop_features` is called. It is built without
    arguments.
    """

    NAMES: ClassVar[tuple[str, ...]]  # model files choose columns by these, so each keeps its meaning
    WINDOW_S: ClassVar[int]  # how far back a vector looks. Training leaves out those across two labels
    MIN_S: ClassVar[float] = 1.5  # of signal in a window

    def __init__(self) -> None:
        self._windows = SlidingWindows(self.WINDOW_S, self.MIN_S)

    @abstractmethod
    def describe(self, windows: Floats, end_s: Ints) -> Floats:
        """(n, 3, WINDOW_S × FS_HZ) in g to (n, len(NAMES)). No row may depend on a later one, nor on n."""

    def update(self, block: Block, settings: Settings) -> None:
        self._windows.update(block)

    def pop_features(self, until_s: int) -> Features:
        """The new seconds that end by `until_s` and have enough signal. All their samples must have come."""
        windows, end_s = self.windows(until_s)
        return Features(end_s, self.describe(windows, end_s)) if len(end_s) else self.joined()

    def windows(self, until_s: int) -> tuple[Floats, Ints]:
        """The new seconds' windows and ends, as `describe` wants them."""
        return self._windows.pop(until_s)

    @classmethod
    def joined(cls, parts: Sequence[Features] = ()) -> Features:
        """These rows in order. With no parts: no rows."""
        nothing = Features(np.empty(0, np.int64), np.empty((0, len(cls.NAMES))))
        end_s, values = zip(nothing, *parts, strict=True)
        return Features(np.concatenate(end_s), np.concatenate(values))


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
