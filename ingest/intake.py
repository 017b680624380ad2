"""One sensor's raw messages to blocks, in order and on one clock."""

import hashlib
import math
import struct
from typing import Any

import numpy as np

from ingest import adapters
from ingest.adapters.base import NoSamples
from ingest.batch import Batch
from ingest.block import Block
from ingest.errors import InputError
from ingest.scale import Scale
from ingest.settings import JsonMapping, Settings
from ingest.timeline import DUPLICATE, SAME_RATE
from ingest.timing.axis import Axis
from ingest.timing.clock import Clock
from ingest.timing.follower import LEAST_WAIT_S, Stated
from ingest.timing.order import Order
from ingest.timing.stamped import Stamped
from ingest.timing.unstamped import Unstamped

REMEMBERED_MESSAGES = 8192
_LIVE_S = 3.0  # for this long after its last samples, a sender keeps the sensor's name to itself


class _Recent:
    """Fingerprints of the latest messages, in an array that grows to a fixed size."""

    def __init__(self) -> None:
        self._marks, self._count = np.zeros(64, np.uint64), 0

    def age(self, batch: Batch) -> int | None:
        """How many messages have come since the same one. If it is new, it is remembered."""
        when = struct.pack("d", batch.stamps[0]) if batch.stamps else str(batch.seq).encode()
        mark = int.from_bytes(hashlib.blake2b(when + batch.acc.tobytes(), digest_size=8).digest()) | 1
        same = self._marks == np.uint64(mark)
        if same[place := int(same.argmax())]:
            return (self._count - 1 - place) % REMEMBERED_MESSAGES
        if self._count == len(self._marks) < REMEMBERED_MESSAGES:
            self._marks = np.concatenate([self._marks, np.zeros_like(self._marks)])
        self._marks[self._count % REMEMBERED_MESSAGES] = mark
        self._count += 1
        return None


class _Stream:
    """The messages of one sender, for as long as they keep their form."""

    def __init__(self, name: str, batch: Batch, mapping: JsonMapping | None, axis: Axis) -> None:
        self.name, self.form, self.mapping = name, _form(batch), mapping
        kind = Unstamped if not batch.stamps else Stamped if batch.fs_hz is None else Stated
        self.clock, self.order, self.scale = Clock(batch.clock_hz), Order(axis, kind), Scale(batch.per_g)
        self.recent = _Recent()
        self.seq: int | None = None

    @property
    def waiting(self) -> bool:
        return bool(self.clock.waiting or self.order.follower.waiting or self.scale.waiting)

    def push(self, batch: Batch) -> list[Block]:
        if (age := self._age(batch)) is not None:
            if age > len(self.order.held):
                self.order.note_resending(batch.arrived_s)
            return [DUPLICATE]
        return self.scale.push([block for each in self.clock.push(batch) for block in self.order.push(each)])

    def flush(self) -> list[Block]:
        blocks = [block for each in self.clock.flush() for block in self.order.push(each)]
        return self.scale.push(blocks + self.order.flush(), final=True)

    def _age(self, batch: Batch) -> int | None:
        if batch.stamps:
            return self.recent.age(batch)
        # A resting sensor repeats its values, and a short counter its numbers.
        if batch.seq is None:
            return None
        age = self.recent.age(batch)
        if age is None or (self.seq is not None and (batch.seq - self.seq) % 256 == 1):
            self.seq, age = batch.seq, None
        return age


