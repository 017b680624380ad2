"""Writes down what a sensor gave out and showed, as the lines that a recording stores."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from ingest.block import Block, joined
from ingest.entry import Entry
from stream_core.live_view.display import EPOCH_S
from stream_core.processor import Row
from stream_core.results import Results
from stream_core.segment import Segment
from stream_core.sensor import Sensor

SAMPLES, READINGS, STATUS, SHOWN = "samples", "samples/", "status", "shown/"  # as a recording names them

Line = tuple[str, float, float, bytes]
"""A kind, its segment's start in seconds since 1970, the seconds after that, and JSON."""

Encoded = tuple[str, Any, bytes]
"""A result's kind, its row, and that as JSON."""

_UNSEEN = object()
_encode = msgspec.json.Encoder().encode


def encoded(results: Results) -> list[Encoded]:
    """Once, for MQTT and for a recording."""
    return [(kind, row, _encode(row)) for kind, row in results.by_kind()]


class Transcript:
    """The lines of one segment. The worker and the recorder both write them with this."""

    def __init__(self) -> None:
        self._lines: list[Line] = []
        self._run: list[Block] = []  # motion without a gap, which has yet to become lines
        self._started_at = 0.0
        self._shown: Row = {}

    def pop_lines(self) -> list[Line]:
        self._end_run()
        lines, self._lines = self._lines, []
        return lines

    def add(self, kind: str, t_s: float, content: object) -> None:
        self._lines.append((kind, self._started_at, t_s, _encode(content)))

    def add_entry(self, sensor: Sensor, entry: Entry, segment: Segment, results: list[Encoded]) -> None:
        """The samples and results of the entry that the sensor has just applied, in that segment."""
        self._started_at = entry.logged_at if segment.started_at is None else segment.started_at
        for block in sensor.applied:
            if isinstance(block, Block):
                self._add_readings(block) if block.own_channel else self.add_motion(block)
        for kind, row, text in results:
            t_s = row["t_s"] + EPOCH_S if kind == "epoch" else row.get("end_s", row["t_s"])
            self._lines.append((kind, self._started_at, t_s, text))

    def add_motion(self, block: Block) -> None:
        if self._run and not (block.offset and block.grid == self._run[-1].grid):
            self._end_run()
        self._run.append(block)

    def add_state(self, sensor: Sensor) -> None:
        """The status, and what has changed of all else that a page shows."""
        segment = sensor.segments[-1]
        if segment.started_at is not None:
            self._started_at = segment.started_at
            self.add_status(sensor)
            self.add_details(sensor, segment.duration_s)

    def add_status(self, sensor: Sensor) -> None:
        segment = sensor.segments[-1]
        self.add(STATUS, segment.duration_s, sensor.status(segment.heard_at or 0.0))

    def add_details(self, sensor: Sensor, t_s: float) -> None:
        self.add_changes(sensor.shown(), t_s)

    def add_changes(self, details: Mapping[str, Any], t_s: float) -> None:
        for key, value in details.items():
            if (before := self._shown.get(key, _UNSEEN)) is not value and before != value:
                self.add(SHOWN + key, t_s, {"value": value})
        self._shown |= details

    def _add_readings(self, block: Block) -> None:
        channel = block.own_channel
        assert channel is not None
        for t_s, row in zip(block.t_s.tolist(), block.channels[channel.name].tolist(), strict=True):
            self.add(
                READINGS + channel.name, t_s, {"t_s": t_s, **dict(zip(channel.columns, row, strict=True))}
            )

    def _end_run(self) -> None:
        if self._run:
            for row in sample_rows(joined(self._run)):
                self.add(SAMPLES, row["t_s"], row)
            self._run = []


def sample_rows(block: Block) -> Iterator[Row]:
    """Uncalibrated motion, in pieces of at most a second."""
    for first in range(0, len(block), size := int(block.fs_hz)):
        samples = {name: values[first : first + size].tolist() for name, values in block.channels.items()}
        yield {"t_s": float(block.t_s[first]), "fs_hz": block.fs_hz} | samples
