"""Sensors that share a wearer. They have one time axis, and minutes and energy count once, from one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from ingest.settings import ASSUMED, TRUNK, WRISTS
from stream_core.live_view.clock import clock
from stream_core.results import Alert, Details, Status

_BEST_FIRST = (*TRUNK, *WRISTS)  # by how well intensity is known from there
_ENOUGH_OF_LONGEST = 0.8
_VISIT_GAP_S, _SWAP_S = 1800.0, 30.0
ADDING_UP = ("mvpa_min", "kcal", "kcal_net", "steps", "distance_m")
_TIMES = ("t_s", "end_s", "from_s", "to_s")


def mark_leads(statuses: list[Status]) -> None:
    """Give each status a `lead`: the sensor whose totals are its wearer's.

    That is the best site among the sensors which saw most of the time, so a flat battery hands over.
    One that they wore on an earlier visit does not lead.
    """
    people: dict[tuple[str, str], list[Status]] = {}
    for status in statuses:
        person = status["settings"].get("person")
        people.setdefault(("person", person) if person else ("sensor", status["sensor"]), []).append(status)
    for sensors in people.values():
        longest = max(map(_classified_min, present := _of_this_visit(sensors)))
        lead = min((s for s in present if _classified_min(s) >= _ENOUGH_OF_LONGEST * longest), key=_rank)
        for status in sensors:
            status["lead"] = lead["sensor"]


def session_totals(lead: Status, sensors: Sequence[Status]) -> Status:
    """The lead's status, plus what came before an undone hand-over, and what a spare saw in its place."""
    counted, parts = [lead], [cast(Mapping[str, Any], lead.get("earlier", {}))]
    for status in sorted(_of_this_visit(sensors), key=_rank):
        if zero_at(status) is not None and all(_took_turns(status, other) for other in counted):
            counted.append(status)
            parts += [status, status.get("earlier", {})]
    if not any(parts):
        return lead
    own = cast(Mapping[str, Any], lead)
    sums = {key: sum(each.get(key) or 0 for each in (own, *parts)) or own.get(key) for key in ADDING_UP}
    return cast(Status, {**lead, **sums, "target_pct": 100 * (sums["mvpa_min"] or 0.0) / own["target_min"]})


def _took_turns(one: Status, other: Status) -> bool:
    """Whether one had fallen silent when the other began. Tracks of one sensor each start from zero."""
    if one["sensor"].partition("#")[0] == other["sensor"].partition("#")[0] or zero_at(other) is None:
        return False
    first, second = sorted((one, other), key=lambda status: zero_at(status) or 0.0)
    overlap_s = _end_at(first) - (zero_at(second) or 0.0)
    return not first["live"] and overlap_s < min(_SWAP_S, first["duration_s"] / 10)


def _of_this_visit(sensors: Sequence[Status]) -> list[Status]:
    """Without those that had long been silent when the others began."""
    began = [(zero_at(each) or 0.0, each) for each in sensors if "duration_s" in each and zero_at(each)]
    since, seen_until = -math.inf, -math.inf
    for at, status in sorted(began, key=lambda pair: pair[0]):
        since = at if at > seen_until + _VISIT_GAP_S else since
        seen_until = max(seen_until, math.inf if status.get("live") else _end_at(status))
    return [each for each in sensors if not began or (zero_at(each) or math.inf) >= since]


def _end_at(status: Status) -> float:
    return (zero_at(status) or 0.0) + status["duration_s"]


def is_device(status: Status) -> bool:
    """Whether it sends heart rate or the like, and no motion. So it has no results of its own."""
    return bool(status.get("motionless") and status["channels"])


def zero_at(status: Status) -> float | None:
    """The server's time of a sensor's `t_s` = 0. An older recording has only its first packet's arrival."""
    return status.get("zero_at") or status.get("started_at")


def offsets_s(sensors: Sequence[Status]) -> dict[str, float]:
    """What to add to the `t_s` of each of one person's sensors, to count from that person's first sample.

    >>> offsets_s([{"sensor": "hip", "zero_at": 1000.0}, {"sensor": "wrist", "zero_at": 1460.0}])
    {'hip': 0.0, 'wrist': 460.0}
    """
    zeros = {status["sensor"]: zero_at(status) for status in sensors}
    first = min((at for at in map(zero_at, _of_this_visit(sensors)) if at is not None), default=0.0)
    return {name: 0.0 if at is None else round(at - first, 3) for name, at in zeros.items()}


def on_person_axis(details: Details, offset_s: float) -> Details:
    """A sensor's details on its wearer's time axis. The window and the trend stay on its own."""

    def moved(rows: Iterable[Mapping[str, Any]]) -> list[Any]:
        return [{**row, **{k: row[k] + offset_s for k in _TIMES if row.get(k) is not None}} for row in rows]

    return {
        **details,
        "stages": moved(details["stages"]),
        "markers": moved(details["markers"]),
        "spans": moved(details["spans"]),
        "alerts": [_moved_alert(alert, offset_s) for alert in details["alerts"]],
        "ended_alerts": [
            {**each, "end_s": each["end_s"] + offset_s} for each in details.get("ended_alerts", ())
        ],
        "ribbon": [(from_s + offset_s, to_s + offset_s, name) for from_s, to_s, name in details["ribbon"]],
        "mvpa_curve": [(t_s + offset_s, minutes) for t_s, minutes in details["mvpa_curve"]],
    }


def _moved_alert(alert: Alert, offset_s: float) -> Alert:
    """Its `t_s` stays, since a page knows by it whether the alert is new."""
    since_s = alert["since_s"] + offset_s
    message = alert["message"].replace(f"since {clock(alert['since_s'])}", f"since {clock(since_s)}")
    return {**alert, "since_s": since_s, "message": message}


def _classified_min(status: Status) -> float:
    return float(sum(minutes or 0.0 for minutes in status["class_min"].values()))


def _rank(status: Status) -> tuple[bool, bool, int, str]:
    site = status["settings"].get("site", ASSUMED["site"])
    return is_device(status), "site" not in status["settings"], site_order(site), status["sensor"]


def site_order(site: str) -> int:
    """0 for the site from which intensity is known best."""
    return _BEST_FIRST.index(site) if site in _BEST_FIRST else len(_BEST_FIRST)
