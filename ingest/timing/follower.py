"""What turns a sensor's batches, once they are in order, into evenly spaced blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ingest.batch import Batch
from ingest.block import MAX_FS_HZ, MIN_FS_HZ, Block, Floats
from ingest.timing.axis import Axis

LEAST_WAIT_S = 2.0  # for a missing batch
MOST_CORRECTION = 0.2  # a clock that is further from a stated rate is more likely the wrong one of the two
MOST_WAITING_BATCHES, MOST_WAITING_SAMPLES = 8192, 200_000


class Follower(ABC):
    def __init__(self, axis: Axis) -> None:
        self._axis = axis
        self.waiting: list[Batch] = []
        self.advice: str | None = None

    @abstractmethod
    def ahead_s(self, batch: Batch) -> float:
        """The gap before a batch: 0 if it comes next, and negative if it lies wholly in the past."""

    @abstractmethod
    def take(self, batch: Batch) -> list[Block]: ...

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

    def __init__(self, axis: Axis) -> None:
        super().__init__(axis)
        self._last: Batch | None = None

    def ahead_s(self, batch: Batch) -> float:
        assert batch.fs_hz is not None
        fs_hz = self._axis.rate(batch.fs_hz)
        missing = self._axis.timeline.missing(Block(batch.t, fs_hz, batch.acc, seq=batch.seq))
        return missing / fs_hz if missing > 0 or -missing >= len(batch) else 0.0

    def take(self, batch: Batch) -> list[Block]:
        assert batch.fs_hz is not None
        last, self._last, timeline = self._last, batch, self._axis.timeline
        if last is not None and last.fs_hz is not None and abs(last.fs_hz / batch.fs_hz - 1) < 0.01:
            seconds, stated_s = batch.t - last.t, len(last) / last.fs_hz
            skipped = batch.seq is not None and last.seq is not None and batch.seq - last.seq > 1
            if timeline.exact and abs(seconds - stated_s) * last.fs_hz < 0.01:
                self._axis.confirm()
            elif not skipped and (abs(seconds / stated_s - 1) <= MOST_CORRECTION or not self.ahead_s(batch)):
                self._axis.observe(len(last), seconds, MOST_CORRECTION)
        return self._axis.put(Block(batch.t, batch.fs_hz, batch.acc, batch.gyr, batch.mag, batch.seq))


def joined(batches: Sequence[Batch]) -> tuple[Floats, Floats | None]:
    """Acceleration, and rotation if every batch has it."""
    turning = [batch.gyr for batch in batches if batch.gyr is not None]
    gyr = np.concatenate(turning) if len(turning) == len(batches) else None
    return np.concatenate([batch.acc for batch in batches]), gyr


def too_many(batches: Sequence[Batch]) -> bool:
    return len(batches) >= MOST_WAITING_BATCHES or sum(map(len, batches)) >= MOST_WAITING_SAMPLES
