"""Turns Unix time into a wearer's local dates, and back."""

import bisect
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta

from ingest.timing.wall_clock import time_zone


class LocalTime:
    """By a named zone, else by the files' own `offsets` from UTC, else by this computer's zone.

    >>> oslo = LocalTime("Europe/Oslo")
    >>> [(end - start) / 3600 for _, start, end in oslo.days(*[oslo.unix_s(datetime(2026, 3, 29, 12))] * 2)]
    [23.0]
    """

    def __init__(self, zone: str | None, offsets: Sequence[tuple[float, float]] = ()) -> None:
        self._zone = None if zone is None else time_zone(zone)
        self._offsets = [] if zone else sorted(offsets)
        self.name = zone or ("the file's own clock" if offsets else "this computer's zone")

    def local(self, unix_s: float) -> datetime:
        """Without a zone."""
        if self._offsets:
            return datetime.fromtimestamp(unix_s + self._ahead_s(unix_s), UTC).replace(tzinfo=None)
        return datetime.fromtimestamp(unix_s, self._zone).replace(tzinfo=None)

    def unix_s(self, moment: datetime) -> float:
        if moment.tzinfo or not self._offsets:
            return moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp()
        as_utc = moment.replace(tzinfo=UTC).timestamp()
        return as_utc - self._ahead_s(as_utc - self._ahead_s(as_utc - 7200 - self._offsets[0][1]))

    def days(self, first_s: float, last_s: float) -> Iterator[tuple[date, float, float]]:
        """Each date from that of one time to that of another, with its two midnights."""
        first, last = self.local(first_s).date(), self.local(last_s).date()
        for day in (first + timedelta(count) for count in range((last - first).days + 1)):
            midnight = datetime.combine(day, time())
            yield day, self.unix_s(midnight), self.unix_s(midnight + timedelta(1))

    def _ahead_s(self, unix_s: float) -> float:
        return self._offsets[max(bisect.bisect(self._offsets, (unix_s, 1e9)) - 1, 0)][1]