class Intake:
    """Free of the wall clock: `arrived_s` is the log's time, so a replay gives the same blocks.

    Besides samples it gives `Notice` blocks, for the pipeline to count. `align_s` is that pipeline's epoch.
    """

    def __init__(self, align_s: int = 5) -> None:
        self._axis = Axis(align_s)
        self._stream: _Stream | None = None
        self._format: str | None = None
        self._lacking: str | None = None
        self._heard_s, self._spacing_s, self._flushed, self._reordered = -math.inf, 0.0, False, 0
        self._delay_s, self._least_lag_s, self._timed = 0.0, math.inf, (0, 0.0)

    @property
    def patience_s(self) -> float | None:
        """The silence after which `flush` is due, or `None` if it would give nothing."""
        stream = self._stream
        if stream is None or self._flushed:
            return None
        if (patience_s := stream.order.patience_s) is None and not stream.waiting:
            return None
        return max(patience_s or 0.0, LEAST_WAIT_S + self._spacing_s)

    def push(self, payload: bytes, arrived_s: float, settings: Settings) -> list[Block]:
        live, stream, blocks = arrived_s - self._heard_s < _LIVE_S, self._stream, []
        try:
            name, batches = adapters.read(payload, settings.mapping)
        except NoSamples as lack:
            if not live:
                self._format, self._lacking = lack.format, lack.advice or self._lacking
            return []
        mapping = None if name == adapters.NATIVE else settings.mapping
        same = stream is not None and (stream.name, stream.mapping) == (name, mapping)
        batch = next((each for each in batches if same and stream and _form(each) == stream.form), None)
        if stream is not None and batch is not None:
            stream.clock.check(batch)
        else:
            if stream is not None and live and name != adapters.NATIVE and stream.mapping in (mapping, None):
                if same and _device(batches[0].source) == _device(stream.form[0]) != stream.form[0]:
                    return []  # the kind of acceleration in use is missing from just this message
                if stream.mapping == mapping or stream.name == adapters.NATIVE:
                    raise InputError(
                        "the message is unlike this sensor's others, or from another device: "
                        "give each device a name or topic of its own"
                    )
            if stream is not None:
                blocks = stream.flush() + self._axis.restart()
                self._reordered += stream.order.reordered
            batch = batches[0]
            stream = self._stream = _Stream(name, batch, mapping, self._axis)
        self._spacing_s = min(max(arrived_s - self._heard_s, 0.0), _LIVE_S) if live else 0.0
        self._format, self._lacking, self._flushed = name, None, False
        self._heard_s = batch.arrived_s = arrived_s
        before_s = self._axis.timeline.now_s
        blocks += stream.push(batch)
        if self._axis.timeline.now_s != before_s:
            self._time(arrived_s)
        return blocks

    def flush(self) -> list[Block]:
        self._flushed = True
        return [] if self._stream is None else self._stream.flush()

    def status(self) -> dict[str, Any]:
        stream, timeline = self._stream, self._axis.timeline
        advice = [self._lacking, stream and stream.order.follower.advice, stream and stream.scale.advice]
        return {
            "format": self._format,
            "unit": None if stream is None or stream.name == adapters.NATIVE else stream.scale.unit,
            "reordered": self._reordered + (stream.order.reordered if stream else 0),
            "lost_pct": 100 * timeline.lost_s / timeline.now_s if timeline.now_s else None,
            "delay_s": self._delay_s if timeline.now_s else None,
            "advice": [sentence for sentence in advice if sentence],
        }

    def _time(self, arrived_s: float) -> None:
        """The two clocks share no zero, so delay counts from the promptest arrival, allowing for drift."""
        timeline, (resets, timed_s) = self._axis.timeline, self._timed
        self._timed, lag_s = (timeline.counts["clock_resets"], arrived_s), arrived_s - timeline.now_s
        drifted_s = self._least_lag_s + SAME_RATE * (arrived_s - timed_s)
        self._least_lag_s = min(lag_s, drifted_s) if resets == self._timed[0] else lag_s
        self._delay_s = max(lag_s - self._least_lag_s, 0.0)


def _form(batch: Batch) -> tuple[str, bool, bool, float | None, float | None]:
    return batch.source, bool(batch.stamps), batch.fs_hz is None, batch.clock_hz, batch.per_g


def _device(source: str) -> str:
    return source.partition("\n")[0]
