"""Tells the Bluetooth role which sensors give one person's speed, so that a pod gives way to a treadmill."""

import time

from nats.aio.client import Client

from ingest.channels import TREADMILL
from stream_core.worker import queries

_FRESH_S = 15.0  # as long as a treadmill's value holds


async def rivals(client: Client) -> dict[str, set[str]] | None:
    """For each sensor with a person, that person's sensors which are sending a speed."""
    try:
        if not (status := await queries.status(client))["ready"]:
            return None
    except queries.Unavailable:
        return None
    by_person: dict[str, set[str]] = {}
    found = {}
    for row in status["sensors"]:
        if person := row["settings"].get("person"):
            found[row["sensor"]] = senders = by_person.setdefault(person, set())
            heard = row["channels"].get(TREADMILL.name, {})
            if "speed_kmh" in heard and time.time() - heard["heard_at"] < _FRESH_S:
                senders.add(row["sensor"])
    return found
