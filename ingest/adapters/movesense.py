"""Movesense notifications and logs, however a gateway wraps them."""

from typing import Any

from ingest.adapters import mapping
from ingest.adapters.base import Adapter, Document
from ingest.packets import Packet
from ingest.settings import JsonMapping

_WRAPPERS = ("Body", "acc", "Meas", "Acc", "IMU6", "IMU6m", "IMU9")
_FIELDS = JsonMapping(
    acc="ArrayAcc", gyr="ArrayGyro", time="Timestamp", unit="m/s2", gyr_unit="deg/s", clock_hz=1e3
)


def _body(message: Any) -> Any:
    """The notification, or the list of them, that holds acceleration."""
    first = message[0] if isinstance(message, list) and message else message
    if not isinstance(first, dict):
        return None
    if "ArrayAcc" in first:
        return message
    return next(filter(None, (_body(mapping.pluck(message, key)) for key in _WRAPPERS if key in first)), None)


def _read(message: Document) -> list[Packet]:
    return [mapping.read(_body(message), _FIELDS)]


ADAPTER = Adapter(
    name="Movesense", topic="movesense/#", recognises=lambda message: _body(message) is not None, read=_read
)
