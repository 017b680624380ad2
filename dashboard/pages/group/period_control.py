"""Group's controls for a class period, and its table."""

import time

from dashboard.pages.common.people import Person
from dashboard.pages.group import periods
from dashboard.pages.views.view import ViewPage
from dashboard.server_client import Unavailable
from recordings.people import class_table
from stream_core.processor import Row

_DRAW_S, _TABLE_S = 0.5, 2.0


def _running(every: tuple[periods.ClassPeriod, ...]) -> periods.ClassPeriod | None:
    return every[-1] if every and every[-1].ended_at is None else None


class PeriodControl:
    """A tab holds only which table is open, and has that in its address."""

    def __init__(self, view: ViewPage) -> None:
        self._view, self._server = view, view.server
        self._open, self._table_due = view.argument("lesson"), 0.0
        self._running: periods.ClassPeriod | None = None
        self._minutes: periods.Minutes = {}
        self._minutes_due = 0.0
        view.on({"period-start": self._start, "period-end": self._end, "period-resume": self._resume})
        view.on({"period-show": self._show, "period-delete": self._delete})
        view.every(_DRAW_S, self._draw)

    @property
    def is_running(self) -> bool:
        return self._running is not None

    async def count(self) -> bool:
        """Read the minutes of the period under way, and say whether they have changed."""
        running, before = _running(await periods.every(self._server)), (self._running, self._minutes)
        if running != self._running or time.monotonic() >= self._minutes_due:
            self._minutes = await periods.minutes_so_far(self._server, running) if running else {}
            self._running, self._minutes_due = running, time.monotonic() + _TABLE_S
        return (self._running, self._minutes) != before

    def counted(self, person: Person) -> Person:
        """With their minutes in that period. Their live ones can hold yesterday's too."""
        return person.with_minutes(self._minutes.get((not person.named, person.id or person.name), 0.0))

    async def _draw(self) -> None:
        every = await periods.every(self._server)
        running = _running(every)
        past = [each for each in reversed(every) if each is not running]
        self._view.show("period", "group/period", running=running, past=past)
        if time.monotonic() < self._table_due:
            return
        self._table_due = time.monotonic() + _TABLE_S
        period = next((each for each in every if each.id == self._open), None)
        rows = await periods.table(self._server, period, self._view.people) if period else []
        ended_at = period.ended_at if period and period is every[-1] else None
        self._view.show(
            "period_table",
            "group/period_table",
            asked=self._open,
            period=period,
            rows=rows,
            means=class_table.means(rows),
            can_resume=ended_at and time.time() - ended_at < periods.RESUME_S,
        )

    def _open_table(self, period_id: str | None) -> None:
        self._open, self._table_due = period_id, 0.0
        self._view.connection.emit("address", {"lesson": period_id})

    async def _show(self, chosen: Row) -> None:
        self._open_table(chosen["value"] or None)

    async def _start(self, form: Row) -> str:
        await periods.start(self._server, form["name"])
        self._open_table(None)
        return "the lesson has started"

    async def _end(self, pressed: Row) -> None:
        if not self._view.ready:  # or its table would lack some who were silent
            raise Unavailable
        await periods.end(self._server, pressed["value"], self._view.people)
        self._open_table(pressed["value"])

    async def _resume(self, pressed: Row) -> str:
        await periods.resume(self._server, pressed["value"])
        self._open_table(None)
        return "the lesson goes on, as if it had not been ended"

    async def _delete(self, pressed: Row) -> str:
        await periods.delete(self._server, pressed["value"])
        self._open_table(None)
        return "the lesson is deleted. Everybody keeps their minutes"
