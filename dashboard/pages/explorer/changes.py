"""Turns what a viewer dragged or typed into new edits."""

import math

from dashboard.pages.common import units
from ingest.errors import InputError
from ingest.files.readings import offset_s
from recordings.explore.axis import TimeScale
from recordings.explore.edits import Edits
from recordings.explore.exploration import Exploration
from stream_core.processor import Row

_NUMBERS = {"grade_pct": None, "trim_start_s": 0.0, "trim_end_s": 0.0}  # and what an empty field means


def changed(exploration: Exploration, change: Row, scale: TimeScale) -> Edits:
    """`change["do"]` names it. Times come as numbers from a drag, and as text from a field."""
    edits = exploration.edits

    def time_s(name: str, near_s: float) -> float:
        return scale.parse(given, near_s) if isinstance(given := change[name], str) else offset_s(given)

    match change.get("do"):
        case "add":
            from_s = time_s("from", exploration.duration_s / 2)
            return edits.with_new_stage(from_s, time_s("to", from_s), change.get("name", ""))
        case "place":
            stage = edits.stage(change["id"])
            from_s = time_s("from", stage.from_s) if "from" in change else stage.from_s
            return edits.with_times(
                stage.id, from_s, time_s("to", stage.to_s) if "to" in change else stage.to_s
            )
        case "set":
            return edits.with_key(change["id"], change["key"], _value(change["key"], change["value"]))
        case "delete":
            return edits.without_stage(change["id"])
        case "slide" if edits.stages:
            return edits.slid(time_s("from", edits.stages[0].from_s) - edits.stages[0].from_s)
        case "offset" if any(source.key == change["id"] for source in exploration.sources()[1:]):
            return edits.with_offset(change["id"], offset_s(change["value"]))
        case "remove":
            return edits.without_source(change["id"])
        case "revert":
            return exploration.original
    raise InputError("that has been removed meanwhile")


def _value(key: str, text: str) -> str | float | None:
    if key == "name":
        return text
    if key == "speed_kmh":
        return units.chosen().kmh(text) if text.strip() else None
    try:
        if text.strip() and not math.isfinite(number := float(text.replace(",", ".").replace("−", "-"))):
            raise ValueError
        return number if text.strip() else _NUMBERS[key]
    except ValueError:
        raise InputError(f"“{text[:30]}” is not a number") from None
