"""What one tab shows of an exploration. Its address holds all of it, and so does that of a saved figure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from recordings.explore import charts
from recordings.explore.axis import TimeScale
from recordings.explore.exploration import Exploration
from recordings.explore.sources import PlacedSource

_USUAL_TRACKS = 4
SHORTEST_S, _LONGEST_S = 0.01, 1e8


@dataclass
class ViewChoices:
    signals: list[str] | None = None  # `None` is the usual ones
    hidden: list[str] | None = None  # sources. `None` is all tracks but the first few
    sensor: str | None = None  # the source whose stage table is shown
    elapsed: bool = False  # times count from the first sample, though there is a clock
    span_s: tuple[float, float] | None = None  # `None` is everything

    @classmethod
    def of(cls, argument: Callable[[str], str | None]) -> Self:
        def listed(name: str) -> list[str] | None:
            return None if (text := argument(name)) is None else list(dict.fromkeys(text.split(",")))

        choices = cls(listed("show"), listed("hide"), argument("table"), argument("time") == "elapsed")
        choices.look_at(argument("from"), argument("to"))
        return choices

    def address(self) -> dict[str, str | None]:
        from_s, to_s = (None, None) if self.span_s is None else (f"{t_s:.3f}" for t_s in self.span_s)
        show, hide = (None if keys is None else ",".join(keys) or "-" for keys in (self.signals, self.hidden))
        time = "elapsed" if self.elapsed else None
        return {"show": show, "hide": hide, "table": self.sensor, "time": time, "from": from_s, "to": to_s}

    def look_at(self, from_s: str | float | None, to_s: str | float | None) -> None:
        try:
            start, end = (math.nan if t_s is None else float(t_s) for t_s in (from_s, to_s))
        except ValueError:
            return
        if -_LONGEST_S < start < end < _LONGEST_S:
            self.span_s = start, max(end, start + SHORTEST_S)

    def shown(self, sources: Sequence[PlacedSource]) -> list[PlacedSource]:
        tracks = [source.key for source in sources if source.kind == "track"]
        hidden = tracks[_USUAL_TRACKS:] if self.hidden is None else self.hidden
        return [source for source in sources if source.key not in hidden and not source.problem]

    def chosen(self, shown: Sequence[PlacedSource]) -> list[str]:
        known = charts.available(shown)
        return charts.usual(shown) if self.signals is None else [key for key in self.signals if key in known]

    def charts(self, shown: Sequence[PlacedSource]) -> list[charts.TimeChart]:
        return charts.charts_of(self.chosen(shown), shown)[: charts.MAX_CHARTS]

    def table_source(self, sources: Sequence[PlacedSource]) -> PlacedSource:
        return next((one for one in sources if one.key == self.sensor and one.motion), sources[0])

    def scale(self, exploration: Exploration) -> TimeScale:
        return TimeScale(None if self.elapsed else exploration.cache.start, exploration.duration_s)


def extent_s(exploration: Exploration) -> tuple[float, float]:
    """All sources and stages, and some room to take hold of their ends."""
    parts = [(one.from_s, one.to_s) for one in exploration.sources()]
    parts += [(stage.from_s, stage.to_s) for stage in exploration.edits.stages]
    from_s, to_s = min(part[0] for part in parts), max(part[1] for part in parts)
    room_s = max((to_s - from_s) / 50, SHORTEST_S)
    return round(from_s - room_s, 3), round(to_s + room_s, 3)
