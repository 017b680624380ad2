"""The time axis: its ticks, and times as they are shown and typed, by the clock or since the start."""

import math
import re
from dataclasses import dataclass
from datetime import datetime

from ingest.errors import InputError
from ingest.files.wall_time import DAY_S, WallTime

_STEPS_S = (
    *(step / 1000 for step in (1, 2, 5, 10, 20, 50, 100, 200, 500)),
    *(1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12, 24, 48, 168, 720)),
)
_TICK_PIXELS = 72  # room for a label, and a quarter more for one with a fraction of a second
_MOST_S = 1e8


@dataclass(frozen=True)
class TimeScale:
    """Times are seconds after a recording's first sample. With a `start`, they are shown by its clock."""

    start: WallTime | None
    duration_s: float

    @property
    def title(self) -> str:
        if self.start is None:
            return "Time since the first sample"
        zone = self.start.at.tzname()
        return f"Clock time ({zone})" if zone else "Clock time"

    def ticks(self, from_s: float, to_s: float, pixels: int) -> dict[float, str]:
        """Round times, with their labels.

        >>> TimeScale(WallTime.parse("2026-03-04T23:10:00"), 9000).ticks(0, 7200, 400)
        {1200: '23:30', 3000: 'Thu 5 Mar', 4800: '00:30', 6600: '01:00'}
        """
        least_s = (to_s - from_s) * _TICK_PIXELS / pixels
        least_s *= 1.25 if least_s < 0.5 else 1
        step_s = next((step_s for step_s in _STEPS_S if step_s >= least_s), least_s)
        digits = max(-math.floor(math.log10(step_s)), 0)
        numbers = range(
            math.ceil((from_s + self._of_day_s) / step_s), 1 + int((to_s + self._of_day_s) // step_s)
        )
        labels = {}
        for of_day_s in (round(number * step_s, 3) for number in numbers):
            if self.start is None:
                label = _elapsed(of_day_s, digits, hours=max(-from_s, to_s) >= 3600)
            elif self.start.dated and of_day_s % DAY_S == 0:
                at = self.start.later(of_day_s - self._of_day_s + 1).at
                label = f"{at:%a} {at.day} {at:%b}"
            else:
                label = _elapsed(of_day_s % DAY_S, digits, hours=True).zfill(8 + digits + bool(digits))
                label = label[:5] if step_s >= 60 else label
            labels[round(of_day_s - self._of_day_s, 3)] = label
        return labels

    def text(self, t_s: float, *, date: bool = False) -> str:
        """As `parse` reads it. A recording of over 12 h always has the date."""
        if self.start is None:
            return _trimmed(_elapsed(t_s, 3, hours=abs(t_s) >= 3600))
        of_day = _elapsed(round(t_s + self._of_day_s, 3) % DAY_S, 3, hours=True).zfill(12)
        dated = self.start.dated and (date or self.duration_s > DAY_S / 2)
        return f"{self.start.later(t_s + 0.0005).at:%Y-%m-%d }" * dated + _trimmed(of_day)

    def ends(self, from_s: float, to_s: float) -> tuple[str, str]:
        """Of a view. One of a minute or more goes by whole seconds.

        >>> TimeScale(None, 600).ends(0.2, 90.7), TimeScale(None, 600).ends(0.2, 9.7)
        (('0:00', '1:31'), ('0:00.2', '0:09.7'))
        """
        digits = 0 if to_s - from_s >= 60 else 3
        first, last = (round(t_s + self._of_day_s, digits) - self._of_day_s for t_s in (from_s, to_s))
        return self.text(first, date=True), self.text(last)

    def parse(self, text: str, near_s: float = 0.0) -> float:
        """A plain number is seconds since the start. A time of day is the one that is nearest `near_s`.

        >>> TimeScale(None, 600).parse("1:30,5"), TimeScale(WallTime.parse("23:59:00"), 600).parse("0:01")
        (90.5, 120.0)
        """
        text = text.strip().replace(",", ".").replace("−", "-")
        try:
            if re.fullmatch(r"-?\d+(\.\d*)?", text):
                t_s = float(text)
            elif self.start is not None and self.start.dated and re.match(r"\d{4}-\d\d-\d\d.", text):
                at = datetime.fromisoformat(text)
                t_s = (
                    at - (self.start.at if at.tzinfo else self.start.at.replace(tzinfo=None))
                ).total_seconds()
            elif found := re.fullmatch(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d))?(\.\d*)?", text):
                t_s = self._from_parts(found, near_s)
            else:
                raise ValueError
            if not abs(t_s) < _MOST_S:
                raise ValueError
        except (ValueError, TypeError):
            example = self.text(min(90.0, self.duration_s // 2))
            cure = f"write it like {example}, or as seconds since the first sample"
            raise InputError(f"“{text[:30]}” is not a time: {cure}") from None
        return round(t_s, 3)

    def _from_parts(self, found: re.Match[str], near_s: float) -> float:
        sign, first, second, third, fraction = found.groups()
        seconds = 60 * int(first) + int(second)
        if third or self.start is not None:
            seconds = 60 * seconds + int(third or 0)
        t_s = seconds + float(f"0{fraction or ''}")
        if self.start is None:
            return -t_s if sign else t_s
        if sign or seconds >= DAY_S:
            raise ValueError
        return near_s + (t_s - self._of_day_s - near_s + DAY_S / 2) % DAY_S - DAY_S / 2

    @property
    def _of_day_s(self) -> float:
        if self.start is None:
            return 0
        at = self.start.at
        return 3600 * at.hour + 60 * at.minute + at.second + (round(at.microsecond / 1e6, 3) or 0)


def _elapsed(t_s: float, digits: int, *, hours: bool) -> str:
    minutes, seconds = divmod(round(abs(t_s), digits), 60)
    start = f"{minutes // 60:.0f}:{minutes % 60:02.0f}" if hours else f"{minutes:.0f}"
    return f"{'-' * (t_s < 0)}{start}:{seconds:0{2 + digits + bool(digits)}.{digits}f}"


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".")
