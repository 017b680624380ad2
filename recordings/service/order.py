"""What a recording under way is to hold. It is stored beside the journal, so that a restart carries on."""

import os
from pathlib import Path

import msgspec

from recordings.conductor import Conductor
from recordings.format import About
from stream_core.takes import Take

FILE = "order.json"


class Order(msgspec.Struct, kw_only=True):
    format: int = 1
    about: About
    sensors: dict[str, int] = {}  # each one's position, after which its entries belong
    people: tuple[str, ...] = ()
    everyone: bool = False
    until: dict[str, int] | None = None  # each sensor's last position, once it is stopped
    conductor: Conductor | None = None
    sent: int = 0  # messages to the sensors, which are numbered so that none is logged twice

    def admits(self, take: Take) -> bool:
        """Whether a sensor that is not yet part of it joins with this take."""
        wanted = self.everyone or take.person in self.people
        heard = take.heard_at is not None and take.heard_at > self.about.started_at
        return wanted and heard and self.until is None and take.sensor not in self.sensors

    def save(self, folder: Path) -> None:
        partial = folder / f"{FILE}.partial"
        with partial.open("wb") as file:
            file.write(msgspec.json.encode(self))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / FILE)


def load(folder: Path) -> Order:
    return msgspec.json.decode((folder / FILE).read_bytes(), type=Order)
