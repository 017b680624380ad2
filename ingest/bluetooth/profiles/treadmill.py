"""Treadmill Data of the Fitness Machine Service (FTMS). It names no `COMMANDS`, so it is only read."""

import math

from ingest.bluetooth.profiles.base import Advertisement, FrameReader, Profile, Values, assigned
from ingest.channels import TREADMILL

_MORE_DATA = 1  # the one flag that is inverted: the speed is there when it is clear
# The field of each flag from bit 0 up, and its bytes. A pace takes 1 or 2, by edition of the specification.
_FIELDS = (
    ("speed", 2),
    ("average speed", 2),
    ("distance", 3),
    ("inclination", 4),
    ("elevation gain", 4),
    ("pace", 1),
    ("average pace", 1),
    ("energy", 5),
    ("heart rate", 1),
    ("metabolic equivalent", 1),
    ("elapsed time", 2),
    ("remaining time", 2),
    ("force and power", 4),
)
_NO_SPEED, _NO_SLOPE = 0xFFFF, 0x7FFF  # "data not available"
_SMALLEST_MTU_BYTES = 20  # a longer record that is not split is cut here, well after speed and inclination


class TreadmillProfile(Profile):
    """Speed and grade. A record can be split over several frames, of which the last has the speed."""

    KEY, LABEL, CHANNEL = "treadmill", "treadmill", TREADMILL
    SERVICE, DATA = assigned(0x1826), assigned(0x2ACD)

    def __init__(self) -> None:
        self._record: Values = {}

    @classmethod
    def is_offered(cls, advertisement: Advertisement) -> bool:
        """Bicycles and rowers have the same service. Some machines swap the two bytes of their type."""
        if len(kind := advertisement.service_data.get(cls.SERVICE, b"")[1:3]) == 2 and any(kind):
            return bool((kind[0] | kind[1]) & 1)
        return super().is_offered(advertisement)

    def decode(self, frame: bytes) -> Values | None:
        record, self._record = self._record, {}  # a bad frame ends its record
        reader = FrameReader(frame)
        present, fields = reader.number(2, "flags") ^ _MORE_DATA, {}
        for bit, (name, size) in enumerate(_FIELDS):
            if present >> bit & 1:
                if size > reader.left and len(frame) == _SMALLEST_MTU_BYTES:
                    break
                fields[name] = FrameReader(reader.take(size, name))
        if "inclination" in fields:
            grade, angle = (fields["inclination"].number(2, "inclination", signed=True) for _ in range(2))
            if grade != _NO_SLOPE:
                record["grade_pct"] = grade / 10
            elif abs(angle) < 900:  # in tenths of a degree
                record["grade_pct"] = round(100 * math.tan(math.radians(angle / 10)), 2)
        if "speed" not in fields:
            self._record = record
            return None
        if (speed := fields["speed"].number(2, "speed")) != _NO_SPEED:
            record["speed_kmh"] = speed / 100
        return record or None
