"""A person's figures over time, like with like: trends, one month against the last, and two sessions.

The method is in `docs/reference/people.md`. It is light to import. Values are in the fields' stored units.
"""

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Literal, NamedTuple

from recordings.people.parts import EPOCH_S
from recordings.people.reader import HistoryReader
from recordings.people.records import Amounts, PersonWeek, Session, SessionMean
from recordings.people.variation import smallest_change
from stream_core.fields import Field
from stream_core.results import TABLE_FIELDS

ANY: Literal["any"] = "any"
GAITS = "running", "walking"
TOLERANCE_KMH, LEAST_TOLERANCE_KMH, MOST_TOLERANCE_KMH = 0.5, 0.05, 10.0  # speeds are kept to 0.1 km/h
LEAST_S = 60.0  # less is passing through a speed
LEAST_DAYS = 3  # in each month
SAME_SPEED = 0.02  # as for form alerts: it moves contact time by about 1 %
SAME_GRADE_PCT = 1.0
_USUAL_SPEEDS, _CURVE_POINTS, _CURVE_STEP_S = 4, 400, 15

_WHOLE = "Whole session"
TOTALS = {
    field.key: replace(field, group=_WHOLE)
    for field in (
        Field("Time worn", "min", "The time with samples.", key="minutes"),
        Field("MVPA", "min", "The minutes of moderate or vigorous activity.", key="mvpa_min"),
        Field("Steps", "steps", "All of the session's steps.", key="steps"),
        Field("Energy", "kcal", "An estimate, with resting energy.", key="kcal", rests_on=("mass_kg",)),
        Field("Distance", "m", "Where the speed was known.", key="distance_m"),
    )
}
"""What a whole session adds up to, whatever its speed."""
_NO_MEAN = {"t_s", "covered_s", "hr_zone", "pace_min_km", "rr_pairs", "rr_squares_ms2", "rr_artefacts"}
TREND_FIELDS = TOTALS | {
    key: field
    for key, field in TABLE_FIELDS["epochs"].items()
    if field.is_number and key not in TOTALS and key not in _NO_MEAN
}
MAIN = (
    "cadence_spm",
    "contact_s",
    "flight_s",
    "kvert_kn_m",
    "oscillation_cm",
    "step_length_m",
    "hr_bpm",
    "met",
)

Unlike = Literal["speed", "grade", "site", "assumed", "simulated"]
"""What differs between two sets of sessions, and could pass for a change in the person."""
Lack = Literal["sessions", "field", "site", "gait", "speed", "time"]
"""The first condition that leaves a trend without a session."""


class TrendChoice(NamedTuple):
    """What a viewer has chosen. `None` leaves it to what is usual for the person."""

    key: str | None = None
    gait: str | None = None  # one of `GAITS`, or `ANY`
    speed_kmh: float | Literal["any"] | None = None
    tolerance_kmh: float = TOLERANCE_KMH
    site: str | None = None


class TrendConditions(NamedTuple):
    """Which epochs count. `None` lets in every gait or speed, and each session's best site."""

    gait: str | None = None
    speed_kmh: float | None = None
    tolerance_kmh: float = TOLERANCE_KMH
    site: str | None = None


class TrendPoint(NamedTuple):
    """One field in one session. A total has no speed or grade."""

    session: Session
    value: float
    seconds: float
    site: str
    speed_kmh: float | None = None
    grade_pct: float | None = None


class MonthMean(NamedTuple):
    days: int
    value: float | None
    speed_kmh: float | None


class MonthChange(NamedTuple):
    """A month against the one before. There is no verdict from too few days, or from unlike sessions."""

    key: str
    before: MonthMean
    after: MonthMean
    change: float | None
    smallest: float | None
    unlike: tuple[Unlike, ...]
    verdict: Literal["higher", "lower", "same"] | None


class PersonTrends(NamedTuple):
    """The chosen field, and the main ones, under the same conditions."""

    key: str
    conditions: TrendConditions
    usual_speeds: list[float]  # the most used first
    points: dict[str, list[TrendPoint]]  # by field, oldest first
    lack: Lack | None  # why the chosen field has none
    mixed: tuple[Unlike, ...]  # what differs among the chosen field's


class PairRow(NamedTuple):
    """One field in two sessions. `change` is the second less the first, if they are alike."""

    key: str
    points: tuple[TrendPoint | None, TrendPoint | None]
    change: float | None
    unlike: tuple[Unlike, ...]


class SessionPair(NamedTuple):
    sessions: tuple[Session, Session]
    conditions: TrendConditions  # wider than those asked for, if a session has nothing under them
    rows: list[PairRow]
    curve_key: str
    curves: tuple[list[tuple[float, float | None]], ...]  # minutes since the start, and the value


