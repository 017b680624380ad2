"""Writes a history's fields, dates and conditions in the viewer's units."""

import datetime
import time
from typing import NamedTuple
from urllib.parse import urlencode

from dashboard.pages.common import units
from dashboard.pages.common.render import UNKNOWN, site_name, templates
from recordings.people.records import PersonWeek, Session
from recordings.people.trends import TREND_FIELDS, TrendConditions
from recordings.report.formatting import number


class ShownMeasure(NamedTuple):
    """A field as the viewer reads it."""

    label: str
    unit: str
    scale: float
    digits: int

    @property
    def title(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    def text(self, value: float | None) -> str:
        return UNKNOWN if value is None else number(value * self.scale, self.digits)

    def change(self, before: float | None, after: float | None) -> str:
        """Between the two as they are written, so that a reader's own subtraction agrees.

        >>> ShownMeasure("Ground contact", "ms", 1000, 0).change(0.2344, 0.2346)
        '+1'
        """
        if before is None or after is None:
            return UNKNOWN
        change = round(after * self.scale, self.digits) - round(before * self.scale, self.digits)
        return f"{'+' if change > 0 else ''}{number(change, self.digits)}"


def measure(key: str, *, finer: bool = False) -> ShownMeasure:
    """A mean speed is never given as a pace, whose changes would have the other sign."""
    field, speed = TREND_FIELDS[key], units.chosen().like(pace=False)
    if key == "speed_kmh":
        return ShownMeasure(field.label, speed.name, 1 / speed.km, 1 + finer)
    if key == "distance_m":
        return ShownMeasure(field.label, speed.length_name, 0.001 / speed.km, 2)
    unit = "" if field.shown_unit == field.label.lower() else field.shown_unit
    return ShownMeasure(field.label, unit, field.scale, field.digits + (field.finer or finer))


def goal_minutes(week: PersonWeek) -> int | None:
    """Rounded like every other figure, but never up to a goal that has not been reached."""
    if (minutes := week.active_min) is None:
        return None
    return (
        min(round(minutes), round(week.goal_min) - 1)
        if week.goal_min and not week.reached
        else round(minutes)
    )


def day_name(date: datetime.date) -> str:
    """
    >>> day_name(datetime.date(2020, 3, 2))
    'Mon 2 Mar 2020'
    """
    return f"{date:%a} {date.day} {date:%b %Y}"


def month_name(month: datetime.date) -> str:
    return f"{month:%B %Y}"


def session_name(session: Session) -> str:
    """In the server's time zone, as the days are."""
    return f"{day_name(session.date)}, {time.strftime('%H:%M', time.localtime(session.started_at))}"


def summary_url(session: Session) -> str:
    return f"/people/summary?{urlencode({'session': session.id, 'units': units.chosen().name})}"


def conditions_text(conditions: TrendConditions) -> str:
    gait, speed_kmh, tolerance_kmh, site = conditions
    speed, unit = "any speed", units.chosen()
    if speed_kmh is not None:
        ends = unit.figure(max(speed_kmh - tolerance_kmh, 0.0)), unit.figure(speed_kmh + tolerance_kmh)
        speed = "{} to {} {}".format(*ends[:: -1 if unit.pace else 1], unit.name)
    return f"{gait or 'all activity'} at {speed}{f', {site_name(site)}' if site else ''}"


_FILTERS = measure, goal_minutes, day_name, month_name, session_name, summary_url, conditions_text
templates.filters |= {each.__name__: each for each in _FILTERS}
