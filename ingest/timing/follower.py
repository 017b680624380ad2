"""What turns a sensor's packets, once they are in order, into evenly spaced blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ingest.block import MAX_FS_HZ, MIN_FS_HZ, Block
from ingest.packets import Packet
from ingest.timing.axis import Axis

LEAST_WAIT_S = 2.0  # for a missing packet
MOST_CORRECTION = 0.2  # a clock that is further from a stated rate is more likely the wrong one of the two
MOST_WAITING_PACKETS, MOST_WAITING_SAMPLES = 8192, 200_000


class Follower(ABC):
    """Follows one kind of clock: a stated rate, stamps, or none."""

    __slots__ = ("_axis", "advice", "waiting")

    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self.waiting: list[Packet] = []
        self.advice: str | None = None

    @abstractmethod
    def ahead_s(self, packet: Packet) -> float:
        """The gap before a packet: 0 if it comes next, and negative if it lies wholly in the past."""

    @abstractmethod
    def accept(self, packet: Packet) -> list[Block]: ...

    def append(self, packet: Packet) -> Block | None:
        """`accept`, if the packet plainly comes next and leaves nothing to judge. Otherwise `None`."""
        return None

    @property
    def due_s(self) -> float | None:
        """When the next sample is due on the sender's clock, if that is known."""
        return None

    def flush(self) -> list[Block]:
        """Nothing more is coming for now."""
        return []

    def _usable(self, fs_hz: float) -> bool:
        self.advice = None
        if fs_hz < MIN_FS_HZ:
            self.advice = f"The sensor samples at {fs_hz:.3g} Hz, which is too slow: set it to 50 Hz or more."
        elif fs_hz > MAX_FS_HZ:
            self.advice = (
                f"The samples seem to come at {fs_hz:g} Hz, over the limit of {MAX_FS_HZ:g} Hz: "
                "lower the rate, or give fs_hz or clock_hz in the mapping setting."
            )
        return self.advice is None


class Stated(Follower):
    """Packets with one stamp and a rate. They pass untouched, unless the clock contradicts that rate."""

    __slots__ = ("_last",)

    def __init__(self, axis: Axis) -> None:
        super().__init__(axis)
        self._last: Packet | None = None

    @property
    def due_s(self) -> float | None:
        return None if (last := self._axis.timeline.last) is None else last.end

    def ahead_s(self, packet: Packet) -> float:
        fs_hz = self._axis.rate(packet.fs_hz)
        missing = self._axis.timeline.missing(Block(packet.t, fs_hz, packet.channels, packet.seq))
        return missing / fs_hz if missing > 0 or -missing >= len(packet) else 0.0

    def append(self, packet: Packet) -> Block | None:
        axis = self._axis
        if self._last is not axis.timeline.last or not axis.is_settled:
            return None
        if (placed := axis.timeline.append(packet)) is not None:
            self._last = packet
        return placed

    def accept(self, packet: Packet) -> list[Block]:
        last, self._last, timeline = self._last, packet, self._axis.timeline
        if last is not None and last.fs_hz and abs(last.fs_hz / packet.fs_hz - 1) < 0.01:
            seconds, stated_s = packet.t - last.t, len(last) / last.fs_hz
            skipped = packet.seq is not None and last.seq is not None and packet.seq - last.seq > 1
            if timeline.exact and abs(seconds - stated_s) * last.fs_hz < 0.01:
                self._axis.confirm()
            elif not skipped and (abs(seconds / stated_s - 1) <= MOST_CORRECTION or not self.ahead_s(packet)):
                self._axis.observe(len(last), seconds, MOST_CORRECTION)
        return self._axis.put(packet)


def too_many(packets: Sequence[Packet]) -> bool:
    return len(packets) >= MOST_WAITING_PACKETS or sum(map(len, packets)) >= MOST_WAITING_SAMPLES
