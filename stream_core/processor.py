"""The shape that every streaming stage has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from ingest.block import Block, Floats
from ingest.settings import Settings

Row = dict[str, Any]
"""One result, of plain JSON types. Names carry their unit; an unknown value is `None`, never 0 or NaN."""

MIN_COVERAGE = 0.9
"""The share of a span that a sum needs: MIMSunit's rule for a valid epoch."""

EPSILON_S = 1e-6
"""A sample this close before a boundary belongs after it, so that rounding cannot move it."""


@dataclass(slots=True, eq=False)  # not frozen, which would triple the cost of making one
class Chunk:
    """One or more consecutive samples of a run. A run has no open gap, one rate and one set of channels."""

    t_s: Floats  # (n,) seconds since the sensor's first sample
    fs_hz: float
    offset: int  # samples of this run before this chunk: at 0, filters start afresh
    acc: Floats  # (n, 3) g, calibrated
    raw: Floats  # (n, 3) g, as the sensor sent it
    gyr: Floats | None
    mag: Floats | None
    settings: Settings
    bridge: bool = False  # these samples are not real: they are a straight line across a very short gap


def channel(parts: Sequence[Block] | Sequence[Chunk], name: Literal["gyr", "mag"]) -> Floats | None:
    """An optional channel of consecutive parts of one run, joined."""
    arrays = [getattr(part, name) for part in parts]
    return None if arrays[0] is None else np.concatenate(arrays)


@dataclass(frozen=True, slots=True)
class Span:
    """An epoch or a sliding window, in whole seconds. It holds at least one sample, and may hold gaps."""

    start_s: int
    end_s: int
    covered_s: float  # seconds for which there are real samples
    fs_hz: float
    settings: Settings

    @property
    def length_s(self) -> int:
        return self.end_s - self.start_s

    @property
    def coverage(self) -> float:
        return self.covered_s / self.length_s


@dataclass(slots=True)
class Reading:
    """What a stage says of a span. A field left out of `values` is unknown."""

    values: Row = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)


class Event(NamedTuple):
    """Something that happened at one moment. Its row has a `t_s`."""

    kind: Literal["step", "alert"]
    row: Row


class Processor(ABC):
    """Takes samples in `update` and describes a recent span in `get`.

    A stage is causal, uses constant memory, survives pickling, and gives the same results to the last
    bit however a run is cut into chunks. `get` changes no later result. It is called as soon as the
    span's last sample has been given, and the span is at most `keep_s` long.
    """

    FIELDS: ClassVar[tuple[str, ...]]
    """The keys that `get` can give, in column order."""

    FLAGS: ClassVar[Mapping[str, str]] = {}
    """Each flag that `get` can raise, with a sentence that tells a coach why and what to do."""

    def __init__(self, keep_s: float) -> None:
        self.keep_s = keep_s

    @abstractmethod
    def update(self, chunk: Chunk) -> Sequence[Event]: ...

    @abstractmethod
    def get(self, span: Span) -> Reading: ...

    @abstractmethod
    def methods(self, settings: Settings, fs_hz: float) -> Row:
        """Each method and parameter in use, under a key per method, for `summary.json`."""
