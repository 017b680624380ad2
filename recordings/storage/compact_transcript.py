"""The lines of a compact track. They say where its samples lie among its inputs, and hold no windows."""

from collections import deque
from dataclasses import dataclass

from ingest.block import Block
from ingest.entry import Entry
from recordings.storage import format as fmt
from stream_core.segment import Segment
from stream_core.sensor import Sensor
from stream_core.transcript import Encoded, Transcript, sample_rows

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
        self._shown_s = 0.0  # of the last details
        self._alerted_s: float | None = None  # of the last alert since

    def add_entry(self, sensor: Sensor, entry: Entry, segment: Segment, results: list[Encoded]) -> None:
        if (block := fmt.bare_block(entry)) is not None:
            self._held.append(_HeldPacket(entry, block))
        for kind, row, _ in results:
            if kind == "alert":
                self._alerted_s = row["t_s"]
            elif kind == "epoch":  # the window that ends with an epoch is that epoch
                sensor.display.window = row
        super().add_entry(sensor, entry, segment, results)

    def add_motion(self, block: Block) -> None:
        """Samples that are no input's, bit for bit, are written out."""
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
        """An alert shows from its own time on, and not from the end of its packet."""
        details = sensor.shown()
        if self._alerted_s is not None:
            self.add_changes({"alerts": details["alerts"]}, min(max(self._alerted_s, self._shown_s), t_s))
        self.add_changes(details, t_s)
        self._shown_s, self._alerted_s = t_s, None
