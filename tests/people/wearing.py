"""Sensors that are told who wears them, through a real server."""

from functools import cache

from stream_core.worker.roster import Roster
from tests.servers import answer, until
from tests.signals import simulated

ANNA = {"mass_kg": 55, "height_cm": 162, "age_y": 24, "sex": "f"}
BEN = {"mass_kg": 88, "height_cm": 190, "age_y": 41, "sex": "m"}


@cache
def running(seconds):
    return simulated(f"run {seconds}", "lumbar")


def run(device, sensor, seconds, t0=0.0):
    device.stream(sensor, running(seconds), t0=t0, size=500)


def on_roster(server, change=None):
    """Everybody by name, after any `await change(roster)`."""

    async def read(client):
        await (roster := Roster(client)).refresh()
        if change is not None:
            await change(roster)
        return {person.name: person for person in roster.people}

    return answer(server, read)


def settled(server, sensor, **settings):
    """The sensor's status, once it has those settings."""

    def reached():
        status = server.sensors().get(sensor, {"settings": None})
        has = status["settings"] is not None and all(
            status["settings"].get(k) == v for k, v in settings.items()
        )
        return has and status

    return until(reached)
