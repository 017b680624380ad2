"""Units of speed and pace, the same on a page and in a summary."""

import math
from dataclasses import dataclass

from ingest.errors import InputError

_MILE_KM = 1.609344


@dataclass(frozen=True)
class SpeedUnit:
    """A unit in which a speed is written and typed: `km` per hour, or minutes per `km` if it is a `pace`."""

    name: str
    km: float
    pace: bool = False

    @property
    def length_name(self) -> str:
        return "km" if self.km == 1 else "mi"

    def like(self, *, pace: bool) -> "SpeedUnit":
        """The pace or the speed over the same length."""
        return next(unit for unit in UNITS.values() if (unit.km, unit.pace) == (self.km, pace))

    def figure(self, kmh: float | None) -> str:
        if kmh is None or (self.pace and not kmh):
            return "–"
        if self.pace:
            return "{}:{:02}".format(*divmod(round(3600 * self.km / kmh), 60))
        return f"{kmh / self.km:.1f}"

    def kmh(self, text: str) -> float:
        """What a viewer typed. A pace is minutes and seconds: 5.30 could mean 5:30 or 5:18."""
        try:
            if not self.pace:
                return round(float(text.replace(",", ".")) * self.km, 3)
            minutes, seconds = map(int, (text if ":" in text else f"{text}:0").split(":"))
            if minutes >= 0 and 0 <= seconds < 60:
                return round(3600 * self.km / (60 * minutes + seconds), 3)
        except (ValueError, ZeroDivisionError):
            pass
        raise InputError(f"give the speed in {self.name}, such as {self.figure(11)}")

    def stepped(self, kmh: float, steps: int) -> float:
        """To the next half km/h or mph, or the next 5 s of pace."""
        notches, way = (720 * self.km / kmh, -steps) if self.pace else (2 * kmh / self.km, steps)
        notch = (math.floor if way > 0 else math.ceil)(round(notches, 1)) + way
        return round(720 * self.km / max(notch, 1) if self.pace else max(notch, 0) * self.km / 2, 3)


UNITS = {
    unit.name: unit
    for unit in (
        SpeedUnit("km/h", 1),
        SpeedUnit("mph", _MILE_KM),
        SpeedUnit("min/km", 1, True),
        SpeedUnit("min/mi", _MILE_KM, True),
    )
}
