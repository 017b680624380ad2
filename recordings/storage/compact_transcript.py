"""The lines of a compact track. They say where its samples lie among its inputs, and hold no windows."""

import math
from collections import deque
from dataclasses import dataclass
from typing import cast

from ingest.block import Block
from ingest.entry import Entry
from ingest.timing.schedule import Timed
from recordings.storage import format as fmt
from stream_core.processors import OTHER_CHANNELS
from stream_core.results import Results, Window
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.transcript import Transcript, sample_rows

_TABLES_EVERY_S = 60  # the spans, the stage table and the methods are large, and slow to work out
_MOST_HELD = 16  # packets that the intake may still give out


@dataclass(eq=False)
class _HeldPacket:
    entry: Entry
    block: Block
    placed: int = 0  # of its samples

    def goes_on_with(self, block: Block) -> bool:
        rows = slice(self.placed, self.placed + len(block))
        return block.channels.keys() == self.block.channels.keys() and all(
            values.tobytes() == self.block.channels[name][rows].tobytes()
            for name, values in block.channels.items()
        )


class CompactTranscript(Transcript):
    def __init__(self) -> None:
        super().__init__()
        self._held: deque[_HeldPacket] = deque(maxlen=_MOST_HELD)
        self._tables_s = -math.inf  # when they are next due
        self._shown_s = 0.0  # of the last details
        self._fs_hz = 0.0
        self._basis: object = None  # what else the methods then rested on

    def add_entry(self, sensor: Sensor, entry: Entry, segment: Segment, results: Results) -> None:
        if (block := fmt.bare_block(entry)) is not None:
            self._held.append(_HeldPacket(entry, block))
        elif entry.kind not in OTHER_CHANNELS:
            self._tables_s = -math.inf
        if results.epochs:  # the window that ends with an epoch is that epoch
            sensor.display.window = cast(Window, results.epochs[-1])
        super().add_entry(sensor, entry, segment, results)

    def add_motion(self, block: Block) -> None:
        """Samples that are no input's, bit for bit, are written out."""
        self._fs_hz = block.fs_hz
        if (held := next((each for each in self._held if each.goes_on_with(block)), None)) is None:
            for row in sample_rows(block):
                self.add(fmt.PLACED, row["t_s"], row)
            return
        t_s, arrived_s = float(block.t_s[0]), round(held.entry.logged_at - self._started_at, 6)
        place = fmt.Placement(t_s, block.fs_hz, held.entry.position, arrived_s, held.placed, len(block))
        self.add(fmt.PLACED, t_s, place)
        held.placed += len(block)
        while self._held[0] is not held:  # so that a reader never has to go back
            self._held.popleft()
        if held.placed == len(held.block):
            self._held.popleft()

    def add_details(self, sensor: Sensor, t_s: float) -> None:
        """A command among a packet's samples changes the methods from its own second on."""
        commanded_s = [
            each.t_s for each in sensor.applied if isinstance(each, Timed) and each.t_s is not None
        ]
        pipeline = sensor.pipeline
        basis = pipeline.monitor.calibration(pipeline.settings), self._fs_hz
        if commanded_s or t_s >= self._tables_s or basis != self._basis:
            from_s = max(min(math.ceil(max(commanded_s, default=t_s)), t_s), self._shown_s)
            self.add_changes({"methods": sensor.shown()["methods"]}, from_s)
            self._tables_s = (t_s // _TABLES_EVERY_S + 1) * _TABLES_EVERY_S
            self.add_changes(sensor.shown(), t_s)
        else:
            self.add_changes(sensor.shown_latest(), t_s)
        self._shown_s, self._basis = t_s, basis
