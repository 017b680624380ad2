"""What a recording under way is to hold. It is stored beside the journal, so that a restart carries on."""

import os
from pathlib import Path

import msgspec

from recordings.recorder.protocol_runner import ProtocolRunner
from recordings.storage.format import About
from stream_core.segment import Segment

FILE = "order.json"


class Manifest(msgspec.Struct, kw_only=True):
    format: int = 1
    about: About
    sensors: dict[str, int] = {}  # each one's position, after which its entries belong
    people: tuple[str, ...] = ()
    everyone: bool = False
    until: dict[str, int] | None = None  # each sensor's last position, once it is stopped
    runner: ProtocolRunner | None = msgspec.field(default=None, name="conductor")  # its stored key
    sent: int = 0  # messages to the sensors, which are numbered so that none is logged twice

    def admits(self, segment: Segment) -> bool:
        """Whether a sensor that is not yet part of it joins with this take."""
        wanted = self.everyone or segment.person in self.people
        heard = segment.heard_at is not None and segment.heard_at > self.about.started_at
        return wanted and heard and self.until is None and segment.sensor not in self.sensors

    def save(self, folder: Path) -> None:
        partial = folder / f"{FILE}.partial"
        with partial.open("wb") as file:
            file.write(msgspec.json.encode(self))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / FILE)


def load(folder: Path) -> Manifest:
    return msgspec.json.decode((folder / FILE).read_bytes(), type=Manifest)
