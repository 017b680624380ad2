"""The Bokeh figures of a person's page.

Each takes its data as it is shown, rounded, so that a session that grows seldom draws it again.
"""

import calendar
import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bokeh.events import Press, Tap
from bokeh.models import ColumnDataSource, DatetimeTicker, HoverTool
from bokeh.plotting import figure

from dashboard.pages.common import units
from dashboard.pages.common.render import number
from dashboard.pages.common.slots import chart
from dashboard.pages.common.theme import colour
from dashboard.pages.people.measures import day_name, goal_minutes, measure, session_name
from recordings.people.records import PersonDay, PersonWeek
from recordings.people.trends import MonthChange, SessionPair, TrendPoint, month_before
from stream_core.processor import Row

HEIGHT = 280  # people.css keeps that much room
_WEEKDAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"
_FULL_DAY_MIN = 60  # of MVPA, for the deepest shade
_LEAST_WEEKS, _MOST_WEEKS, _LEAST_DAYS = 8, 26, 14
_LEAST_SPAN = 0.06  # of the values, so that a steady person's line looks steady
_FONT: Row = {"text_font": {"value": "Inter, system-ui, sans-serif"}, "text_baseline": "middle"}
_ROUNDED: Row = {"border_radius": 6}
_DATES = {"days": "%d %b", "months": "%b %Y", "hours": "%d %b"}


class CalendarCell(NamedTuple):
    date: datetime.date
    mvpa_min: int | None
    sessions: int


class WeekBar(NamedTuple):
    monday: datetime.date
    moderate_min: int
    active_min: int | None  # as the WHO counts them
    goal_min: float | None
    is_adult: bool


class TrendDot(NamedTuple):
    at: datetime.datetime
    value: float
    name: str
    text: str
    over: str


def _source(**columns: Sequence[Any]) -> ColumnDataSource:
    return ColumnDataSource({name: list(values) for name, values in columns.items()})


def _hover(plot: figure, renderers: list[Any], *lines: str) -> None:
    """Bokeh escapes the values of the columns that are named."""
    plot.add_tools(HoverTool(renderers=renderers, tooltips="<br>".join(lines), attachment="vertical"))


def _legend_above(plot: figure) -> None:
    legend = plot.legend[0]
    legend.update(orientation="horizontal", location="top_left", margin=0, padding=2, spacing=12)
    plot.add_layout(legend, "above")


def _dated(first: datetime.datetime, last: datetime.datetime, **options: Any) -> figure:
    plot = chart(HEIGHT, x_axis_type="datetime", x_range=(first, last), **options)
    plot.xaxis.formatter.update(**_DATES, context=None, strip_leading_zeros=["days"], boundary_scaling=False)
    plot.xaxis.ticker = DatetimeTicker(desired_num_ticks=4)  # what a phone has room for
    plot.xgrid.visible = False
    return plot


def _midnight(date: datetime.date, later_days: float = 0) -> datetime.datetime:
    return datetime.datetime.combine(date, datetime.time()) + datetime.timedelta(later_days)


def _value_range(values: Sequence[float]) -> tuple[float, float]:
    low, high = min(values), max(values)
    half = max(0.6 * (high - low), _LEAST_SPAN / 2 * max(abs(low), abs(high))) or 1.0
    return (low + high) / 2 - half, (low + high) / 2 + half


def _weeks_of(month: datetime.date) -> list[list[datetime.date]]:
    """Whole ones, so that this week can be seen on the first of a month too."""
    return calendar.Calendar().monthdatescalendar(month.year, month.month)


def calendar_cells(days: Sequence[PersonDay], month: datetime.date) -> list[CalendarCell]:
    weeks = _weeks_of(month)
    return [
        CalendarCell(
            day.date, None if (mvpa := day.totals.mvpa_min) is None else round(mvpa), len(day.sessions)
        )
        for day in days
        if weeks[0][0] <= day.date <= weeks[-1][-1]
    ]


