"""Coordinates of the sparklines and the timeline."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_core.processor import Row
from stream_core.results import Details

Band = tuple[float | None, float | None]
_LEAST_SHARE = 0.05  # of the level, each way: a steady value must not look wild
_MARGIN = 0.12
_ACTIVITY_COLOURS = {
    "running": 1,
    "walking": 2,
    "standing": 0,
    "sitting": 6,
    "lying": 7,
    "cycling": 3,
    "stairs": 4,
    "other": 8,
}
_TAUGHT_COLOUR = 5


class Spark(NamedTuple):
    """A sparkline in a box of 100 by 100, with y down."""

    path: str
    band: tuple[float, float] | None  # top and height
    low: float
    high: float
    seconds: float


def spark(points: Sequence[Sequence[float | None]], seconds: float, band: Band | None = None) -> Spark | None:
    """The last `seconds` of some (time, value) points. `None` breaks the line."""
    start_s = max((points[-1][0] or 0) - seconds, 0) if points else 0
    points = [point for point in points if (point[0] or 0) >= start_s]
    if not (values := [value for _, value in points if value is not None]):
        return None
    reach = [*values, *(edge for edge in band or () if edge is not None)]
    middle = (min(reach) + max(reach)) / 2
    half = max((max(reach) - middle) * (1 + 2 * _MARGIN), _LEAST_SHARE * abs(middle)) or 1

    def y(value: float) -> float:
        return round(50 - 50 * (value - middle) / half, 1)

    width_s, moves, pen = max((points[-1][0] or 0) - start_s, 1), [], "M"
    for t_s, value in points:
        if t_s is not None and value is not None:
            moves.append(f"{pen}{100 * (t_s - start_s) / width_s:.1f} {y(value)}")
        pen = "M" if value is None else "L"
    top = 0 if band is None or band[1] is None else y(band[1])
    bottom = 100 if band is None or band[0] is None else y(band[0])
    return Spark("".join(moves), band and (top, round(bottom - top, 1)), min(values), max(values), width_s)


class Bar(NamedTuple):
    """A stretch of the timeline."""

    left_pct: float
    width_pct: float
    from_s: float
    text: str


def bars(details: Details, duration_s: float) -> Row:
    """Activities, stages, spans and markers, along all of a person's time. `colour` gives an activity's."""
    whole_s = max(duration_s, 1, *(end_s for _, end_s, _ in details["ribbon"][-1:]))

    def bar(from_s: float, to_s: float, text: str) -> Bar:
        return Bar(round(100 * from_s / whole_s, 2), round(100 * (to_s - from_s) / whole_s, 2), from_s, text)

    return {
        "activities": [
            bar(from_s, to_s, name) for from_s, to_s, name in details["ribbon"] if name is not None
        ],
        "stages": [
            bar(row["t_s"], whole_s if row["end_s"] is None else row["end_s"], row["name"])
            for row in details["stages"]
        ],
        "spans": [bar(t_s, whole_s if end_s is None else end_s, name) for t_s, end_s, name in spans(details)],
        "markers": [bar(row["t_s"], row["t_s"], row["text"]) for row in details["markers"]],
        "colour": lambda activity: _ACTIVITY_COLOURS.get(activity, _TAUGHT_COLOUR),
    }


def spans(details: Details) -> list[tuple[float, float | None, str]]:
    """The start, end and name of each named span. The one that is running comes last, and has no end."""
    named = details["spans"][1:]
    running = named[-1] if named and details["span_running"] else None
    return [(row["t_s"], None if row is running else row["end_s"], row["name"]) for row in named]
