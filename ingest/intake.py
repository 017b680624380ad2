"""Decodes one sensor's messages: samples become blocks on its timeline, and all else becomes commands."""

import math
import re
from collections.abc import Iterable
from typing import TypedDict

from msgspec.structs import replace

from ingest import adapters, commands, topics
from ingest.adapters.base import NoSamples
from ingest.block import Block
from ingest.channels import Channel
from ingest.entry import Entry
from ingest.errors import InputError
from ingest.packets import Packet
from ingest.settings import Settings
from ingest.timing.axis import Axis
from ingest.timing.clock_map import ClockMap
from ingest.timing.follower import LEAST_WAIT_S
from ingest.timing.readings import ReadingPlacer
from ingest.timing.schedule import Schedule, Timed
from ingest.timing.sender import Sender
from ingest.timing.timeline import SAME_RATE, Timeline
from ingest.topics import KINDS, check_sensor

_LIVE_S = 3.0  # for this long after its last samples, a sender keeps the sensor's name to itself
_MIXED = "the message is unlike this sensor's others, or from another device: give each a name of its own"
_OVERDUE_S = 10.0  # then stages and markers are given out, though their samples have not come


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

    __slots__ = (
        *("_axis", "_delay_s", "_flushed", "_format", "_heard_s", "_lacking", "_least_lag_s", "_markers"),
        *("_overdue_at", "_reordered", "_sender", "_spacing_s", "_timed", "clocks", "readings", "schedule"),
        "timeline",
    )

    def __init__(self, timeline: Timeline, channels: Iterable[Channel] = ()) -> None:
        self.timeline, self._axis = timeline, Axis(timeline)
        self.clocks = ClockMap()
        self.readings = ReadingPlacer(channels, timeline, self.clocks)
        self.schedule = Schedule(self.clocks, self.on_axis)
        self._overdue_at: float | None = None  # of the last command that waits, until a flush
        self._markers = 0
        self._sender: Sender | None = None
        self._format: str | None = None
        self._lacking: str | None = None
        self._heard_s, self._spacing_s, self._flushed, self._reordered = -math.inf, 0.0, False, 0
        self._delay_s, self._least_lag_s, self._timed = 0.0, math.inf, (0, 0.0)

    @property
    def flush_after_s(self) -> float | None:
        """The silence after which `flush` is due, or `None` if it would give nothing."""
        sender = self._sender
        if (
            sender
            and not self._flushed
            and ((wait_s := sender.order.flush_after_s) is not None or sender.waiting)
        ):
            return max(wait_s or 0.0, LEAST_WAIT_S + self._spacing_s)
        if self._overdue_at is not None and self.schedule.overdue:
            return max(self._overdue_at - self._heard_s, 0.0) + _OVERDUE_S
        return None

    @property
    def zero_at(self) -> float | None:
        """The server's time at the axis's 0, while the sensor keeps real time."""
        return None if self.clocks.zero_at is None else self.clocks.unsteady(self.clocks.zero_at)

    def read(self, entry: Entry, settings: Settings, packet: Packet | None = None) -> list[Block | Timed]:
        """What a message gives, in order, or an `InputError`. Anything can be held back for later.

        `packet` is from `own_packet`, for a caller that pauses between decoding and placing.
        """
        check_sensor(entry.sensor.replace(" ", "_"))  # a lab's own broker can carry spaces
        # What a segment starts with has no time of its own, so the clocks count from the first motion.
        at = self.clocks.steady(entry.logged_at) if self._sender or entry.kind == "raw" else entry.logged_at
        if entry.kind == "raw":
            message = packet if packet is not None else entry.payload if entry.block is None else entry.block
            return self.schedule.among(self.push(message, at, settings))
        if entry.kind == topics.FLUSH:
            self._overdue_at = None
            return self.schedule.among(self.flush()) + list(self.schedule.release(markers_only=True))
        if self.readings.takes(entry.kind):
            moving = self._sender is not None and self.timeline.now_s and not self._sender.units.waiting
            return list(self.readings.read(entry, at, self.on_axis if moving else None))
        if entry.kind == topics.JOIN:  # the log has acted on it
            return []
        if (command := commands.parse(entry.kind, entry.payload)) is None:
            known = ", ".join((*KINDS, *self.readings.channels))
            raise InputError(f"unknown topic ending {entry.kind[:40]!r}: use one of {known}")
        if isinstance(command, commands.ResetCommand | commands.WearerCommand):
            return [*self.schedule.among(self.flush()), *self.schedule.release(), Timed(command)]
        if isinstance(command, commands.ClockCommand):
            self.timeline.wall_clock.obey(command)
            return []
        if isinstance(command, commands.LaidStage):
            return list(self.schedule.lay(command.stage, command.at_s))
        if not isinstance(command, commands.TimedCommand):
            return [Timed(command)]
        return list(self._schedule(command, at, settings)) if entry.payload else []

    def push(self, message: bytes | Block, arrived_s: float, settings: Settings) -> list[Block]:
        """Take a message of motion, in any format."""
        live, sender, blocks = arrived_s - self._heard_s < _LIVE_S, self._sender, []
        since_s = self.timeline.now_s
        try:
            if isinstance(message, Block):
                name, packets = (
                    adapters.NATIVE,
                    [message if isinstance(message, Packet) else Packet.of(message)],
                )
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
        return self._after_readings(blocks + new, since_s)

    def flush(self) -> list[Block]:
        """Wait no longer for late packets."""
        self._flushed, since_s = True, self.timeline.now_s
        return [] if self._sender is None else self._after_readings(self._sender.flush(), since_s)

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

    def _schedule(self, command: commands.TimedCommand, arrived_at: float, settings: Settings) -> list[Timed]:
        at_once = []
        if isinstance(command, commands.ConfigCommand):
            settings.changed(command.changes)  # refuses a bad one now, and as a whole
            if command.t is None:
                later = {key: value for key, value in command.changes.items() if key in commands.TREADMILL}
                if not later:
                    return [Timed(command)]
                rest = {key: value for key, value in command.changes.items() if key not in later}
                at_once, whole, command = (
                    [Timed(replace(command, changes=rest))],
                    command,
                    replace(command, changes=later),
                )
        elif isinstance(command, commands.MarkerCommand) and command.id is None:
            self._markers += 1
            command = replace(command, id=f"#{self._markers}")
        elif isinstance(command, commands.MarkerCommand) and re.fullmatch(r"#[0-9]{1,9}", command.id or ""):
            self._markers = max(self._markers, int((command.id or "")[1:]))  # a replay sends those numbers
        if due := self.schedule.add(command, command.t, arrived_at):
            return [Timed(whole)] if at_once else due
        self._overdue_at = arrived_at
        return at_once

    def on_axis(self, stamps: list[float]) -> list[float] | None:
        """Times on the motion's clock as seconds since its first sample, or `None` if it has no clock."""
        return None if self._sender is None else self._sender.on_axis(stamps)

    def _after_readings(self, blocks: list[Block], since_s: float) -> list[Block]:
        """Readings that waited for this motion go first, so that its epochs have them."""
        if blocks and self._sender is not None:
            last, stamp_s = blocks[-1], self._sender.due_stamp_s
            restarted = last.grid.origin_s >= since_s
            from_s = last.grid.origin_s if restarted else blocks[0].t
            self.timeline.wall_clock.observe(from_s, self.timeline.now_s, stamp_s, restarted=restarted)
        return blocks and self.readings.due_before(blocks, self.on_axis, since_s, self._heard_s) + blocks

    def _measure_delay(self, arrived_s: float) -> None:
        """The two clocks share no zero, so delay counts from the promptest arrival, allowing for drift."""
        now_s, (resets, timed_s) = self.timeline.now_s, self._timed
        self._timed, lag_s = (self.timeline.counts["clock_resets"], arrived_s), arrived_s - now_s
        if resets != self._timed[0]:
            self.clocks.restart()
            self.schedule.restart()
        self.clocks.observe(arrived_s, now_s)
        drifted_s = self._least_lag_s + SAME_RATE * (arrived_s - timed_s)
        self._least_lag_s = min(lag_s, drifted_s) if resets == self._timed[0] else lag_s
        self._delay_s = max(lag_s - self._least_lag_s, 0.0)