def this_week(
    history: HistoryReader, ages_y: Mapping[str, float | None], today: datetime.date
) -> dict[str, tuple[Amounts, PersonWeek]]:
    """Today's totals and the week so far, for each of those people."""
    monday = today - datetime.timedelta(today.weekday())
    days = [history.today(monday + datetime.timedelta(day)) for day in range(today.weekday() + 1)]

    def week(person_id: str) -> PersonWeek:
        totals = Amounts.of(day[person_id] for day in days if person_id in day)
        return PersonWeek(monday=monday, totals=totals, age_y=ages_y[person_id])

    return {person_id: (days[-1].get(person_id, Amounts()), week(person_id)) for person_id in ages_y}


def trends(
    history: HistoryReader, person_id: str, sessions: Sequence[Session], choice: TrendChoice
) -> PersonTrends:
    """Where the viewer has not chosen: running before walking, at the commonest speed and site."""
    for gait in (*GAITS, None) if choice.gait is None else [None if choice.gait == ANY else choice.gait]:
        timed = history.means(person_id, ["covered_s"], gait=gait, site=choice.site)["covered_s"]
        if sites := Counter(each.site for each in reversed(timed) if each.seconds >= LEAST_S):
            break
    sites = sites or Counter(session.sites[0] for session in sessions)
    site = choice.site or max(sites, key=sites.__getitem__, default=None)
    usual = usual_speeds(history.speeds(person_id, gait), choice.tolerance_kmh)
    usual_kmh = usual[0] if usual and gait else None
    speed_kmh = None if isinstance(choice.speed_kmh, str) else choice.speed_kmh or usual_kmh
    conditions = TrendConditions(gait, speed_kmh, choice.tolerance_kmh, site)
    key = choice.key or ("cadence_spm" if gait else "mvpa_min")
    points = _points(history, person_id, sessions, dict.fromkeys((key, *MAIN)), conditions)
    lack = None if points[key] else _lack(history, person_id, key, conditions) if sessions else "sessions"
    return PersonTrends(key, conditions, usual, points, lack, _mixed(key, points[key]))


def usual_speeds(seconds: Mapping[float, float], tolerance_kmh: float) -> list[float]:
    """The most used speeds, no two within the tolerance of each other.

    >>> usual_speeds({0.0: 900, 9.9: 200, 10.0: 400, 10.1: 200, 12.0: 600, 15.0: 20}, 0.5)
    [10.0, 12.0]
    """
    left, found = {speed: spent_s for speed, spent_s in seconds.items() if speed > 0}, list[float]()

    def near(centre: float) -> list[float]:
        return [speed for speed in left if abs(speed - centre) <= tolerance_kmh + 1e-9]

    def spent_s(centre: float) -> float:
        return sum(left[speed] for speed in near(centre))

    while left and len(found) < _USUAL_SPEEDS:
        busiest = max(left, key=lambda speed: (spent_s(speed), left[speed]))
        if spent_s(busiest) < LEAST_S:
            break
        found.append(busiest)
        for speed in near(busiest):
            del left[speed]
    return found


def month_before(month: datetime.date) -> datetime.date:
    """A month is given by its first day."""
    return (month - datetime.timedelta(1)).replace(day=1)


def month_change(key: str, points: Sequence[TrendPoint], month: datetime.date) -> MonthChange:
    """Each day counts once, since the sessions of one day share that day's form and the sensor's seat."""
    months = [
        [point for point in points if point.session.date.replace(day=1) == each]
        for each in (month_before(month), month)
    ]
    daily = [_daily(key, each) for each in months]
    before, after = (
        MonthMean(len(values), fmean(values) if values else None, _mean(each, "speed_kmh"))
        for values, each in zip(daily, months, strict=True)
    )
    if before.value is None or after.value is None:
        return MonthChange(key, before, after, None, None, (), None)
    change, unlike = after.value - before.value, _unlike(key, *months)
    if unlike or min(before.days, after.days) < LEAST_DAYS:
        return MonthChange(key, before, after, change, None, unlike, None)
    smallest = max(smallest_change(*daily), _last_digit(TREND_FIELDS[key]))
    if abs(change) <= smallest:
        return MonthChange(key, before, after, change, smallest, (), "same")
    return MonthChange(key, before, after, change, smallest, (), "higher" if change > 0 else "lower")


def side_by_side(
    history: HistoryReader, first: Session, second: Session, key: str, asked: TrendConditions
) -> SessionPair:
    """Under the conditions asked for if both have time in them, or else under the nearest wider ones."""
    keys = dict.fromkeys((*TOTALS, "speed_kmh", *MAIN, key))
    any_speed = asked._replace(speed_kmh=None)
    for conditions in (asked, any_speed, any_speed._replace(site=None), TrendConditions()):
        found = [
            _points(history, each.person_id, [each], [*keys, "covered_s"], conditions)
            for each in (first, second)
        ]
        if all(each["covered_s"] for each in found):
            break
    rows = []
    for each in keys:
        one, other = (next(iter(points[each]), None) for points in found)
        if one and other:
            unlike = _unlike(each, [one], [other])
            rows.append(PairRow(each, (one, other), None if unlike else other.value - one.value, unlike))
        elif one or other:
            rows.append(PairRow(each, (one, other), None, ()))
    curve_key = "met" if key in TOTALS else key
    curves = tuple(_curve(history, each, curve_key, conditions.site) for each in (first, second))
    return SessionPair((first, second), conditions, rows, curve_key, curves)