def month_calendar(
    cells: Sequence[CalendarCell],
    month: datetime.date,
    marked: datetime.date,
    choose: Callable[[datetime.date], None],
) -> figure:
    """A tap on a day calls `choose`."""
    weeks, by_date = _weeks_of(month), {cell.date: cell for cell in cells}
    places = {(column, row): date for row, week in enumerate(weeks) for column, date in enumerate(week)}
    found = [by_date.get(date) for date in places.values()]

    def blank(date: datetime.date) -> str:
        return "raised" if date.month == month.month else "surface"

    source = _source(
        x=[column for column, _ in places],
        y=[row for _, row in places],
        day=[str(date.day) for date in places.values()],
        name=[day_name(date) for date in places.values()],
        minutes=[number(cell.mvpa_min) if cell else "" for cell in found],
        about=[_day_text(cell) for cell in found],
        fill=[colour("c2" if date in by_date else blank(date)) for date in places.values()],
        alpha=[0.15 + 0.5 * min((cell.mvpa_min or 0) / _FULL_DAY_MIN, 1) if cell else 1 for cell in found],
        edge=[colour("accent" if date == marked else "surface") for date in places.values()],
    )
    ranges = {"x_range": (-0.5, 6.5), "y_range": (len(weeks) - 0.5, -0.5)}
    plot = chart(HEIGHT, name="calendar", x_axis_location="above", y_axis_type=None, min_border=0, **ranges)
    plot.xaxis.update(ticker=list(range(7)), major_label_overrides=dict(enumerate(_WEEKDAYS)))
    plot.grid.visible = False
    look: Row = {"fill_color": "fill", "fill_alpha": "alpha", "line_color": "edge", "line_width": 2}
    boxes = plot.rect("x", "y", 0.94, 0.92, source=source, **look, **_ROUNDED)
    small: Row = {"text_font_size": "11px", "text_color": colour("ink"), "x_offset": -11, "y_offset": -11}
    large: Row = {
        "text_font_size": "16px",
        "text_font_style": "bold",
        "text_color": colour("ink"),
        "y_offset": 6,
    }
    for text, style in (("day", small), ("minutes", large)):
        plot.text("x", "y", text, source=source, text_align="center", **style, **_FONT)
    _hover(plot, [boxes], "<b>@name</b>", "@about")

    def tapped(event: Any) -> None:
        if date := places.get((round(event.x), round(event.y))):
            choose(date)

    for gesture in (Tap, Press):  # a busy browser takes a tap for a press
        plot.on_event(gesture, tapped)
    return plot


def _day_text(cell: CalendarCell | None) -> str:
    if cell is None:
        return "No session"
    minutes = "intensity unknown" if cell.mvpa_min is None else f"{cell.mvpa_min} min of MVPA"
    return f"{cell.sessions} session{'s' * (cell.sessions != 1)}, {minutes}"


def week_bars(weeks: Sequence[PersonWeek], month: datetime.date) -> list[WeekBar]:
    """Those up to the end of a month."""
    return [
        WeekBar(
            week.monday,
            min(round(week.totals.moderate_min or 0), goal_minutes(week) or 0),
            goal_minutes(week),
            week.goal_min,
            week.is_adult,
        )
        for week in weeks
        if week.monday.replace(day=1) <= month
    ][-_MOST_WEEKS:]


def weekly_minutes(bars: Sequence[WeekBar]) -> figure | None:
    if not bars:
        return None
    end = _midnight(bars[-1].monday, 7)
    top = 1.08 * max(max(bar.active_min or 0, bar.goal_min or 0, 10) for bar in bars)
    start = end - datetime.timedelta(weeks=max(len(bars), _LEAST_WEEKS))
    plot = _dated(start, end, name="weeks", y_range=(0, top), y_axis_label="Minutes")
    source = _source(
        left=[_midnight(bar.monday, 0.6) for bar in bars],
        right=[_midnight(bar.monday, 6.4) for bar in bars],
        moderate=[bar.moderate_min for bar in bars],
        active=[bar.active_min or 0 for bar in bars],
        name=[day_name(bar.monday) for bar in bars],
        about=[_week_text(bar) for bar in bars],
    )
    vigorous = "Vigorous × 2" if bars[-1].is_adult else "Vigorous"
    layers = ("moderate", "Moderate", 0, "moderate"), ("vigorous", vigorous, "moderate", "active")
    parts = [
        plot.quad("left", "right", upper, lower, source=source, color=colour(token), legend_label=label)
        for token, label, lower, upper in layers
    ]
    if any(goals := [bar.goal_min for bar in bars]):
        edges = [start, *(_midnight(bar.monday) for bar in bars[1:]), end]
        levels = [goal or math.nan for goal in (*goals, goals[-1])]
        look: Row = {"color": colour("ink"), "line_dash": "dashed", "line_width": 1.5}
        plot.step(edges, levels, mode="after", legend_label="Goal", **look)
    _legend_above(plot)
    _hover(plot, parts, "<b>Week of @name</b>", "@about")
    return plot


