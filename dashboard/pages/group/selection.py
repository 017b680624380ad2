"""Which people Group shows, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass

from dashboard.pages.common.names import is_found
from dashboard.pages.common.people import Person
from stream_core.energy.cut_points import CLASSES
from stream_core.results import Status


def shown_status(person: Person) -> Status:
    """The one that their tile gives the present from."""
    return person.lead if person.lead["live"] else person.best


def _most_minutes(person: Person) -> tuple[float, ...]:
    minutes = person.totals["mvpa_min"]
    return (minutes is None, -(minutes or 0.0))


def _hardest(person: Person) -> tuple[float, ...]:
    """By class alone, so that tiles do not change places with every second."""
    status = shown_status(person)
    intensity = status["latest"]["intensity"] if status["live"] else None
    return (-CLASSES.index(intensity) if intensity else 1, not status["live"])


def _worst_connection(person: Person) -> tuple[float, ...]:
    lost_pct = max(status["intake"].get("lost_pct") or 0.0 for status in person.sensors)
    return (person.best["live"], all(status["live"] for status in person.sensors), -round(lost_pct))


ORDERS: dict[str, tuple[str, Callable[[Person], tuple[float, ...]]]] = {
    "name": ("By name", lambda _: ()),
    "minutes": ("By minutes", _most_minutes),
    "intensity": ("By intensity", _hardest),
    "connection": ("By connection", _worst_connection),
}
STATES = {"": "Live or silent", "live": "Live only", "silent": "Silent only"}


@dataclass
class TileSelection:
    """As the address has it. A value that is unknown there counts as none."""

    sort: str = ""
    find: str = ""
    show: str = ""
    below: str = ""

    def of(self, people: list[Person]) -> list[Person]:
        """`people` come by name, which settles ties."""
        return sorted(filter(self._admits, people), key=ORDERS.get(self.sort, ORDERS["name"])[1])

    def _admits(self, person: Person) -> bool:
        live = [status["live"] for status in person.sensors]
        return (
            {"live": any(live), "silent": not all(live)}.get(self.show, True)
            and not (self.below and (person.totals["target_pct"] or 0) >= 100)
            and is_found(" ".join([person.name, *person.names]), self.find)
        )
