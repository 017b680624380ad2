"""The processor: what takes blocks of samples, and works out some fields of each epoch and window."""

import bisect
import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from operator import itemgetter
from statistics import median_low
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from ingest.block import Block, Floats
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
_MOST_READINGS = 100_000
_PACED_BY, _SLOWEST_S = 4, 65.0  # the values that show a sender's usual interval, and the longest such
_TIME = itemgetter(0)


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
    samples: Floats | None = field(default=None, compare=False)  # behind the fields that aggregate by them


class Event(NamedTuple):
    """Something that happened at one moment: a row with a `t_s`, of any kind that `Results` has."""

    kind: str
    row: Mapping[str, object]


@dataclass(eq=False)
class Stretch:
    """Unbroken motion under one set of settings, and the spans whose last samples it holds, in order.

    The first spans may have begun before it, and samples may follow the last.
    """

    block: Block
    settings: Settings
    spans: list[Span] = field(default_factory=list)

    @property
    def stops(self) -> list[int]:
        """How many of the block's samples lie before the end of each span."""
        return [bisect.bisect_left(self.block.t_s.data, span.end_s - EPSILON_S) for span in self.spans]

    @cached_property
    def in_turn(self) -> list[Block | Span]:
        """The block in pieces, with each span after its last sample."""
        block, done, items = self.block, 0, list[Block | Span]()
        for span, stop in zip(self.spans, self.stops, strict=True):
            items += [block.cut(done, stop), span] if stop > done else [span]
            done = stop
        return [*items, block.cut(done)] if done < len(block) else items


Readings = Sequence[Reading[Mapping[str, object]]]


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
    RUNS_DESPITE: ClassVar[frozenset[str]] = frozenset()
    """The faults of the motion under which it still describes a span."""
    NEEDS: ClassVar[tuple[str, ...]] = ()
    """Other processors' fields that it reads, or whose flags warn of its figures. They run if it does."""
    PROMPT: ClassVar[bool] = False
    """Whether it gets live samples as they come, for its events. The others get them when a span ends."""
    ASKED_LAST: ClassVar[bool] = False
    """Whether `get` waits until just before `complete`, and so is no part of `catch_up`."""

    def __init__(self, keep_s: float) -> None:
        self.keep_s = keep_s

    @classmethod
    def gives_any(cls, keys: Set[str]) -> bool:
        return any(field.key in keys for field in cls.FIELDS)

    @classmethod
    def giving(cls, keys: Set[str], keep_s: float) -> Self:
        """One that has to give only these fields. It may spare itself the others."""
        return cls(keep_s)

    @abstractmethod
    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        """Take the next samples. At a block's `offset` of 0, filters start afresh."""

    @abstractmethod
    def get(self, span: Span) -> Reading[Mapping[str, object]]: ...

    def catch_up(self, stretch: Stretch) -> tuple[Sequence[Event], Readings]:
        """The events of a stretch, and a reading for each of its spans.

        A faster way for many spans at once must give exactly what `update` and `get` do in turn.
        """
        block, spans = stretch.block, stretch.spans
        if not spans or block.t_s[-1] < spans[0].end_s - EPSILON_S or self.looks_back(stretch):
            return self.update(block, stretch.settings), [self.get(span) for span in spans]
        events, readings = list[Event](), []
        for item in stretch.in_turn:
            if isinstance(item, Span):
                readings.append(self.get(item))
            else:
                events += self.update(item, stretch.settings)
        return events, readings

    def looks_back(self, stretch: Stretch) -> bool:
        """Whether `get` would say the same of each of these spans after one `update` with all the samples."""
        return False

    def complete(self, span: Span, row: Row, sums: Mapping[str, float]) -> None:  # noqa: B027
        """Add to a span's row what needs the other processors' fields, or the channels' totals so far.

        By then, `update` and `get` may have gone on to later spans.
        """

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        """Each method and parameter in use, under a key per method, for `summary.json`."""
        return {}


