"""Marin's reductions over named stretches of any length, in constant memory."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ingest.block import Floats
from ingest.errors import InputError
from stream_core.metrics.distribution import Distribution
from stream_core.results import SpanRow

MAX_SPANS = 100

_GetSamples = Callable[[int, int], tuple[Floats, float] | None]
"""Gives the usable per-sample metrics between two recent times, and the seconds that they cover."""


@dataclass
class _OpenSpan:
    name: str
    start_s: int
    end_s: float
    fed_s: int
    covered_s: float = 0.0
    distribution: Distribution = field(default_factory=Distribution)

    def get(self) -> SpanRow:
        extent = SpanRow(name=self.name, t_s=self.start_s, end_s=self.fed_s, covered_s=self.covered_s)
        return extent | self.distribution.get()


class Spans:
    """A sensor's spans. "all" runs from the first sample, and the others start and end on whole seconds."""

    def __init__(self) -> None:
        self._open = [_OpenSpan("all", 0, math.inf, 0)]
        self._closed: deque[SpanRow] = deque(maxlen=MAX_SPANS)

    @property
    def next_end_s(self) -> float:
        return min(span.end_s for span in self._open) if self.any_named else math.inf

    @property
    def fed_s(self) -> int:
        """How far "all" has come."""
        return self._open[0].fed_s

    @property
    def any_named(self) -> bool:
        """Whether any other is open, or has yet to start."""
        return len(self._open) > 1

    @property
    def running(self) -> str | None:
        """The name of the latest span that waits to be ended."""
        return next((span.name for span in self._open[:0:-1] if span.end_s == math.inf), None)

    def start(self, name: str, start_s: int, end_s: int | None) -> None:
        if len(self._open) > MAX_SPANS:
            raise InputError(f"too many spans: at most {MAX_SPANS} can be open at once")
        self._open.append(_OpenSpan(name, start_s, math.inf if end_s is None else end_s, start_s))

    def end(self, end_s: int) -> None:
        """Give an end to each named span that has none."""
        for span in self._open[1:]:
            if span.end_s == math.inf:
                span.end_s = max(end_s, span.start_s)

    def update(self, now_s: int, samples: _GetSamples, *, epoch_ended: bool) -> list[SpanRow]:
        """Catch up with the stream, and give the spans that have ended.

        Spans are fed only where an epoch or the span itself ends, so that their sums are the same to the
        last bit whether or not the pipeline also stops for windows.
        """
        for span in self._open:
            until_s = int(min(now_s, span.end_s))
            if (epoch_ended or span.end_s <= now_s) and until_s > span.fed_s:
                if (found := samples(span.fed_s, until_s)) is not None:
                    span.distribution.update(found[0])
                    span.covered_s += found[1]
                span.fed_s = until_s
        if not self.any_named:
            return []
        ended = [span.get() for span in self._open if span.end_s <= now_s]
        self._open = [span for span in self._open if span.end_s > now_s]
        self._closed.extend(ended)
        return ended

    def get(self) -> list[SpanRow]:
        """The whole stream, then the latest spans that have ended, then those that are still open."""
        whole, *named = (span.get() for span in self._open)
        return [whole, *self._closed, *named]
