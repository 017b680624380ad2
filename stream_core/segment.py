"""The segment: one sensor's stream from one start from zero to the next. Each becomes a recording's track."""

import msgspec


class Segment(msgspec.Struct):
    sensor: str
    after: int  # its entries are this sensor's, after this position in the log
    until: int | None = None  # the position of the reset that ended it
    first_position: int | None = None  # of its first samples
    started_at: float | None = None  # seconds since 1970 of its first sample
    heard_at: float | None = None
    duration_s: float = 0.0
    person: str | None = None
    site: str | None = None
    simulated: bool = False
    opening: tuple[tuple[str, bytes], ...] = ()
    person_id: str | None = None