def _points(
    history: HistoryReader,
    person_id: str | None,
    sessions: Sequence[Session],
    keys: Iterable[str],
    conditions: TrendConditions,
) -> dict[str, list[TrendPoint]]:
    keys, by_id = list(keys), {session.id: session for session in sessions}
    only = sessions[0].id if len(sessions) == 1 else None
    wanted = {*keys, "grade_pct"} - TOTALS.keys()
    means = history.means(person_id, wanted, session_id=only, **conditions._asdict())
    grades = {each.session_id: each.mean for each in means["grade_pct"]}

    def point(of: SessionMean) -> TrendPoint:
        session = by_id[of.session_id]
        return TrendPoint(session, of.mean, of.seconds, of.site, of.speed_kmh, grades.get(session.id))

    def totals(key: str) -> list[TrendPoint]:
        known = ((each, value) for each in sessions if (value := getattr(each.totals, key)) is not None)
        return [TrendPoint(each, value, 60 * each.totals.minutes, each.sites[0]) for each, value in known]

    return {
        key: totals(key)
        if key in TOTALS
        else [point(each) for each in means[key] if each.seconds >= LEAST_S and each.session_id in by_id]
        for key in keys
    }


def _lack(history: HistoryReader, person_id: str, key: str, conditions: TrendConditions) -> Lack:
    if key in TOTALS:
        return "field"
    narrowing: dict[Lack, TrendConditions] = {
        "field": TrendConditions(),
        "site": TrendConditions(site=conditions.site),
        "gait": conditions._replace(speed_kmh=None),
        "speed": conditions,
    }
    for lack, each in narrowing.items():
        if not history.means(person_id, [key], **each._asdict())[key]:
            return lack
    return "time"


def _daily(key: str, points: Sequence[TrendPoint]) -> list[float]:
    """A day's sessions weigh by their time, and their totals add up."""
    days: dict[datetime.date, list[TrendPoint]] = {}
    for point in points:
        days.setdefault(point.session.date, []).append(point)
    if key in TOTALS:
        return [sum(point.value for point in day) for day in days.values()]
    return [fmean([point.value for point in day], [point.seconds for point in day]) for day in days.values()]


def _mean(points: Sequence[TrendPoint], name: str) -> float | None:
    known = [value for point in points if (value := getattr(point, name)) is not None]
    return fmean(known) if known else None


def _unlike(key: str, before: Sequence[TrendPoint], after: Sequence[TrendPoint]) -> tuple[Unlike, ...]:
    """Speed and grade may vary, as long as their means agree. A grade that is not given counts as level."""
    one, other = (_mean(points, "speed_kmh") for points in (before, after))
    grades = [fmean(point.grade_pct or 0.0 for point in points) for points in (before, after)]
    differs: dict[Unlike, bool] = {
        "speed": bool(one and other and abs(other - one) > SAME_SPEED * one) and key != "speed_kmh",
        "grade": abs(grades[1] - grades[0]) > SAME_GRADE_PCT and key != "grade_pct",
    }
    mixed = (each for each in _mixed(key, [*before, *after]) if each not in differs)
    return *(name for name, does in differs.items() if does), *mixed


def _mixed(key: str, points: Sequence[TrendPoint]) -> tuple[Unlike, ...]:
    rests_on = set(TREND_FIELDS[key].rests_on) - {"site", "grade_pct"}
    grades = [point.grade_pct or 0.0 for point in points] or [0.0]
    differs: dict[Unlike, bool] = {
        "grade": max(grades) - min(grades) > SAME_GRADE_PCT and key != "grade_pct",
        "site": len({point.site for point in points}) > 1 and key not in ("minutes", "distance_m", "hr_bpm"),
        "assumed": len({frozenset(rests_on.intersection(point.session.assumed)) for point in points}) > 1,
        "simulated": len({point.session.simulated for point in points}) > 1,
    }
    return tuple(name for name, does in differs.items() if does)


def _last_digit(field: Field) -> float:
    """No change is claimed that a table could not show, however steady the person."""
    return 10.0 ** -(field.digits + field.finer) / field.scale


def _curve(
    history: HistoryReader, session: Session, key: str, site: str | None
) -> list[tuple[float, float | None]]:
    """Means over equal times, from one site. `None` is a gap."""
    site = site if site in session.sites else session.sites[0]
    epochs = [row for row in history.rows(session.id, counted_only=False).epochs if row["site"] == site]
    if not epochs:
        return []
    step_s = max(_CURVE_STEP_S, EPOCH_S * -(-epochs[-1]["t_s"] // (EPOCH_S * _CURVE_POINTS)))
    values: list[list[float]] = [[] for _ in range(int(epochs[-1]["t_s"] // step_s) + 1)]
    for row in epochs:
        if row.get(key) is not None:
            values[int(row["t_s"] // step_s)].append(row[key])
    return [((index + 0.5) * step_s / 60, fmean(each) if each else None) for index, each in enumerate(values)]
