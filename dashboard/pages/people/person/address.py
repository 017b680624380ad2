"""What is chosen on a person's page. The address holds it, so that a reload or a link loses nothing."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple, Self, TypeVar

from ingest.errors import InputError
from ingest.settings import SITES
from recordings.people import trends
from recordings.people.trends import ANY, TrendChoice

_Value = TypeVar("_Value")
_MOST_KMH, _YEARS = 100.0, range(1970, 9000)


class PersonAddress(NamedTuple):
    """Its names are those of the query. Speeds are in km/h, whatever the viewer's units."""

    field: str | None = None
    gait: str | None = None
    speed: float | Literal["any"] | None = None
    tolerance: float | None = None
    site: str | None = None
    month: datetime.date | None = None
    day: datetime.date | None = None
    compare: tuple[str, ...] = ()

    @classmethod
    def parse(cls, argument: Callable[[str], str | None]) -> Self:
        """What makes no sense counts as not chosen."""

        def read(name: str, convert: Callable[[str], _Value]) -> _Value | None:
            with suppress(ValueError, InputError):
                return convert(argument(name) or "")
            return None

        def one_of(name: str, choices: tuple[str, ...]) -> str | None:
            return argument(name) if argument(name) in choices else None

        return cls(
            field=one_of("field", tuple(trends.TREND_FIELDS)),
            gait=one_of("gait", (*trends.GAITS, ANY)),
            speed=ANY if argument("speed") == ANY else read("speed", lambda text: checked_speed(float(text))),
            tolerance=read("tolerance", lambda text: checked_tolerance(float(text))),
            site=one_of("site", tuple(SITES)),
            month=read("month", lambda text: _date(f"{text}-01")),
            day=read("day", _date),
            compare=tuple(dict.fromkeys(filter(None, (argument("compare") or "").split(","))))[-2:],
        )

    @property
    def choice(self) -> TrendChoice:
        return TrendChoice(
            self.field, self.gait, self.speed, self.tolerance or trends.TOLERANCE_KMH, self.site
        )

    def query(self) -> dict[str, str | None]:
        texts = {name: None if value is None else str(value) for name, value in self._asdict().items()}
        month = f"{self.month:%Y-%m}" if self.month else None
        return texts | {"month": month, "compare": ",".join(self.compare) or None}


def checked_speed(kmh: float) -> float:
    if not 0 < kmh <= _MOST_KMH:
        raise InputError(f"the speed must be above 0 and at most {_MOST_KMH:g} km/h")
    return kmh


def checked_tolerance(kmh: float) -> float:
    least, most = trends.LEAST_TOLERANCE_KMH, trends.MOST_TOLERANCE_KMH
    if not least <= kmh <= most:
        raise InputError(f"the tolerance must be from {least:g} to {most:g} km/h")
    return kmh


def _date(text: str) -> datetime.date:
    if (date := datetime.date.fromisoformat(text)).year not in _YEARS:
        raise ValueError(text)
    return date
