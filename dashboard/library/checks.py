"""What an operator should know about the sensors before it is too late to repeat anything."""

from collections.abc import Iterable
from typing import NamedTuple

from recordings.storage.store import Listed
from stream_core.processor import Row
from stream_core.quality.monitor import FLAGS, UNUSABLE

_SAME_START_S, _UNSAVED_S = 0.01, 1.0
_BODY = {"person": "name", "site": "site", "mass_kg": "mass", "height_cm": "height"}


class Check(NamedTuple):
    sensor: str
    person: str | None
    site: str | None
    fault: str | None  # why it gives no figures
    missing: list[str]  # which re-analysis can supply later


class Wearer(NamedTuple):
    """A person, or a sensor that has none."""

    key: str
    name: str
    named: bool
    statuses: list[Row]

    @property
    def sensors(self) -> list[str]:
        return [status["sensor"] for status in self.statuses]

    @property
    def so_far_s(self) -> float:
        return float(max(status["duration_s"] for status in self.statuses))


class Lapses:
    """Counts when a sensor newly fails, as leave to start with one fault does not cover the next."""

    def __init__(self) -> None:
        self.count = 0
        self.faulty: list[str] = []

    def update(self, checks: Iterable[Check]) -> None:
        before, self.faulty = self.faulty, [each.sensor for each in checks if each.fault]
        self.count += not set(self.faulty) <= set(before)


def wearers(statuses: Iterable[Row]) -> list[Wearer]:
    found: dict[str, Wearer] = {}
    for status in statuses:
        person = status["settings"].get("person")
        key = f"person:{person}" if person else f"sensor:{status['sensor']}"
        found.setdefault(key, Wearer(key, person or status["sensor"], bool(person), [])).statuses.append(
            status
        )
    return list(found.values())


def check(status: Row) -> Check:
    settings = status["settings"]
    unusable = next((FLAGS[flag] for flag in status["flags"] if flag in UNUSABLE), None)
    missing = [word for key, word in _BODY.items() if key not in settings]
    fault = unusable if status["live"] else "No data is arriving."
    return Check(status["sensor"], settings.get("person"), settings.get("site"), fault, missing)


def members(recording: Row, statuses: Iterable[Row]) -> list[Check]:
    """Of a recording's sensors, and of those of its people that have not been heard since it began."""
    found = {
        status["sensor"]: check(status)
        for status in statuses
        if status["sensor"] in recording["sensors"] or status["settings"].get("person") in recording["people"]
    }
    unknown = (sensor for sensor in recording["sensors"] if sensor not in found)
    return [*found.values(), *(Check(sensor, None, None, "No data is arriving.", []) for sensor in unknown)]


def saved_part(
    sensor: str, started_at: float | None, recordings: Iterable[Listed]
) -> tuple[float, str | None]:
    """How many seconds of a take a finished recording holds, and that recording's name."""
    holders = (
        (track.duration_s + _UNSAVED_S, listed.about.name)
        for listed in recordings
        for track in listed.tracks
        if track.sensor == sensor and started_at and abs(track.started_at - started_at) < _SAME_START_S
    )
    return max(holders, default=(0.0, None))
