"""A class period's table as CSV."""

import csv
import datetime
import io
import time

from dashboard.api.handlers import Handler
from dashboard.pages.common.people import people_of
from dashboard.pages.group import periods
from dashboard.server_client import Unavailable
from recordings.export.cells import cell
from recordings.people.class_table import COLUMNS
from stream_core.processor import Row


class _PeriodTableHandler(Handler):
    async def get(self, period_id: str) -> None:
        try:
            period = next((each for each in await periods.every(self.server) if each.id == period_id), None)
            if period is None:
                self.fail(404, "there is no such lesson: it may have been deleted")
                return
            people = [] if period.ended_at else people_of((await self.server.polled_status())["sensors"])
            rows = await periods.table(self.server, period, people)
        except Unavailable:
            self.fail(503, "the server is restarting one of its parts: try again in a moment")
            return
        name = time.strftime("lesson-%Y-%m-%d-%H%M.csv", time.localtime(period.started_at))
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Cache-Control", "no-store")
        self.write(_text(period, rows).encode("utf-8-sig"))  # without the mark, Excel garbles accents


def _text(period: periods.ClassPeriod, rows: list[Row]) -> str:
    started = datetime.datetime.fromtimestamp(period.started_at).astimezone().isoformat(timespec="seconds")
    writer = csv.writer(text := io.StringIO())
    writer.writerow(("person", *COLUMNS, "lesson", "started", "lesson_min"))
    for row in rows:
        figures = (None if row[key] is None else round(row[key], 2) for key in COLUMNS)
        writer.writerow(
            map(cell, (row["person"], *figures, period.name, started, round(period.counted_s / 60, 2)))
        )
    return text.getvalue()


ROUTES = [(r"/group/lessons/(\w+)\.csv", _PeriodTableHandler)]
