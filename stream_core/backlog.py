"""Takes motion through the monitor to the processors, as late and as much at once as the results allow."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ingest.block import Block, Floats, joined
from ingest.settings import Calibration, Settings
from stream_core.gait.treadmill import Treadmill
from stream_core.processor import EPSILON_S, Event, Processor, Reading, Row, Span, Stretch
from stream_core.quality.calibration import calibrated
from stream_core.quality.monitor import Monitor

_WORKING_BYTES = 8_000_000

Note = Callable[[Sequence[Event], Settings], None]
"""Is told of events, with the settings under which they happened."""


@dataclass(slots=True)
class OpenRow:
    """An epoch or a window that the monitor has judged, and that the processors fill in."""

    span: Span
    values: Row
    faults: frozenset[str]
    samples: Floats | None = None

    def take(self, reading: Reading[Mapping[str, object]]) -> None:
        self.values.update(reading.values)
        if reading.flags:
            self.values["flags"] += reading.flags
        if reading.samples is not None:
            self.samples = reading.samples

    def is_for(self, processor: Processor) -> bool:
        """Faulty motion gives no figure."""
        return self.faults <= processor.RUNS_DESPITE

    def ask(self, processor: Processor) -> None:
        if not processor.ASKED_LAST and self.is_for(processor):
            self.take(processor.get(self.span))


class Backlog:
    """Motion and epochs that the processors have yet to take.

    A call costs about as much as seconds of samples do, so each processor takes all of it in one. Live, that
    is a second, but a `PROMPT` processor gets each block as it comes.
    """

    def __init__(
        self, monitor: Monitor, treadmill: Treadmill, processors: Sequence[Processor], *, live: bool
    ) -> None:
        self.epochs: list[OpenRow] = []
        self._monitor, self._treadmill, self._processors = monitor, treadmill, processors
        self._prompt = [each for each in processors if live and each.PROMPT]
        self._new: list[Block] = []
        self._watched: list[Block] = []  # by the monitor
        self._ready: list[Stretch] = []  # calibrated, and with their settings
        if not live:
            # Having freed this much at once, glibc keeps a stretch's memory for the next, which saves 5 %.
            np.empty(_WORKING_BYTES, np.uint8)

    def add(self, block: Block, settings: Settings, note: Note) -> None:
        self._new.append(block)
        if self._prompt:
            block = calibrated(block, self._monitor.calibration(settings))
            for part, in_force in self._treadmill.divide(block, settings):
                for processor in self._prompt:
                    note(processor.update(part, in_force), in_force)

    def watch(self) -> None:
        """Show the monitor all that has come."""
        if self._new:
            new, self._new = self._new, []
            self._watched += map(self._monitor.update, _joined_where_unbroken(new))

    def settle(self, until_s: float, settings: Settings, calibration: Calibration | None) -> None:
        """Fix what holds for the samples before a time. It is due before any of that changes."""
        self.watch()
        due, self._watched = self._watched, []
        if due and (last := due[-1]).t_s[-1] >= until_s - EPSILON_S:
            stop = int(last.t_s.searchsorted(until_s - EPSILON_S))
            due[-1:], self._watched = [last.cut(0, stop)] if stop else [], [last.cut(stop)]
        for block in _joined_where_unbroken(due):
            parts = self._treadmill.divide(calibrated(block, calibration), settings)
            self._ready += [Stretch(*part) for part in parts]

    def catch_up(self, settings: Settings, note: Note, until_s: float = math.inf) -> Iterator[None]:
        """Have the processors take the samples before a time, and fill in the epochs. It pauses for each."""
        self.settle(until_s, settings, self._monitor.calibration(settings))
        turns = _turns(self._ready, self.epochs)
        self.epochs, self._ready = [], []
        for processor in self._processors:
            yield
            for stretch, rows in turns:
                if stretch is None or processor in self._prompt:
                    for row in rows:
                        row.ask(processor)
                    continue
                asked = [] if processor.ASKED_LAST else [row for row in rows if row.is_for(processor)]
                if len(asked) < len(rows):
                    stretch = Stretch(stretch.block, stretch.settings, [row.span for row in asked])
                events, readings = processor.catch_up(stretch)
                if events:
                    note(events, stretch.settings)
                for row, reading in zip(asked, readings, strict=True):
                    row.take(reading)


def _turns(stretches: list[Stretch], epochs: list[OpenRow]) -> list[tuple[Stretch | None, list[OpenRow]]]:
    """Gives each epoch to the stretch with its last sample. That of the first may have been taken."""
    turns, waiting = list[tuple[Stretch | None, list[OpenRow]]](), list(epochs)
    for stretch in reversed(stretches):
        rows = []
        while waiting and waiting[-1].span.end_s - EPSILON_S > stretch.block.t_s[0]:
            rows.append(waiting.pop())
        stretch.spans = [row.span for row in rows[::-1]]
        turns.append((stretch, rows[::-1]))
    return [(None, waiting)] * bool(waiting) + turns[::-1]


def _joined_where_unbroken(blocks: list[Block]) -> Iterator[Block]:
    first = 0
    for index, block in enumerate(blocks[1:], 1):
        last = blocks[index - 1]
        if not block.offset or block.bridge or last.bridge or block.axes != last.axes:
            yield joined(blocks[first:index])
            first = index
    if blocks:
        yield joined(blocks[first:])
