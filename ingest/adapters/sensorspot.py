"""SensorSpot, which sends each sample of each Android sensor as a message."""

from ingest.adapters import mapping
from ingest.adapters.base import Adapter, Document, NoSamples
from ingest.packets import Packet
from ingest.settings import JsonMapping

_TOTAL = ("android.sensor.accelerometer", "android.sensor.accelerometer_uncalibrated")
_FIELDS = JsonMapping(acc=("values.0", "values.1", "values.2"), time="timestamp", unit="m/s2", clock_hz=1e9)


def _read(message: Document) -> list[Packet]:
    if message["type"] not in _TOTAL:
        lacking = "gravity" if "linear" in message["type"] else "acceleration"
        raise NoSamples(f"This stream has no {lacking}: select the plain accelerometer in SensorSpot.")
    packet = mapping.read(message, _FIELDS)
    packet.kind = message["type"]
    return [packet]


ADAPTER = Adapter(
    name="SensorSpot",
    topic="android/sensor",
    recognises=lambda message: str(message.get("type")).startswith("android."),
    read=_read,
    # Location and the rest stay out of the log.
    split=lambda message: {"": message if message["type"] in _TOTAL else {"type": message["type"]}},
)
