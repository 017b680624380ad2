"""One sensor's trace and details, kept up to date for one tab."""

from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from dashboard.channel import Channel
from stream_core.live_view.display import STALE_S, Cursor
from stream_core.processor import Row


class Feed:
    def __init__(self, sensor: str, ask: Callable[[Cursor], Awaitable[Row | None]], channel: Channel) -> None:
        self._cursor, self._ask, self._channel = Cursor(sensor), ask, channel
        self.details: Row = {}
        self._trends: tuple[str, ...] = ()  # those that `details` has

    async def update(self, trends: tuple[str, ...], *, spectrum: bool) -> bool:
        """Send the tab the new samples, and say whether the details have changed."""
        seen = self._cursor
        if (trends, spectrum) != (seen.trends, seen.spectrum):
            seen = replace(seen, trends=trends, spectrum=spectrum, changed=-1)
        if (view := await self._ask(seen)) is None:
            return False
        self._cursor = view["cursor"]
        if view["trace"] or view["fresh"]:
            self._channel.emit(
                "trace", {"sensor": seen.sensor, "fresh": view["fresh"], "rows": view["trace"]}
            )
        if "details" in view:
            self.details, self._trends = view["details"], trends
        return "details" in view

    def trend(self, field: str) -> list[tuple[float, float | None]]:
        """The last minutes of one of the fields asked for, as (time, value)."""
        if field not in self._trends:
            return []
        column = 1 + self._trends.index(field)
        return [(row[0], row[column]) for row in self.details["trend"]]

    def current(self, status: Row) -> bool:
        """After a silence, the sensor is live again a moment before its figures are."""
        end_s = self.details["window"].get("end_s")
        return bool(status["live"] and (end_s is None or status["duration_s"] - end_s < STALE_S))
