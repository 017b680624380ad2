"""The samples of one message as they were sent, before their clock, rate and unit are settled."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from ingest.block import Floats


@dataclass(slots=True, eq=False)
class Batch:
    """`stamps` time the first sample of each of as many equal groups. `None` is what has to be detected."""

    acc: Floats
    stamps: list[float]
    gyr: Floats | None = None
    _: KW_ONLY
    mag: Floats | None = None
    seq: int | None = None
    from_zero: bool = False  # the sender's first `seq` is known to be 0
    fs_hz: float | None = None
    clock_hz: float | None = None  # ticks of `stamps` per second
    per_g: float | None = None
    device: str = ""
    kind: str = ""  # of acceleration, where one device sends several
    arrived_s: float = 0.0
    t: float = 0.0  # its place among the sensor's batches, in seconds

    def __len__(self) -> int:
        return len(self.acc)

    @property
    def group(self) -> int:
        """Samples per stamp."""
        return len(self.acc) // len(self.stamps)

    def cut(self, start: int, stop: int) -> Self:
        """The groups from `start` up to `stop`."""
        rows = slice(start * self.group, stop * self.group)
        gyr, mag = (None if values is None else values[rows] for values in (self.gyr, self.mag))
        return replace(self, acc=self.acc[rows], stamps=self.stamps[start:stop], gyr=gyr, mag=mag)
