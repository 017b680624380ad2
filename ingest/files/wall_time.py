"""When a file starts by its own clock, and how far apart two such starts are."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple, Self

DAY_S = 86_400
LEAST_OF_DAY_S = 3600  # without a date, a time that starts earlier is taken for a stopwatch's


class WallTime(NamedTuple):
    """A date and time. The zone `UTC` itself means that the local time is unknown."""

    at: datetime  # without a zone if the file names none
    dated: bool = True  # or else only its time of day counts

    @classmethod
    def of_day(cls, seconds: float) -> Self:
        return cls(datetime(2000, 1, 1) + timedelta(seconds=seconds % DAY_S), dated=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """The inverse of `str`. It raises `ValueError`."""
        dated = "T" in text
        at = datetime.fromisoformat(text if dated else f"2000-01-01T{text}")
        return cls(at.replace(tzinfo=local_zone(timedelta(0))) if text.endswith("+00:00") else at, dated)

    def __str__(self) -> str:
        text = self.at.isoformat(timespec="milliseconds")[0 if self.dated else 11 :]
        return text.replace("+00:00", "Z") if self.at.tzinfo is UTC else text

    def later(self, seconds: float) -> Self:
        return self._replace(at=self.at + timedelta(seconds=seconds))

    def in_zone(self, zone: tzinfo | None) -> Self:
        """With the offset that a zone has at that moment. A time that names no zone is taken to be in it."""
        if zone is None or not self.dated:
            return self
        local = self.at.astimezone(zone) if self.at.tzinfo else self.at.replace(tzinfo=zone)
        return self._replace(at=local.replace(tzinfo=local_zone(local.utcoffset() or timedelta(0))))

    @property
    def shown(self) -> str:
        day, zone = "%Y-%m-%d " * self.dated, self.at.tzname()
        return f"{self.at:{day}%H:%M:%S} {zone or ''}".strip()


def local_zone(ahead: timedelta) -> timezone:
    """With a name, even a zone that is level with UTC is not `UTC` itself."""
    return timezone(ahead, timezone(ahead).tzname(None))


def seconds_after(first: WallTime, other: WallTime, other_lasts_s: float) -> tuple[float, str | None]:
    """How long after `first` the `other` is, and what had to be assumed.

    >>> watch = WallTime.parse("2026-03-04T10:00:30+02:00")
    >>> seconds_after(WallTime.parse("2026-03-04T10:00:00"), watch, 600)[0]
    30.0
    >>> seconds_after(WallTime.parse("23:59:00"), WallTime.parse("00:01:00"), 600)[0]
    120.0
    """
    ends, assumed = [first.at, other.at], []
    if len(zoned := [at for at in ends if at.tzinfo]) == 1:
        local = zoned[0].astimezone() if zoned[0].tzinfo is UTC else zoned[0]
        ends = [local.replace(tzinfo=None) if at.tzinfo else at for at in ends]
        whose = "this computer's" if zoned[0].tzinfo is UTC else "the other's"
        assumed.append(f"one clock names no time zone, and is taken to be in {whose} (UTC{local:%z})")
    seconds = (ends[1] - ends[0]).total_seconds()
    if not (first.dated and other.dated):  # the first day on which they can overlap
        earliest_s = -min(other_lasts_s, DAY_S / 2)
        seconds = (seconds - earliest_s) % DAY_S + earliest_s
        assumed.append("one clock gives no sure date, so the times of day are compared")
    return seconds, "; ".join(assumed) or None
