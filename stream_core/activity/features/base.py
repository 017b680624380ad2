"""The shape of a feature extractor, and how to run one over a whole recording."""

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
from stream_core.processor import EPSILON_S

Ints = NDArray[np.int64]

MAX_BATCH_S = 60
"""`take` is called before this many seconds of samples have piled up."""


class Features(NamedTuple):
    end_s: Ints  # (n,) rising; each row describes the signal up to this whole second
    values: Floats  # (n, len(NAMES)), all finite


class Extractor(ABC):
    """Takes samples in `update` and gives one vector per whole second in `take`.

    It is causal, survives pickling, and gives the same vectors to the last bit however the samples are
    cut into blocks and however often `take` is called. It is built without arguments.
    """

    NAMES: ClassVar[tuple[str, ...]]
    """Model files choose columns by these names, so a released name keeps its meaning."""

    WINDOW_S: ClassVar[int]
    """How far back a vector looks. Training leaves out those that straddle two labels."""

    @abstractmethod
    def update(self, block: Block, settings: Settings) -> None: ...

    @abstractmethod
    def take(self, until_s: int) -> Features:
        """The seconds not yet taken that end by `until_s`, leaving out those with too little signal.

        Every sample before `until_s` has been given, and maybe some after it.
        """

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
                parts.append(extractor.take(item))
    return kind.joined([*parts, extractor.take(math.floor(chunker.now_s + EPSILON_S))])


def extract_array(
    kind: type[Extractor], acc: Floats, fs_hz: float, settings: Settings | None = None
) -> Features:
    """The features of (n, 3) samples in g."""
    return extract(kind, [Block(0.0, fs_hz, {"acc": np.ascontiguousarray(acc, dtype=np.float64)})], settings)
