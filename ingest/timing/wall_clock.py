"""What the clock on the wall read at each moment of a sensor's time axis, where that is known."""

from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

from ingest.commands import ClockCommand
from ingest.errors import InputError
from ingest.files.wall_time import WallTime

_YEARS_2005_TO_2100_S = (1.1e9, 4.1e9)  # any other clock counts from power-on, or has not been set
_MOST_OFF_S = 1.0


@lru_cache(maxsize=64)
def time_zone(name: str) -> ZoneInfo:
    """By its name in the tz database, in any case.

    >>> time_zone("america/new york").key
    'America/New_York'
    """
    wanted = "_".join(str(name).split()).lower()
    if (key := next((key for key in available_timezones() if key.lower() == wanted), None)) is None:
        raise InputError(f"unknown time zone {str(name)[:40]!r}: use a name such as Europe/Oslo, or UTC")
    return ZoneInfo(key)


class WallClock:
    """A file states its start. Live, the sensor's own stamps tell it if they are Unix time.

    It never reads the computer's clock, so the same messages always give the same times.

    >>> clock = WallClock()
    >>> clock.state(datetime(2026, 3, 29, 1, 30), time_zone("Europe/Oslo"))
    >>> clock.text(3600)
    '2026-03-29T03:30:00.000+02:00'
    """

    __slots__ = ("_follows_stamps", "_zeros", "shifts", "start", "zone")

    def __init__(self) -> None:
        self.start: datetime | None = None  # as stated: without a zone if the file names none
        self.zone: ZoneInfo | None = None
        self.shifts: Mapping[float, float] = {}  # from when on the file's own stamps are how far ahead
        self._zeros: deque[tuple[float, float | None]] = deque(maxlen=8)  # from when on, Unix time at 0
        self._follows_stamps = True

    def state(
        self,
        start: datetime | None,
        zone: ZoneInfo | None = None,
        shifts: Mapping[float, float] | None = None,
    ) -> None:
        """`start` is when the first sample was. `shifts` may grow as a file is read."""
        self.start = start and start.replace(microsecond=start.microsecond // 1000 * 1000)  # as it is stored
        self.zone = zone
        self.shifts = {} if shifts is None else shifts

    def obey(self, command: ClockCommand) -> None:
        start = None if command.start is None else WallTime.parse(command.start).at
        self.state(start, time_zone(command.zone) if command.zone else None, dict(command.shifts))
        if command.zeros is not None:
            self._zeros, self._follows_stamps = deque(command.zeros), False

    def as_command(self) -> ClockCommand:
        """What gives a replay the same times, whatever it is stamped with."""
        return ClockCommand(
            start=None if self.start is None else str(WallTime(self.start)),
            zone=self.zone.key if self.zone else None,
            shifts=tuple(self.shifts.items()),
            zeros=tuple(self._zeros),
        )

    def observe(self, from_s: float, t_s: float, stamp_s: float | None, *, restarted: bool = False) -> None:
        """The sensor's clock read `stamp_s` at `t_s`. If that is news, it holds for epochs from `from_s`."""
        if not self._follows_stamps:
            return
        known = stamp_s is not None and _YEARS_2005_TO_2100_S[0] < stamp_s < _YEARS_2005_TO_2100_S[1]
        zero = round(stamp_s - t_s, 3) if known and stamp_s else None
        if not self._zeros:
            self._zeros.append((0.0, zero))
        elif abs((zero or 0) - (self._zeros[-1][1] or 0)) > (1e-3 if restarted else _MOST_OFF_S):
            self._zeros.append((from_s, zero))

    def unix_s(self, t_s: float) -> float | None:
        """A start without any zone is taken as this computer's local time."""
        if self.start is not None:
            return self.start.replace(tzinfo=self.start.tzinfo or self.zone).timestamp() + t_s
        zeros = (zero for from_s, zero in reversed(self._zeros) if from_s <= t_s + 1e-6)
        return None if (zero := next(zeros, None)) is None else zero + t_s

    def offsets(self) -> list[tuple[float, float]]:
        """From which Unix time on a file's own clock is how far ahead of UTC.

        It is empty if the file says nothing that this computer's zone does not, or only that it is in UTC.
        """
        if self.start is None or self.zone is not None or (self.start.tzinfo is UTC and not self.shifts):
            return []
        ahead, here = self.start.utcoffset(), self.start.astimezone().utcoffset()
        if ahead in (None, here) and not self.shifts:
            return []
        zero, ahead_s = (
            self.start.timestamp(),
            ((here if ahead is None else ahead) or timedelta()).total_seconds(),
        )
        return [(zero + t_s, ahead_s + by_s) for t_s, by_s in ({0.0: 0.0} | dict(self.shifts)).items()]

    def text(self, t_s: float) -> str | None:
        """In ISO 8601. It has an offset unless neither the file nor the user has named a zone."""
        if self.start is not None and self.zone is None:
            shift = timedelta(seconds=next((s for at, s in reversed([*self.shifts.items()]) if at <= t_s), 0))
            moment = self.start + timedelta(seconds=t_s) + shift
            if shift and (ahead := self.start.utcoffset()) is not None:
                moment = moment.replace(tzinfo=timezone(ahead + shift))
        elif (unix_s := self.unix_s(t_s)) is not None:
            moment = datetime.fromtimestamp(unix_s, UTC)
        else:
            return None
        moment += timedelta(microseconds=500)  # within a zone, adding forgets which of a repeated hour it is
        return (moment.astimezone(self.zone) if self.zone else moment).isoformat(timespec="milliseconds")
