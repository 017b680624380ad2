"""Feeds an array to one processor, with the clipping detector but no more of the pipeline."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.processor import EPSILON_S, Event, Processor, Reading, Span
from stream_core.quality.clipping import ClippingDetector


@dataclass
class Output:
    readings: list[Reading] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def column(self, name: str) -> Floats:
        """One field per epoch, with NaN where it is unknown."""
        return np.array([reading.values.get(name) for reading in self.readings], dtype=float)


def keys(processor: type[Processor]) -> tuple[str, ...]:
    return tuple(field.key for field in processor.FIELDS)


def placed(
    t_s: Floats,
    fs_hz: float,
    offset: int,
    acc: Floats,
    gyr: Floats | None = None,
    mag: Floats | None = None,
    bridge: bool = False,
) -> Block:
    """Samples as a pipeline gives them to a processor."""
    channels = {name: rows for name, rows in (("acc", acc), ("gyr", gyr), ("mag", mag)) if rows is not None}
    return Block(float(t_s[0]), fs_hz, channels, t_s=t_s, offset=offset, bridge=bridge)


def drive(
    processor: type[Processor],
    acc: ArrayLike,
    fs_hz: float,
    *,
    epoch_s: int = 5,
    block_size: int | None = None,
    gyr: Floats | None = None,
    mag: Floats | None = None,
    **settings: object,
) -> Output:
    """One reading per whole epoch, and all events. `block_size` is the most samples given at a time."""
    samples = np.ascontiguousarray(acc, dtype=float)
    known, instance, output = Settings().changed(settings), processor(epoch_s), Output()
    detector, done, start_s = ClippingDetector(), 0, 0
    while done < len(samples):
        first, edge = done, math.ceil((start_s + epoch_s - EPSILON_S) * fs_hz)
        while done < min(edge, len(samples)):
            rows = slice(done, min(edge, len(samples), done + (block_size or edge)))
            t_s, part = np.arange(rows.start, rows.stop) / fs_hz, samples[rows]
            rates, compass = (None if values is None else values[rows] for values in (gyr, mag))
            block = detector.update(placed(t_s, fs_hz, done, part, rates, compass))
            output.events += instance.update(block, known)
            done = rows.stop
        if done == edge:
            span = Span(start_s, start_s + epoch_s, min((edge - first) / fs_hz, epoch_s), fs_hz, known)
            output.readings.append(instance.get(span))
        start_s += epoch_s
    return output
