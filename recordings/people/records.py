"""What the history gives out. Times are seconds since 1970, and dates are the server's local ones."""

import datetime
from collections.abc import Iterable
from typing import Any, Self

import msgspec

ADULT_GOAL_MIN, ADULT_UPPER_GOAL_MIN, CHILD_DAILY_GOAL_MIN = 150.0, 300.0, 60.0  # WHO 2020
_SCHOOL_AGE_Y, _ADULT_AGE_Y = 5, 18


class Amounts(msgspec.Struct, frozen=True, kw_only=True):
    """What adds up over a person's time. An amount is `None` when time passed and none of it could tell.

    >>> Amounts.of([Amounts(minutes=2, kcal=None), Amounts(minutes=1, kcal=5.0)]).kcal, Amounts.of([]).kcal
    (5.0, 0.0)
    """

    minutes: float = 0.0  # with samples
    sedentary_min: float | None = 0.0
    light_min: float | None = 0.0
    moderate_min: float | None = 0.0
    vigorous_min: float | None = 0.0
    mvpa_min: float | None = 0.0
    steps: int | None = 0
    kcal: float | None = 0.0
    kcal_net: float | None = 0.0
    distance_m: float | None = None  # only where the speed is known

    @classmethod
    def of(cls, several: Iterable["Amounts"]) -> Self:
        """Their sum."""
        rows = [msgspec.structs.astuple(each) for each in several if each.minutes]
        known = ([value for value in column if value is not None] for column in zip(*rows, strict=True))
        sums: list[Any] = [sum(values) if values else None for values in known]
        return cls(**dict(zip(cls.__struct_fields__, sums, strict=False)))


class Session(msgspec.Struct, frozen=True, kw_only=True):
    """One person's time with one or more sensors, without a hand-over or a long break."""

    id: str  # safe in an address
    person_id: str | None  # `None` while nobody is named
    date: datetime.date  # on which it began
    started_at: float
    ended_at: float  # so far. For a stream that came faster than real time, it can lie in the future
    sensors: tuple[str, ...]  # the one that gave most of the time comes first
    sites: tuple[str, ...]  # in the same order, with the assumed one where none was given
    body: dict[str, Any]  # the body data that were given for it
    assumed: tuple[str, ...]  # the settings that have an assumed value in any of its epochs
    totals: Amounts
    simulated: bool = False
    recording: str | None = None  # the id of the one that it comes from, unless it was seen live
    open: bool = False  # it may still grow
    correcting: bool = False  # it is about to be worked out again, with other body data
    notes: tuple[str, ...] = ()  # what could not be corrected, in plain words


class PersonDay(msgspec.Struct, frozen=True, kw_only=True):
    date: datetime.date
    totals: Amounts
    sessions: tuple[str, ...]  # their ids. One that passes midnight is in both days
    simulated: bool = False  # any of them


class PersonWeek(msgspec.Struct, frozen=True, kw_only=True):
    """An ISO week against the WHO's guideline. An unknown age counts as an adult's.

    >>> totals = Amounts(moderate_min=60, vigorous_min=50)
    >>> week = PersonWeek(monday=datetime.date(2026, 12, 28), totals=totals)
    >>> week.iso, week.active_min, week.goal_min, week.upper_goal_min, week.reached
    ((2026, 53), 160, 150.0, 300.0, True)
    """

    monday: datetime.date
    totals: Amounts
    days: tuple[PersonDay, ...] = ()  # those with a session
    age_y: float | None = None

    @property
    def iso(self) -> tuple[int, int]:
        """Its year and number."""
        return self.monday.isocalendar().year, self.monday.isocalendar().week

    @property
    def is_adult(self) -> bool:
        return self.age_y is None or self.age_y >= _ADULT_AGE_Y

    @property
    def active_min(self) -> float | None:
        """Minutes of MVPA. An adult's vigorous ones count double."""
        moderate, vigorous = self.totals.moderate_min, self.totals.vigorous_min
        if moderate is None or vigorous is None:
            return None
        return moderate + vigorous * (2 if self.is_adult else 1)

    @property
    def goal_min(self) -> float | None:
        """For the whole week. The guideline does not cover children under 5."""
        if self.is_adult:
            return ADULT_GOAL_MIN
        return 7 * CHILD_DAILY_GOAL_MIN if (self.age_y or 0) >= _SCHOOL_AGE_Y else None

    @property
    def upper_goal_min(self) -> float | None:
        return ADULT_UPPER_GOAL_MIN if self.is_adult else None

    @property
    def reached(self) -> bool | None:
        active_min, goal_min = self.active_min, self.goal_min
        return None if active_min is None or goal_min is None else active_min >= goal_min


class SessionMean(msgspec.Struct, frozen=True, kw_only=True):
    """One field over the chosen epochs of one session, from one site, in the field's stored unit."""

    session_id: str
    date: datetime.date
    started_at: float
    site: str
    mean: float  # weighted by steps for a field of steps, and else by time
    sd: float  # between epochs
    seconds: float  # in which the field was known
    speed_kmh: float | None  # the mean, where it was known