def _week_text(bar: WeekBar) -> str:
    if bar.active_min is None:
        return "Intensity unknown"
    return f"{bar.active_min}{f' of {bar.goal_min:g}' if bar.goal_min else ''} min"


def trend_dots(key: str, points: Sequence[TrendPoint]) -> list[TrendDot]:
    shown = measure(key)
    return [
        TrendDot(
            datetime.datetime.fromtimestamp(point.session.started_at // 60 * 60),
            round(point.value * shown.scale, shown.digits),
            session_name(point.session),
            f"{shown.text(point.value)} {shown.unit}",
            f"{point.seconds / 60:.0f} min{f' at {units.speed(point.speed_kmh)}' if point.speed_kmh else ''}",
        )
        for point in points
    ]


def month_levels(change: MonthChange, month: datetime.date) -> list[tuple[datetime.date, float]]:
    shown, months = measure(change.key), ((month_before(month), change.before), (month, change.after))
    known = ((first, mean.value) for first, mean in months if mean.value is not None and mean.days > 1)
    return [(first, round(value * shown.scale, shown.digits + 1)) for first, value in known]


def trend(key: str, dots: Sequence[TrendDot], levels: Sequence[tuple[datetime.date, float]]) -> figure | None:
    """A dot for each session, and a line for the mean of each of the months that are compared."""
    if not dots:
        return None
    first, last = min(dot.at for dot in dots), max(dot.at for dot in dots)
    span = last - first
    margin = max(span / 40, (datetime.timedelta(_LEAST_DAYS) - span) / 2, datetime.timedelta(1))
    values = _value_range([dot.value for dot in dots])
    plot = _dated(
        first - margin, last + margin, name="trend", y_range=values, y_axis_label=measure(key).title
    )
    source = _source(**dict(zip(TrendDot._fields, zip(*dots, strict=True), strict=True)))
    look: Row = {"size": 9 if len(dots) < 100 else 6, "color": colour("c0"), "fill_alpha": 0.7}
    marks = plot.scatter("at", "value", source=source, legend_label="Session", **look)
    if levels:
        starts = [_midnight(month) for month, _ in levels]
        ends = [(start + datetime.timedelta(31)).replace(day=1) for start in starts]
        means = [mean for _, mean in levels]
        plot.segment(
            starts, means, ends, means, color=colour("c1"), line_width=3, legend_label="Month’s mean"
        )
    _legend_above(plot)
    _hover(plot, [marks], "<b>@text</b>", "@name", "@over")
    return plot


def pair_lines(pair: SessionPair) -> list[list[tuple[float, float | None]]]:
    """An open session's last point is left out, as it still moves."""
    shown = measure(pair.curve_key)
    return [
        [
            (at, None if value is None else value * shown.scale)
            for at, value in curve[: -1 if of.open else None]
        ]
        for of, curve in zip(pair.sessions, pair.curves, strict=True)
    ]


def two_sessions(key: str, lines: Sequence[Sequence[tuple[float, float | None]]]) -> figure | None:
    if not (known := [value for line in lines for _, value in line if value is not None]):
        return None
    labels = {"x_axis_label": "Minutes since the start", "y_axis_label": measure(key).title}
    plot = chart(HEIGHT, name="pair", y_range=_value_range(known), **labels)
    plot.xgrid.visible = False
    for line, label, token in zip(lines, ("Earlier", "Later"), ("c0", "c1"), strict=True):
        values = [math.nan if value is None else value for _, value in line]
        plot.line([at for at, _ in line], values, color=colour(token), line_width=2, legend_label=label)
    _legend_above(plot)
    return plot
