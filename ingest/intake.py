"""One sensor's raw messages to blocks, in order and on one clock."""

import math
from typing import Any

from ingest import adapters
from ingest.adapters.base import NoSamples
from ingest.block import Block
from ingest.errors import InputError
from ingest.settings import Settings
from ingest.timing.axis import Axis
from ingest.timing.follower import LEAST_WAIT_S
from ingest.timing.sender import Sender
from ingest.timing.timeline import SAME_RATE

_LIVE_S = 3.0  # for this long after its last samples, a sender keeps the sensor's name to itself
_MIXED = "the message is unlike this sensor's others, or from another device: give each a name of its own"


class Intake:
    """Free of the wall clock: `arrived_s` is the log's time, so a replay gives the same blocks.

    Besides samples it gives `Notice` blocks, for the pipeline to count. `align_s` is that pipeline's epoch.
    """

    def __init__(self, align_s: int = 5) -> None:
        self._axis = Axis(align_s)
        self._sender: Sender | None = None
        self._format: str | None = None
        self._lacking: str | None = None
        self._heard_s, self._spacing_s, self._flushed, self._reordered = -math.inf, 0.0, False, 0
        self._delay_s, self._least_lag_s, self._timed = 0.0, math.inf, (0, 0.0)

    @property
    def patience_s(self) -> float | None:
        """The silence after which `flush` is due, or `None` if it would give nothing."""
        sender = self._sender
        if sender is None or self._flushed:
            return None
        if (patience_s := sender.order.patience_s) is None and not sender.waiting:
            return None
        return max(patience_s or 0.0, LEAST_WAIT_S + self._spacing_s)

    def push(self, payload: bytes, arrived_s: float, settings: Settings) -> list[Block]:
        live, sender, blocks = arrived_s - self._heard_s < _LIVE_S, self._sender, []
        try:
            name, batches = adapters.read(payload, settings.mapping)
        except NoSamples as lack:
            if not live:
                self._format, self._lacking = lack.format, lack.advice or self._lacking
            return []
        mapping = None if name == adapters.NATIVE else settings.mapping
        if sender is not None and (batch := sender.own(name, batches, mapping)) is not None:
            sender.clock.check(batch)
        elif sender is not None and live and sender.keeps_out(name, mapping):
            if (sender.name, sender.device) == (name, batches[0].device) and sender.kind != batches[0].kind:
                return []  # the kind of acceleration in use is missing from just this message
            raise InputError(_MIXED)
        else:
            if sender is not None:
                blocks = sender.flush() + self._axis.restart()
                self._reordered += sender.order.reordered
            batch = batches[0]
            sender = self._sender = Sender(name, batch, mapping, self._axis)
        self._spacing_s = min(max(arrived_s - self._heard_s, 0.0), _LIVE_S) if live else 0.0
        self._format, self._lacking, self._flushed = name, None, False
        self._heard_s = batch.arrived_s = arrived_s
        before_s = self._axis.timeline.now_s
        blocks += sender.push(batch)
        if self._axis.timeline.now_s != before_s:
            self._time(arrived_s)
        return blocks

    def flush(self) -> list[Block]:
        self._flushed = True
        return [] if self._sender is None else self._sender.flush()

    def status(self) -> dict[str, Any]:
        sender, timeline = self._sender, self._axis.timeline
        advice = [self._lacking, sender and sender.order.follower.advice, sender and sender.scale.advice]
        return {
            "format": self._format,
            "unit": None if sender is None or sender.name == adapters.NATIVE else sender.scale.unit,
            "reordered": self._reordered + (sender.order.reordered if sender else 0),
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
