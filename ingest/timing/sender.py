"""One sender's packets to blocks: repeats out, then clock, batch stamps, order, rate and unit."""

import math
import struct

import numpy as np

from ingest import adapters
from ingest.adapters import phone_page
from ingest.block import Block
from ingest.packets import Packet
from ingest.settings import JsonMapping
from ingest.timing.axis import Axis
from ingest.timing.batches import BatchStamps
from ingest.timing.clock import Clock
from ingest.timing.follower import Stated
from ingest.timing.order import ReorderBuffer
from ingest.timing.polled import Polled
from ingest.timing.repeats import checksum
from ingest.timing.stamped import Stamped
from ingest.timing.units import UnitDetector
from ingest.timing.unstamped import Unstamped

REMEMBERED_MESSAGES = 8192


class _Recent:
    """Fingerprints of the latest messages, in an array that grows to a fixed size."""

    __slots__ = ("_count", "_marks", "_newest")

    def __init__(self) -> None:
        self._marks, self._count = np.zeros(64, np.uint64), 0
        self._newest = -math.inf  # a message with a later stamp is new, without a search

    def age(self, packet: Packet) -> int | None:
        """How many messages have come since the same one. If it is new, it is remembered."""
        when = struct.pack("d", packet.stamps[0]) if packet.stamps else str(packet.seq).encode()
        mark = checksum(when, packet.acc.tobytes()) or 1  # 0 is an empty place
        if packet.stamps and packet.stamps[0] > self._newest:
            self._newest = packet.stamps[0]
        elif (same := self._marks == np.uint64(mark))[place := int(same.argmax())]:
            return (self._count - 1 - place) % REMEMBERED_MESSAGES
        if self._count == len(self._marks) < REMEMBERED_MESSAGES:
            self._marks = np.concatenate([self._marks, np.zeros_like(self._marks)])
        self._marks[self._count % REMEMBERED_MESSAGES] = mark
        self._count += 1
        return None


class Sender:
    """The messages of one sender, for as long as they keep their form."""

    __slots__ = (
        *("_axes", "_batches", "_form", "_mapping", "_recent", "_seq", "_timeline", "clock", "device"),
        *("kind", "name", "order", "units"),
    )

    def __init__(self, name: str, packet: Packet, mapping: JsonMapping | None, axis: Axis) -> None:
        self.name, self.device, self.kind = name, packet.device, packet.kind
        self._form, self._mapping = _form(packet), mapping
        stamped = Polled if name == phone_page.ADAPTER.name else Stamped
        kind = Unstamped if not packet.stamps else Stated if packet.fs_hz else stamped
        self.clock, self.order, self.units = (
            Clock(packet.clock_hz),
            ReorderBuffer(axis, kind),
            UnitDetector(packet.per_g, axis.timeline),
        )
        self._recent, self._timeline, self._batches = _Recent(), axis.timeline, BatchStamps()
        self._seq: int | None = None
        self._axes = packet.axes

    @property
    def waiting(self) -> bool:
        return bool(
            self.clock.waiting or self._batches.waiting or self.order.follower.waiting or self.units.waiting
        )

    @property
    def due_stamp_s(self) -> float | None:
        """What the sender's clock will read at the next sample, in seconds, if it has one."""
        due_s = self.order.follower.due_s
        return None if due_s is None else self.clock.as_sent(due_s)

    def own(self, name: str, packets: list[Packet], mapping: JsonMapping | None) -> Packet | None:
        """The one among a message's packets that continues what came before."""
        if name == self.name and mapping == self._mapping:
            for packet in packets:
                if _form(packet) == self._form:
                    return packet
        return None

    def keeps_out(self, name: str, mapping: JsonMapping | None) -> bool:
        """Our own packets, and a new mapping, take over at once."""
        return name != adapters.NATIVE and (self.name == adapters.NATIVE or mapping == self._mapping)

    def push(self, packet: Packet) -> list[Block]:
        if (age := self._age(packet)) is not None:
            if age > len(self.order.held):
                self.order.note_resending(packet.arrived_s)
            self._timeline.counts["duplicates"] += 1
            return []
        self._axes = self._axes if packet.axes == "unknown" else packet.axes
        return self._with_axes(self.units.push(self._ordered(self.clock.push(packet))))

    def flush(self) -> list[Block]:
        blocks = self._ordered(self.clock.flush())
        blocks += [block for each in self._batches.flush() for block in self.order.push(each)]
        return self._with_axes(self.units.push(blocks + self.order.flush(), final=True))

    def on_axis(self, stamps: list[float]) -> list[float] | None:
        """Times on this sender's clock as seconds since the first sample, or `None` while that is unknown."""
        if (due_s := self.order.follower.due_s) is None:
            return None
        return [self.clock.seconds(stamp, due_s) - due_s + self._timeline.now_s for stamp in stamps]

    def _with_axes(self, blocks: list[Block]) -> list[Block]:
        for block in blocks:
            block.axes = self._axes
        return blocks

    def _ordered(self, packets: list[Packet]) -> list[Block]:
        if self.name != adapters.NATIVE:  # whose `t` is the first sample's by definition
            packets = [moved for packet in packets for moved in self._batches.push(packet)]
        blocks = []
        for packet in packets:
            blocks += self.order.push(packet)
        return blocks

    def _age(self, packet: Packet) -> int | None:
        if packet.stamps:
            return self._recent.age(packet)
        # A resting sensor repeats its values, and a short counter its numbers.
        if packet.seq is None:
            return None
        age = self._recent.age(packet)
        if age is None or (self._seq is not None and (packet.seq - self._seq) % 256 == 1):
            self._seq, age = packet.seq, None
        return age


def _form(packet: Packet) -> tuple[object, ...]:
    return packet.device, packet.kind, bool(packet.stamps), not packet.fs_hz, packet.clock_hz, packet.per_g
