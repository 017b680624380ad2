"""The server's message that joins devices with names of their own, such as a chest strap, to a sensor."""

from collections.abc import Iterable
from typing import Self

import msgspec

from ingest.entry import Entry
from ingest.topics import MAX_SENSOR_CHARS

_MOST_CHANNELS = 48


class Joined(msgspec.Struct, frozen=True):
    """From this message on, a sensor's entries include what each device sends on a channel.

    >>> Joined.to("hip", [("strap", "heart"), ("hip", "gas"), ("strap", "heart")]).channels
    (('strap', 'heart'),)
    """

    channels: tuple[tuple[str, str], ...] = ()
    format: int = 1

    @classmethod
    def to(cls, sensor: str, channels: Iterable[tuple[str, str]]) -> Self:
        """Without what the log could not be asked for: the sensor itself, a repeat, or an unusable name."""
        usable = {
            (device, channel)
            for device, channel in channels
            if device != sensor and "/" not in device and len(device) <= MAX_SENSOR_CHARS
            if channel.isidentifier() and channel.isascii() and len(channel) <= MAX_SENSOR_CHARS
        }
        return cls(tuple(sorted(usable))[:_MOST_CHANNELS])

    @classmethod
    def of(cls, entry: Entry) -> Self:
        """A message that cannot be read joins nothing."""
        try:
            return cls.to(entry.sensor, msgspec.json.decode(entry.payload, type=cls).channels)
        except (ValueError, msgspec.DecodeError, RecursionError):
            return cls()
