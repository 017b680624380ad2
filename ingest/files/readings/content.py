"""What a reader of readings returns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ingest.block import MAX_VALUE, Floats
from ingest.channels import GAS, HEART, TREADMILL
from ingest.errors import InputError
from ingest.files.samples import Mask
from ingest.files.wall_time import WallTime

CHANNELS = (HEART, TREADMILL, GAS)
HR, RR = HEART.columns
SPEED, GRADE = TREADMILL.columns
VO2, VCO2 = GAS.columns
WORDS = {HR: "heart rate", RR: "RR intervals", SPEED: "speed", GRADE: "grade", VO2: "VO₂", VCO2: "VCO₂"}
MAX_ROWS = 1_000_000  # eleven days at a row a second
TOO_MANY = f"it has more than {MAX_ROWS} rows: export a shorter time, or fewer rows a second"


class CartError(InputError):
    """A metabolic cart's file cannot be read. It is about a named person, so not even its name is kept."""


class TimeSeries(NamedTuple):
    """The known values of one column of a channel, in order of time."""

    t_s: Floats
    values: Floats

    @classmethod
    def of(cls, t_s: ArrayLike, values: ArrayLike) -> Self:
        """Without the rows that lack a time or a value."""
        times, numbers = np.array(t_s, np.float64), np.array(values, np.float64)
        known = np.flatnonzero(np.isfinite(times) & (np.abs(numbers) <= MAX_VALUE))
        order = known[np.argsort(times[known], kind="stable")]
        return cls(times[order], numbers[order])

    def rows(self, which: slice | Mask) -> "TimeSeries":
        return TimeSeries(self.t_s[which], self.values[which])


@dataclass
class ReadingFile:
    """A file's readings. It holds none of the file's text, so no name or birth date can come from it."""

    format: str
    series: dict[str, TimeSeries]  # by a channel's column, in seconds from the file's zero
    start: WallTime | None = None  # of that zero
    notes: list[str] = field(default_factory=list)
    is_cart: bool = False
    holds: bool = False  # speed and grade are given only now and then, and hold until the next row
    name: str | None = None  # never a cart's, which is often the person's

    @property
    def label(self) -> str:
        return self.name or f"the {self.format} file"

    @property
    def span_s(self) -> tuple[float, float]:
        times = [series.t_s for series in self.series.values()]
        return min(float(t_s[0]) for t_s in times), max(float(t_s[-1]) for t_s in times)

    @property
    def contents(self) -> str:
        return ", ".join(word for column, word in WORDS.items() if column in self.series)
