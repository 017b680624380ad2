"""Puts a sensor's packets back in order, and tells a late packet from a clock that has restarted."""

import bisect
from collections import deque

from ingest.block import Block
from ingest.packets import Packet
from ingest.timing.axis import Axis
from ingest.timing.follower import LEAST_WAIT_S, MOST_WAITING_PACKETS, MOST_WAITING_SAMPLES, Follower
from ingest.timing.timeline import MAX_LATE_S

_MOST_WAIT_S, _MOST_HELD_S = 10.0, 30.0  # without any progress, and with it
_PROBATION_S = 3.0
_SURE = 3  # packets that show which clock a sensor is on
_SLOW_PACKET_S = (0.4, 2.5)  # a shorter first packet is not worth a wait, and a longer one overtakes none
_HOLES_KEPT, _MOST_RESTARTS = 64, 8
_STALE_AFTER = 20  # packets that can pass a lone one from the future before its stamp is disbelieved


class ReorderBuffer:
    """Holds a packet that follows a hole until the hole is filled or given up.

    One from the past is a stray: it is dropped as late if the stream goes on, and starts a new run if others
    like it take the stream's place.
    """

    __slots__ = (
        *("_axis", "_held_samples", "_holes", "_kind", "_last", "_passed", "_progress_s", "_sound"),
        *("_stray_samples", "_straying", "_strays", "follower", "held", "reordered"),
    )

    def __init__(self, axis: Axis, kind: type[Follower]) -> None:
        self.reordered = 0
        self._axis, self._kind = axis, kind
        self._begin()

    def _begin(self) -> None:
        self.follower = self._kind(self._axis)
        self.held: list[Packet] = []
        self._strays: list[Packet] = []
        self._holes: deque[tuple[float, float]] = deque(maxlen=_HOLES_KEPT)
        self._last: Packet | None = None
        self._held_samples = self._stray_samples = self._sound = self._passed = 0
        self._straying, self._progress_s = False, 0.0

    @property
    def flush_after_s(self) -> float | None:
        if self.held:
            return self._wait_s(self._ahead_s(self.held[0]))
        return _PROBATION_S if self._strays else None

    def note_resending(self, now_s: float) -> None:
        """Old packets are coming again, so what is missing may follow them."""
        self._progress_s = now_s

    def push(self, packet: Packet) -> list[Block]:
        if not (self.held or self._strays) and (block := self.follower.append(packet)) is not None:
            self._last = packet
            return [block]
        blocks, strays = self._admit(packet), self._strays
        if strays:
            lasting = packet.arrived_s - strays[0].arrived_s > _PROBATION_S
            if lasting or len(strays) >= MOST_WAITING_PACKETS or self._stray_samples >= MOST_WAITING_SAMPLES:
                blocks += self._judge(lasting=lasting and len(strays) >= _SURE)
        return blocks

    def flush(self) -> list[Block]:
        blocks = []
        for _ in range(_MOST_RESTARTS):
            blocks += self._judge(lasting=False) if self._strays else []
        self._drop_strays()
        return blocks + self._release(None) + self.follower.flush()

    def _ahead_s(self, packet: Packet) -> float:
        if self._last is None and self._may_be_second(packet):
            return 1.0
        return self.follower.ahead_s(packet)

    def _may_be_second(self, packet: Packet) -> bool:
        """Whether the very first message may still be on its way. Mostly, the next to arrive settles it."""
        if packet.from_zero and packet.seq == 1:
            return True
        if packet.seq == 0 or any(each is not packet for each in self.held):
            return False
        if not packet.fs_hz:
            length_s = packet.stamps[-1] - packet.t if packet.stamps else 0.0
        else:  # these show at once, unless their number gives cause to wait
            length_s = len(packet) / packet.fs_hz if packet.seq == 1 else 0.0
        return _SLOW_PACKET_S[0] < length_s < _SLOW_PACKET_S[1]

    def _admit(self, packet: Packet, *, again: bool = False) -> list[Block]:
        ahead_s = self._ahead_s(packet)
        if not ahead_s and not self.held and not self._strays:
            return self._accept(packet)
        overtaking = ahead_s >= 0 and self._follows_strays(packet) and self._restarted()
        self._straying = ahead_s < 0 or overtaking
        if self._straying:
            self._strays.append(packet)
            self._stray_samples += len(packet)
            return self._judge(lasting=True) if overtaking and not again else []
        self._sound += bool(self._strays)
        if self._sound >= _SURE:
            self._drop_strays()
        place = bisect.bisect(self.held, packet.t, key=lambda each: each.t)
        self.reordered += place < len(self.held)
        if self.held and not place:
            self._progress_s, self._passed = packet.arrived_s, self._passed + 1
        self.held.insert(place, packet)
        self._held_samples += len(packet)
        return self._release(packet.arrived_s)

    def _release(self, now_s: float | None) -> list[Block]:
        """Give out what no longer waits. Without a time, that is everything."""
        blocks: list[Block] = []
        while self.held:
            ahead_s = self._ahead_s(head := self.held[0])
            if ahead_s > 0 and now_s is not None and self._waits(head, ahead_s, now_s):
                return blocks
            wild = ahead_s > MAX_LATE_S and len(self.held) < _SURE and self._passed > _STALE_AFTER
            self._held_samples -= len(self.held.pop(0))
            if ahead_s < 0 or wild:
                self._axis.timeline.counts["late"] += 1
                continue
            if ahead_s and self._last is not None:
                self._holes.append((self._last.t, head.t))
            blocks += self._accept(head)
        self._passed = 0
        return blocks

    def _waits(self, head: Packet, ahead_s: float, now_s: float) -> bool:
        last = self._last
        if last is not None and last.seq is not None and head.seq == last.seq + 1:
            return False  # the sensor itself paused
        if len(self.held) >= MOST_WAITING_PACKETS or self._held_samples >= MOST_WAITING_SAMPLES:
            return False
        idle_s = now_s - max(head.arrived_s, self._progress_s)
        return idle_s < self._wait_s(ahead_s) and now_s - head.arrived_s < _MOST_HELD_S

    @staticmethod
    def _wait_s(hole_s: float) -> float:
        """Longer for a long hole, which follows an outage or a sensor's slow packets."""
        return min(LEAST_WAIT_S + max(hole_s, 0.0) / 2, _MOST_WAIT_S)

    def _accept(self, packet: Packet) -> list[Block]:
        if self._last is None:
            self._holes.append((packet.t - MAX_LATE_S, packet.t))
        self._last = packet
        return self.follower.accept(packet)

    def _follows_strays(self, packet: Packet) -> bool:
        if len(self._strays) < 2 or not self._straying:
            return False
        before, last = self._strays[-2:]
        return 0 < packet.t - last.t <= 2.5 * (last.t - before.t)

    def _restarted(self) -> bool:
        """Whether the strays are surely new samples, for a time that has had its own."""
        strays, last = self._strays, self._last
        if last is None:
            return False
        covered = [each for each in strays if not any(start < each.t < end for start, end in self._holes)]
        numbered = strays[0].seq is not None and len(strays) >= _SURE and strays[-1].t > strays[0].t
        return any(numbered or each.t < last.t - MAX_LATE_S for each in covered)

    def _judge(self, *, lasting: bool) -> list[Block]:
        strays = self._strays
        if not self._straying or not (lasting or self._restarted()):
            self._drop_strays()
            return []
        blocks = self._release(None) + self.follower.flush()
        self._axis.restart()
        self._begin()
        for packet in strays:
            blocks += self._admit(packet, again=True)
        return blocks

    def _drop_strays(self) -> None:
        self._axis.timeline.counts["late"] += len(self._strays)
        self._strays, self._stray_samples, self._sound = [], 0, 0