class ChannelProcessor(Processor):
    """A processor of a channel that has its own rate or stamps. Its readings can be early, or late.

    It can keep totals too. The pipeline holds their `sums`, so that they outlast an upgrade.
    """

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._impossible_s: deque[float] = deque(maxlen=_MOST_READINGS)

    def works_unheard(self, settings: Settings, sums: Mapping[str, float]) -> bool:
        """Whether it has anything to say before its first reading. If not, no span is put to it."""
        return False

    def are_possible(self, row: list[float]) -> list[bool]:
        bounds = self.CHANNEL.possible or [(-math.inf, math.inf)] * len(row)
        return [low <= value <= high for value, (low, high) in zip(row, bounds, strict=True)]

    def possible_rows(self, block: Block) -> Iterator[tuple[float, list[float | None]]]:
        """Each row after its time, with `None` for what is missing or impossible. The latter is noted."""
        for t_s, row in zip(block.t_s.tolist(), block.channels[self.CHANNEL.name].tolist(), strict=True):
            kept = [value if fine else None for value, fine in zip(row, self.are_possible(row), strict=True)]
            if kept.count(None) > sum(map(math.isnan, row)):
                self._impossible_s.append(max(t_s, block.t))
            yield t_s, kept

    def impossible_flags(self, span: Span) -> list[str]:
        while self._impossible_s and self._impossible_s[0] < span.end_s - self.keep_s - 1:
            self._impossible_s.popleft()
        found = any(span.start_s <= t_s + EPSILON_S < span.end_s for t_s in self._impossible_s)
        return [f"{self.CHANNEL.name}_impossible"] * found

    def count(self, span: Span, row: Mapping[str, Any], sums: defaultdict[str, float]) -> None:
        """Add a finished epoch to the totals."""

    def totals(self, sums: Mapping[str, float]) -> Mapping[str, object]:
        return {}


class ChannelMean(ChannelProcessor):
    """The mean of each column of a channel, as the field of that name.

    If `FLAGS` has them, it raises `<channel>_impossible` and, once it has been heard, `<channel>_silent`.
    """

    HOLD_S: ClassVar[float] = 0.0
    """For this long, or a slow sender's usual interval, the last value stands in for a span that has none."""

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._columns: list[list[tuple[float, float]]] = [[] for _ in self.CHANNEL.columns]
        self._first_s = math.inf

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        for t_s, row in self.possible_rows(block):
            self._first_s = min(self._first_s, t_s)
            for column, value in zip(self._columns, row, strict=True):
                if value is not None:
                    bisect.insort(column, (t_s + EPSILON_S, value), key=_TIME)
                    del column[:-_MOST_READINGS]
        return ()

    def get(self, span: Span) -> Reading[Row]:
        reading: Reading[Row] = Reading({})
        if self._first_s + EPSILON_S >= span.end_s:
            return reading
        for key, column in zip(self.CHANNEL.columns, self._columns, strict=True):
            del column[
                : max(bisect.bisect_left(column, span.end_s - self.keep_s - 1, key=_TIME) - _PACED_BY, 0)
            ]
            start, stop = (bisect.bisect_left(column, t_s, key=_TIME) for t_s in (span.start_s, span.end_s))
            if start < stop:
                reading.values[key] = math.fsum(value for _, value in column[start:stop]) / (stop - start)
            elif start and span.start_s - column[start - 1][0] <= self._hold_s(column[:start]):
                reading.values[key] = column[start - 1][1]
        flags = self.impossible_flags(span) or [f"{self.CHANNEL.name}_silent"] * (not reading.values)
        reading.flags = [flag for flag in flags if flag in self.FLAGS]
        return reading

    def _hold_s(self, earlier: list[tuple[float, float]]) -> float:
        intervals = [after[0] - before[0] for before, after in pairwise(earlier[-_PACED_BY:])]
        usual_s = median_low(intervals) if intervals else 0.0
        return max(self.HOLD_S, usual_s if usual_s <= _SLOWEST_S else 0.0)
