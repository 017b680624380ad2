"""Two people who give the same name become one. This spots that, and tells them apart."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from dashboard.pages.common.people import Person
from dashboard.pages.views import dismissals
from dashboard.server_client import ServerClient
from ingest.errors import InputError
from stream_core.results import Status

_HAND_OVER_S = 15.0  # for which a second press, in any tab, adds nobody


class Namesake(NamedTuple):
    """Two live sensors of one person that may well be on two bodies. `later` was the second to start."""

    id: str
    person: Person
    first: Status
    later: Status


def find(people: Iterable[Person], dismissed: Iterable[str] = ()) -> list[Namesake]:
    """At most one for each person: two sensors at one site, or of which one has none."""
    found, dismissed = [], set(dismissed)
    for person in people:
        live = [status for status in person.sensors if status["live"]]
        for later, first in combinations(sorted(live, key=_start, reverse=True), 2):
            sites = {first["settings"].get("site"), later["settings"].get("site")}
            notice = dismissals.notice_id(later, "namesake", first["sensor"])
            if (len(sites) == 1 or None in sites) and notice not in dismissed:
                found.append(Namesake(notice, person, first, later))
                break
    return found


async def separate(server: ServerClient, namesakes: list[Namesake], notice: str) -> str:
    """Add a person, and hand them the later sensor."""
    pair = next((each for each in namesakes if each.id == notice), None)
    if pair is None or not await dismissals.add(server, f"{notice} separated", _HAND_OVER_S):
        raise InputError("those sensors have just changed, so nobody was added")
    added = await (await server.roster()).add(pair.person.name)
    await server.send(pair.later["sensor"], "wearer", {"person": added.name})
    return (
        f"the sensor {pair.later['sensor']} now belongs to {added.name}, and starts from zero. "
        "Check the body data of both"
    )


def _start(status: Status) -> tuple[float, str]:
    return status["started_at"] or 0.0, status["sensor"]
