"""The processor: what takes blocks of samples, and works out some fields of each epoch and window."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ingest.block import Block
from ingest.channels import ACCELERATION, Channel
from ingest.settings import Settings
from stream_core.fields import Field

Row = dict[str, Any]
"""A JSON object without fixed keys, such as the description of a method."""

MIN_COVERAGE = 0.9
"""The share of a span that a sum needs: MIMSunit's rule for a valid epoch."""

LOW_RATE_HZ, VERY_LOW_RATE_HZ = 19.0, 12.0
"""Under these rates a signal gives fewer results. A nominal 20 Hz or 12.5 Hz that runs slow still passes."""

EPSILON_S = 1e-6
"""A sample this close before a boundary belongs after it, so that rounding cannot move it."""

_Values = TypeVar("_Values", bound=Mapping[str, object], covariant=True)
_MOST_READINGS = 10_000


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
class Reading(Generic[_Values]):
    """What a processor says of a span. A field left out of `values` is unknown."""

    values: _Values
    flags: list[str] = field(default_factory=list)


class Event(NamedTuple):
    """Something that happened at one moment: a row with a `t_s`, of any kind that `Results` has."""

    kind: str
    row: Mapping[str, object]


class Processor(ABC):
    """Takes samples in `update` and describes a recent span in `get`.

    It is causal, uses constant memory, survives pickling, and gives the same results to the last bit however
    a run is cut into blocks. `get` changes no later result. It is called as soon as the span's last sample
    has been given, and the span is at most `keep_s` long.
    """

    FIELDS: ClassVar[tuple[Field, ...]]
    FLAGS: ClassVar[Mapping[str, str]] = {}
    """Each flag that `get` can raise, with a sentence that tells a coach why and what to do."""
    CHANNEL: ClassVar[Channel] = ACCELERATION
    """Whose blocks it takes. Those of acceleration also hold the other channels of motion."""

    def __init__(self, keep_s: float) -> None:
        self.keep_s = keep_s

    @abstractmethod
    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        """Take the next samples. At a block's `offset` of 0, filters start afresh."""

    @abstractmethod
    def get(self, span: Span) -> Reading[Mapping[str, object]]: ...

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        """Each method and parameter in use, under a key per method, for `summary.json`."""
        return {}


class ChannelMean(Processor):
    """The mean of each column of a channel that has its own rate or stamps, as the field of that name."""

    HOLD_S: ClassVar[float] = 0.0
    """For this long, the last value stands in for a span that has none."""

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._blocks: deque[Block] = deque(maxlen=_MOST_READINGS)

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        self._blocks.append(block)
        return ()

    def get(self, span: Span) -> Reading[dict[str, float]]:
        while self._blocks and self._blocks[0].t_s.max() < span.end_s - self.keep_s - self.HOLD_S - 1:
            self._blocks.popleft()
        reading: Reading[dict[str, float]] = Reading({})
        if self._blocks:
            t_s = np.concatenate([block.t_s for block in self._blocks]) + EPSILON_S
            rows = np.concatenate([block.channels[self.CHANNEL.name] for block in self._blocks])
            for key, column in zip(self.CHANNEL.columns, rows.T, strict=True):
                known = np.isfinite(column) & (t_s < span.end_s) & (t_s >= span.start_s - self.HOLD_S)
                inside = column[known & (t_s >= span.start_s)]
                if len(values := inside if len(inside) else column[known][-1:]):
                    reading.values[key] = math.fsum(values) / len(values)
        return reading
