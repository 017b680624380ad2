"""Decodes one sensor's messages: samples become blocks on its timeline, and all else becomes commands."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TypedDict

import numpy as np

from ingest import adapters, commands, topics
from ingest.adapters.base import NoSamples
from ingest.block import Block
from ingest.channels import Channel
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.packets import Packet, decode_readings
from ingest.settings import Settings
from ingest.timing.axis import Axis
from ingest.timing.follower import LEAST_WAIT_S
from ingest.timing.sender import Sender
from ingest.timing.timeline import MAX_LATE_S, SAME_RATE, Timeline
from ingest.topics import KINDS, check_sensor

_LIVE_S = 3.0  # for this long after its last samples, a sender keeps the sensor's name to itself
_MIXED = "the message is unlike this sensor's others, or from another device: give each a name of its own"
_MOST_APART_S, _MOST_EARLY = 600, 100  # for other channels: from the motion, and messages ahead of its first


class IntakeStatus(TypedDict):
    format: str | None
    unit: str | float | None
    reordered: int
    lost_pct: float | None
    delay_s: float | None
    advice: list[str]


class Intake:
    """The one place where a sensor's messages are decoded. `channels` are those with a topic of their own.

    It reads no clock: a message arrives at the log's time, so a replay gives the same blocks.
    """

    def __init__(self, timeline: Timeline, channels: Iterable[Channel] = ()) -> None:
        self.timeline, self._axis = timeline, Axis(timeline)
        self._channels = {channel.name: channel for channel in channels}
        self._early: deque[Packet] = deque(maxlen=_MOST_EARLY)
        self._last_stamps: dict[str, float] = {}
        self._sender: Sender | None = None
        self._format: str | None = None
        self._lacking: str | None = None
        self._heard_s, self._spacing_s, self._flushed, self._reordered = -math.inf, 0.0, False, 0
        self._delay_s, self._least_lag_s, self._timed = 0.0, math.inf, (0, 0.0)

    @property
    def flush_after_s(self) -> float | None:
        """The silence after which `flush` is due, or `None` if it would give nothing."""
        sender = self._sender
        if sender is None or self._flushed:
            return None
        if (wait_s := sender.order.flush_after_s) is None and not sender.waiting:
            return None
        return max(wait_s or 0.0, LEAST_WAIT_S + self._spacing_s)

    def read(self, entry: Entry, settings: Settings) -> Sequence[Block | commands.Command]:
        """What a message gives, in order, or an `InputError`. Samples can be held back for a later one."""
        check_sensor(entry.sensor.replace(" ", "_"))  # a lab's own broker can carry spaces
        if entry.kind == "raw":
            return self.push(entry.payload if entry.block is None else entry.block, entry.logged_at, settings)
        if entry.kind == topics.FLUSH:
            return self.flush()
        if entry.kind in self._channels:
            return self._place_readings(decode_readings(self._channels[entry.kind], entry.payload))
        if (command := commands.parse(entry.kind, entry.payload)) is None:
            known = ", ".join((*KINDS, *self._channels))
            raise InputError(f"unknown topic ending {entry.kind[:40]!r}: use one of {known}")
        return [*self.flush(), command] if isinstance(command, commands.ResetCommand) else [command]

    def push(self, message: bytes | Block, arrived_s: float, settings: Settings) -> list[Block]:
        """Take a message of motion, in any format."""
        live, sender, blocks = arrived_s - self._heard_s < _LIVE_S, self._sender, []
        try:
            if isinstance(message, Block):
                name, packets = adapters.NATIVE, [Packet.of(message)]
            else:
                name, packets = adapters.read(message, settings.mapping)
        except NoSamples as lack:
            if not live:
                self._format, self._lacking = lack.format, lack.advice or self._lacking
            return []
        mapping = None if name == adapters.NATIVE else settings.mapping
        if sender is not None and (packet := sender.own(name, packets, mapping)) is not None:
            sender.clock.check(packet)
        elif sender is not None and live and sender.keeps_out(name, mapping):
            if (sender.name, sender.device) == (name, packets[0].device) and sender.kind != packets[0].kind:
                return []  # the kind of acceleration in use is missing from just this message
            raise InputError(_MIXED)
        else:
            if sender is not None:
                blocks = sender.flush()
                self._axis.restart()
                self._reordered += sender.order.reordered
            packet = packets[0]
            sender = self._sender = Sender(name, packet, mapping, self._axis)
        self._spacing_s = min(max(arrived_s - self._heard_s, 0.0), _LIVE_S) if live else 0.0
        self._format, self._lacking, self._flushed = name, None, False
        self._heard_s = packet.arrived_s = arrived_s
        if new := sender.push(packet):
            self._measure_delay(arrived_s)
        return self._after_early(blocks + new)

    def flush(self) -> list[Block]:
        """Wait no longer for late packets."""
        self._flushed = True
        return [] if self._sender is None else self._after_early(self._sender.flush())

    def status(self) -> IntakeStatus:
        sender, timeline = self._sender, self.timeline
        advice = [self._lacking, *((sender.order.follower.advice, sender.units.advice) if sender else ())]
        return {
            "format": self._format,
            "unit": None if sender is None or sender.name == adapters.NATIVE else sender.units.unit,
            "reordered": self._reordered + (sender.order.reordered if sender else 0),
            "lost_pct": 100 * timeline.lost_s / timeline.now_s if timeline.now_s else None,
            "delay_s": self._delay_s if timeline.now_s else None,
            "advice": [sentence for sentence in advice if sentence],
        }

    def _place_readings(self, packet: Packet) -> list[Block]:
        """Another channel's samples on the motion's axis: by their stamps, or else ending now."""
        ((name, rows),), now_s, sender = packet.channels.items(), self.timeline.now_s, self._sender
        after_s = np.arange(len(rows)) / (packet.fs_hz or math.inf)
        if packet.stamps and (sender is None or not now_s or sender.units.waiting):
            self._early.append(packet)
            return []
        if not packet.stamps or sender is None or (starts_s := sender.on_axis(packet.stamps)) is None:
            if len(packet.stamps) > 1:
                raise InputError(f"this sensor's motion has no clock, so send each {name} value at once")
            t_s = now_s + after_s - after_s[-1]
        elif np.abs((t_s := starts_s + after_s) - now_s).max() > _MOST_APART_S:
            raise InputError(f"the t of {name} is over {_MOST_APART_S} s off the motion's: use one clock")
        elif 0 <= self._last_stamps.get(name, -math.inf) - (last := packet.stamps[-1]) < MAX_LATE_S:
            self.timeline.counts["duplicates" if last == self._last_stamps[name] else "late"] += 1
            return []
        else:
            self._last_stamps[name] = last
        rows, t_s = rows[t_s > -1e-6], t_s[t_s > -1e-6].round(6)  # nothing comes before the first sample
        block = Block(now_s, packet.fs_hz, {name: rows}, own_channel=packet.own_channel, t_s=t_s)
        return [block] if len(t_s) else []

    def _after_early(self, blocks: list[Block]) -> list[Block]:
        """Readings that waited for the motion's clock go first, so that its epochs have them."""
        early: list[Block] = []
        for _ in range(len(self._early) if blocks else 0):
            with suppress(InputError):  # its next message is refused with the reason
                early += self._place_readings(self._early.popleft())
        return early + blocks

    def _measure_delay(self, arrived_s: float) -> None:
        """The two clocks share no zero, so delay counts from the promptest arrival, allowing for drift."""
        timeline, (resets, timed_s) = self.timeline, self._timed
        self._timed, lag_s = (timeline.counts["clock_resets"], arrived_s), arrived_s - timeline.now_s
        drifted_s = self._least_lag_s + SAME_RATE * (arrived_s - timed_s)
        self._least_lag_s = min(lag_s, drifted_s) if resets == self._timed[0] else lag_s
        self._delay_s = max(lag_s - self._least_lag_s, 0.0)
