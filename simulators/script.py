"""What a simulated wearer does, and for how long."""

import re
from dataclasses import dataclass
from typing import Literal, cast, get_args

from ingest.errors import InputError

Activity = Literal["stand", "walk", "run", "lie", "sit", "cycle", "stairs", "potter"]
ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
STEPPING: tuple[Activity, ...] = ("walk", "run", "stairs")

USUAL_KMH: dict[Activity, float] = {"walk": 5.0, "run": 12.0}
RANGE_KMH: dict[Activity, tuple[float, float]] = {"walk": (2.0, 8.0), "run": (6.0, 25.0)}
MIN_BOUT_S, MAX_BOUT_S = 1.0, 1e7

_EXAMPLE = '"stand 10, walk 30 at 5, run 60 at 12" (seconds, then km/h)'
_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))"
_BOUT = re.compile(rf"([a-z]+) {_NUMBER} ?s?(?: at {_NUMBER} ?(?:km/h)?)?")


def check_range(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Raise an `InputError` unless `value` lies from `low` to `high`, which NaN never does."""
    if not low <= value <= high:
        unit = f" {unit}".rstrip()
        raise InputError(f"{what} is {value:.10g}{unit}: it must be {low:.10g} to {high:.10g}{unit}")


@dataclass(frozen=True, init=False)
class Bout:
    """One activity at one speed. In a run, `contact_s` and `step_s` replace the means that speed implies."""

    activity: Activity
    seconds: float
    speed_kmh: float
    contact_s: float | None
    step_s: float | None

    def __init__(
        self,
        activity: Activity,
        seconds: float,
        speed_kmh: float | None = None,
        contact_s: float | None = None,
        step_s: float | None = None,
    ) -> None:
        if activity not in ACTIVITIES:
            others = ", ".join(ACTIVITIES[3:])
            raise InputError(f"unknown activity {activity[:20]!r}: use stand, walk or run, or {others}")
        speed_kmh = USUAL_KMH.get(activity, 0.0) if speed_kmh is None else speed_kmh
        check_range(f"the length of a {activity}", seconds, MIN_BOUT_S, MAX_BOUT_S, "s")
        if activity in RANGE_KMH:
            check_range(f"the speed of a {activity}", speed_kmh, *RANGE_KMH[activity], "km/h")
        elif speed_kmh != 0:
            raise InputError(f"{activity!r} has no speed: leave the speed out, or use walk or run")
        if activity != "run" and (contact_s, step_s) != (None, None):
            raise InputError(f"a {activity} takes no contact or step time: give them for a run only")
        if contact_s is not None:
            check_range("the contact time", contact_s, 0.1, 0.45, "s")
        if step_s is not None:
            check_range("the step time", step_s, 0.22, 0.5, "s")
        vars(self).update(activity=activity, seconds=seconds, speed_kmh=speed_kmh)  # past being frozen
        vars(self).update(contact_s=contact_s, step_s=step_s)


def parse_script(script: str) -> tuple[Bout, ...]:
    """The bouts of a script, or an `InputError`.

    >>> [(bout.activity, bout.seconds, bout.speed_kmh) for bout in parse_script("walk 30, run 60 at 14")]
    [('walk', 30.0, 5.0), ('run', 60.0, 14.0)]
    """
    parts = [" ".join(part.split()) for part in re.split(r"[,;\n]", script.lower()) if part.strip()]
    if not parts:
        raise InputError(f"the script is empty: write it like {_EXAMPLE}")
    return tuple(_parse_bout(part) for part in parts)


def _parse_bout(text: str) -> Bout:
    if not (match := _BOUT.fullmatch(text)):
        raise InputError(f"cannot read {text[:40]!r} in the script: write it like {_EXAMPLE}")
    activity, seconds, speed = match.groups()
    return Bout(cast(Activity, activity), float(seconds), None if speed is None else float(speed))
