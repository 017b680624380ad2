"""Samples without a clock. They are counted at their rate, and arrival only tells where the gaps are."""

import numpy as np

from ingest.block import Block
from ingest.packets import Packet
from ingest.timing.axis import Axis, rounded_rate
from ingest.timing.clock import NUMBER_S
from ingest.timing.follower import MOST_CORRECTION, Follower, too_many

_MEASURE_S, _LEAST_S, _MEASURE_ERROR = 5.0, 1.0, 0.003
_OVERDUE_S = 0.5  # later than this, a packet is either behind a gap or at the head of a burst
_BURST_S, _CATCHING_UP_S = 1.5, 0.25  # a burst gains this much on its delay within that time
_CREEP = 0.05  # the share by which arrivals can differ from the rate without making a gap
_POINT_S = 2.0
_MOST_SKIPPED = 10_000  # a `seq` that leaps further is no count of lost messages
_MEASURED = "This stream has no clock and no rate, so its timing is rough: send a time, or set fs_hz."


class Unstamped(Follower):
    """Counts samples at their stated or measured rate."""

    def __init__(self, axis: Axis) -> None:
        super().__init__(axis)
        self._fs_hz, self._by_message = 0.0, False
        self._last: Packet | None = None
        self._skipped: list[int] = []  # samples that `seq` shows to be lost before each waiting packet
        self._due_s: float | None = None  # when the last packet given out should have arrived
        self._owed = self._counted = 0  # samples up to the end of those waiting, and of those given out
        self._least_lag_s = self._gained_at = 0.0
        self._point: tuple[int, float] | None = None  # the promptest arrival of the stretch before this one
        self._promptest, self._stretch_at = (0, np.inf), 0.0

    def ahead_s(self, packet: Packet) -> float:
        return self._messages_lost(packet) * NUMBER_S

    def accept(self, packet: Packet) -> list[Block]:
        lost, last = self._messages_lost(packet), self._last
        self._by_message |= last is not None and last.seq is not None and packet.seq == last.seq + 1
        self._skipped.append(lost * len(packet) if lost <= _MOST_SKIPPED else 0)
        self._last, self._owed = packet, self._owed + self._skipped[-1] + len(packet)
        self.waiting.append(packet)
        self._fs_hz = packet.fs_hz or self._fs_hz
        if not self._fs_hz:
            measured = packet.arrived_s - self.waiting[0].arrived_s >= _MEASURE_S and len(self.waiting) > 3
            return self.flush() if measured or too_many(self.waiting) else []
        if self._due_s is None:
            return self._write(0.0)
        lag_s = packet.arrived_s - self._due_s - self._owed / self._axis.rate(self._fs_hz)
        if lag_s <= _OVERDUE_S:
            return self._write(0.0)
        if len(self.waiting) == 1 or lag_s < self._least_lag_s - _CATCHING_UP_S:
            self._least_lag_s, self._gained_at = lag_s, packet.arrived_s
        return self.flush() if packet.arrived_s - self._gained_at > _BURST_S or too_many(self.waiting) else []

    def flush(self) -> list[Block]:
        if not self.waiting:
            return []
        arrivals = np.array([packet.arrived_s for packet in self.waiting])
        ends = np.cumsum(np.add(self._skipped, [len(packet) for packet in self.waiting]))
        if not self._fs_hz:
            if np.ptp(arrivals) < _LEAST_S and not too_many(self.waiting):
                self.advice = _MEASURED
                return []
            fs_hz = _arrival_rate(ends, arrivals)
            if not self._usable(fs_hz):
                self.waiting, self._skipped, self._owed = [], [], 0
                return []
            self._fs_hz, self.advice = fs_hz, _MEASURED
        lags_s = arrivals - ends / self._axis.rate(self._fs_hz)
        return self._write(0.0 if self._due_s is None else max(float(lags_s.min()) - self._due_s, 0.0))

    def _messages_lost(self, packet: Packet) -> int:
        last = self._last
        if last is None or last.seq is None or packet.seq is None:
            return 0
        step = packet.seq - last.seq
        if step == 0 or (step == len(last) and not self._by_message):  # some count samples, not messages
            return 0
        return step - 1

    def _write(self, gap_s: float) -> list[Block]:
        fs_hz, last, blocks = self._axis.rate(self._fs_hz), self.waiting[-1], []
        if gap_s:
            self._point, self._promptest = None, (0, np.inf)
        for packet, skipped in zip(self.waiting, self._skipped, strict=True):
            before_s = skipped / fs_hz + (gap_s if packet is self.waiting[0] else 0.0)
            blocks += self._axis.append(self._fs_hz, before_s, packet.channels)
        length_s = self._owed / fs_hz
        due_s = last.arrived_s if self._due_s is None else self._due_s + gap_s + length_s
        self._due_s = due_s + min(max(last.arrived_s - due_s, -_CREEP * length_s), _CREEP * length_s)
        self._counted += self._owed
        self.waiting, self._skipped, self._owed = [], [], 0
        self._observe(last, fs_hz)
        return blocks

    def _observe(self, packet: Packet, fs_hz: float) -> None:
        """The network only ever delays, so the promptest arrivals are the best clock."""
        counted, arrived_s = self._promptest
        if packet.arrived_s - arrived_s < (self._counted - counted) / fs_hz:
            self._promptest = self._counted, packet.arrived_s
        if packet.arrived_s - self._stretch_at >= _POINT_S:
            if self._point is not None:
                samples, seconds = self._promptest[0] - self._point[0], self._promptest[1] - self._point[1]
                self._axis.observe(samples, seconds, MOST_CORRECTION if packet.fs_hz else np.inf)
            self._point, self._promptest, self._stretch_at = self._promptest, (0, np.inf), packet.arrived_s


def _arrival_rate(ends: np.ndarray, arrivals: np.ndarray) -> float:
    """The slope between the promptest arrivals of the first and the last third."""
    third, period_s = max(len(ends) // 3, 1), np.ptp(arrivals) / max(ends[-1] - ends[0], 1)
    for _ in range(3):
        lags_s = arrivals - ends * period_s
        early, late = lags_s[:third].argmin(), len(ends) - third + lags_s[-third:].argmin()
        period_s = (arrivals[late] - arrivals[early]) / max(ends[late] - ends[early], 1)
    return rounded_rate(1 / max(float(period_s), 1e-6), _MEASURE_ERROR)
