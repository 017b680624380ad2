"""Sensors that share a wearer. Minutes and energy count once, from one of them."""

from ingest.settings import ASSUMED, TRUNK, WRISTS
from stream_core.results import Status

_BEST_FIRST = (*TRUNK, *WRISTS)  # by how well intensity is known from there
_ENOUGH_OF_LONGEST = 0.8


def mark_leads(statuses: list[Status]) -> None:
    """Give each status a `lead`: the sensor whose totals are its wearer's.

    That is the best site among the sensors which saw most of the time, so a flat battery hands over.
    """
    people: dict[tuple[str, str], list[Status]] = {}
    for status in statuses:
        person = status["settings"].get("person")
        people.setdefault(("person", person) if person else ("sensor", status["sensor"]), []).append(status)
    for sensors in people.values():
        longest = max(map(_classified_min, sensors))
        lead = min((s for s in sensors if _classified_min(s) >= _ENOUGH_OF_LONGEST * longest), key=_rank)
        for status in sensors:
            status["lead"] = lead["sensor"]


def _classified_min(status: Status) -> float:
    return float(sum(minutes or 0.0 for minutes in status["class_min"].values()))


def _rank(status: Status) -> tuple[bool, int, str]:
    site = status["settings"].get("site", ASSUMED["site"])
    order = _BEST_FIRST.index(site) if site in _BEST_FIRST else len(_BEST_FIRST)
    return "site" not in status["settings"], order, status["sensor"]
