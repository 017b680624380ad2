"""Groups sensors' statuses by the person who wears them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from dashboard.pages.common.names import counting_order
from dashboard.pages.common.render import templates
from ingest.settings import TRUNK
from stream_core.live_view import people
from stream_core.live_view.display import STALE_S
from stream_core.live_view.fusion import FusedLabel, SensorLabel, fuse
from stream_core.results import Status

BEHIND_S = 1.5  # of lag, from which results are said to be catching up


@dataclass(frozen=True)
class Person:
    """The sensors of one person, or one sensor whose wearer has no name."""

    sensors: list[Status]
    devices: tuple[str, ...] = ()  # such as a chest strap, whose values show in those sensors' results
    counted: Status | None = None  # totals to show in place of the live ones

    @property
    def lead(self) -> Status:
        """The sensor that their minutes and energy count from."""
        return next(status for status in self.sensors if status["sensor"] == status["lead"])

    @cached_property
    def totals(self) -> Status:
        """The lead's status, with what belongs to the same session from before it started."""
        return self.counted or people.session_totals(self.lead, self.sensors)

    def with_minutes(self, mvpa_min: float | None) -> "Person":
        """With those of another stretch of time, against the same target."""
        target_pct = 100 * (mvpa_min or 0.0) / self.totals["target_min"]
        return replace(self, counted=self.totals | {"mvpa_min": mvpa_min, "target_pct": target_pct})

    @property
    def best(self) -> Status:
        """The sensor that tells most about them just now."""
        return min(self.sensors, key=rank)

    @property
    def name(self) -> str:
        return str(self.lead["settings"].get("person") or self.lead["sensor"])

    @property
    def named(self) -> bool:
        return bool(self.lead["settings"].get("person"))

    @property
    def id(self) -> str | None:
        """On the roster."""
        return self.lead.get("person_id")

    @property
    def key(self) -> str:
        return f"{'person' if self.named else 'sensor'}:{self.name}"

    @property
    def names(self) -> list[str]:
        return [status["sensor"] for status in self.sensors]

    @cached_property
    def activity(self) -> FusedLabel | None:
        """What their live sensors say together, if several have a say."""
        latest = ((status, status["latest"]) for status in self.sensors if status["live"])
        labels = [
            SensorLabel(
                status["settings"].get("site"),
                row["activity"],
                row.get("activity_confidence"),
                status["flags"],
            )
            for status, row in latest
            if row["activity"]
        ]
        return fuse(labels) if len(labels) > 1 else None

    @cached_property
    def offsets_s(self) -> dict[str, float]:
        """From each sensor's time to theirs."""
        return people.offsets_s(self.sensors)

    @property
    def duration_s(self) -> float:
        """From their first sample to their latest."""
        return max(self.offsets_s[status["sensor"]] + status["duration_s"] for status in self.sensors)


def people_of(sensors: Iterable[Status]) -> list[Person]:
    by_lead: dict[str, list[Status]] = {}
    for status in sensors:
        by_lead.setdefault(status["lead"], []).append(status)
    return sorted(map(_person, by_lead.values()), key=lambda person: counting_order(person.name))


def _person(statuses: list[Status]) -> Person:
    devices = tuple(
        each["sensor"] for each in statuses if people.is_device(each) and each["sensor"] != each["lead"]
    )
    return Person([status for status in statuses if status["sensor"] not in devices], devices)


def on_trunk(status: Status) -> bool:
    return status["settings"].get("site") in TRUNK


def rank(status: Status) -> tuple[bool, ...]:
    return (
        not status["live"],
        people.is_device(status),
        not on_trunk(status),
        status["sensor"] != status["lead"],
    )


def catching_up(status: Status) -> bool:
    """Whether its messages are stored, and wait for the worker or for missing ones."""
    behind = bool(status.get("behind")) and not 0 < status["lag_s"] < BEHIND_S  # 0 until the first is done
    return behind or is_back(status)


def is_back(status: Status) -> bool:
    """Whether it is sending after a dropout, while its samples wait up to 10 s for those that were missed."""
    held_s = status.get("held_s") or 0.0
    return held_s > 0 and not status["live"] and (status["silent_s"] or 0.0) - held_s < STALE_S


templates.tests |= {"catching_up": catching_up, "back": is_back, "device": people.is_device}
