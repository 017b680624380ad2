"""Checks that sensors are ready to record, before it is too late to repeat anything."""

from collections.abc import Iterable
from typing import NamedTuple

from dashboard.pages.common.people import catching_up
from recordings.storage.store import Listed
from stream_core.processor import Row
from stream_core.processors import FLAGS
from stream_core.quality.monitor import UNUSABLE
from stream_core.results import Status

_SAME_START_S, _UNSAVED_S = 0.01, 1.0
_SILENT = "No data is arriving."
_BODY = {"person": "name", "site": "site", "mass_kg": "mass", "height_cm": "height"}


class Readiness(NamedTuple):
    """Whether one sensor gives figures, and which of its settings are missing."""

    sensor: str
    person: str | None
    site: str | None
    fault: str | None  # why it gives no figures, or a channel has stopped
    missing: list[str]  # which re-analysis can supply later
    catching_up: bool = False  # which is no fault: its samples are stored, and its figures will come


class FaultCounter:
    """Counts when a sensor newly fails, since "Start anyway" for one fault does not cover the next."""

    def __init__(self) -> None:
        self.count = 0
        self.faulty: list[str] = []

    def update(self, checks: Iterable[Readiness]) -> None:
        before, self.faulty = self.faulty, [each.sensor for each in checks if each.fault]
        self.count += not set(self.faulty) <= set(before)


def check(status: Status) -> Readiness:
    settings = status["settings"]
    faults = [flag for flag in status["flags"] if flag in UNUSABLE or flag.endswith("_silent")]
    unusable = FLAGS[faults[0]] if faults else None
    missing = [name for key, name in _BODY.items() if key not in settings]
    behind = not status["live"] and catching_up(status)
    fault = unusable if status["live"] or behind else _SILENT
    return Readiness(status["sensor"], settings.get("person"), settings.get("site"), fault, missing, behind)


def members(recording: Row, statuses: Iterable[Status], *, ready: bool) -> list[Readiness]:
    """Of a recording's sensors, and of those of its people that have not been heard since it began.

    Until the server is `ready`, a sensor without a status may only be waiting for its turn.
    """
    found = {
        status["sensor"]: check(status)
        for status in statuses
        if status["sensor"] in recording["sensors"] or status["settings"].get("person") in recording["people"]
    }
    unknown = (sensor for sensor in recording["sensors"] if sensor not in found)
    fault = _SILENT if ready else None
    return [*found.values(), *(Readiness(sensor, None, None, fault, [], not ready) for sensor in unknown)]


def saved_part(
    sensor: str, started_at: float | None, recordings: Iterable[Listed]
) -> tuple[float, str | None]:
    """How many seconds of a segment a finished recording holds, and that recording's name."""
    holders = (
        (track.duration_s + _UNSAVED_S, listed.about.name)
        for listed in recordings
        for track in listed.tracks
        if track.sensor == sensor and started_at and abs(track.started_at - started_at) < _SAME_START_S
    )
    return max(holders, default=(0.0, None))
