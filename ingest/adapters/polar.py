"""Polar H10 and Verity Sense, through the Polar Recorder app."""

from ingest.adapters import mapping
from ingest.adapters.base import Adapter, Document, NoSamples
from ingest.packets import Packet
from ingest.settings import JsonMapping

_ACC = JsonMapping(acc="data", time="data.timeStamp", unit="mg", clock_hz=1e9)


def _read(message: Document) -> list[Packet]:
    if message["dataType"] != "ACC":
        raise NoSamples("This stream has no acceleration: choose ACC for this device in Polar Recorder.")
    return [mapping.read(message, _ACC)]


ADAPTER = Adapter(
    name="Polar Recorder",
    topic="polar_recorder/#",
    recognises=lambda message: (
        {"dataType", "deviceId", "data"} <= message.keys()
        and ("phoneTimestamp" in message or "recordingName" in message)
    ),
    read=_read,
    device_key="deviceId",
    named_by_topic=False,
    # Heart data stays out of the log.
    split=lambda message: {"": message if message["dataType"] == "ACC" else message | {"data": []}},
)
