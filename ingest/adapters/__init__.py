"""The formats of phone apps and sensors: which sensor a message is from, and what samples it holds."""

from contextlib import suppress
from typing import Any

import msgspec

from ingest import topics
from ingest.adapters import mapping, movesense, phone_page, phyphox, polar, sensor_logger, sensorspot
from ingest.adapters.base import Adapter, NoSamples, device, parse
from ingest.adapters.guess import guess
from ingest.errors import InputError
from ingest.packets import Packet, decode, own_packet
from ingest.settings import JsonMapping

ADAPTERS = (
    sensor_logger.ADAPTER,
    phyphox.ADAPTER,
    polar.ADAPTER,
    movesense.ADAPTER,
    sensorspot.ADAPTER,
    phone_page.ADAPTER,
)
TOPICS = tuple(adapter.topic for adapter in ADAPTERS if adapter.topic)
NATIVE, OTHER = "kinelive", "JSON"

_DEVICE_KEYS = ("sensor", "deviceId", "device_id", "device")


def read(payload: bytes, own: JsonMapping | None = None) -> tuple[str, list[Packet]]:
    """A message's format, and each kind of acceleration in it. A mapping never applies to our own packets."""
    if (packet := own_packet(payload)) is not None:
        return NATIVE, [packet]
    message = parse(payload)
    if isinstance(message, dict | list) and not (_is_ours(message) and own is None):
        name, packets = _read_foreign(message, own or JsonMapping())
        if packets:
            return name, packets
    return NATIVE, [decode(payload)]  # which says what is wrong with it


def route(topic: str, payload: bytes, *, strict: bool = False, sensor: str = "") -> list[tuple[str, bytes]]:
    """Each sensor in a message, and what to log for it. `topic` is empty for an HTTP push.

    With `strict`, only what is surely acceleration is accepted. Without, anything on a topic is.
    `sensor` replaces the name that the message gives.
    """
    message: Any = None
    with suppress(InputError):
        message = parse(payload)
    if strict and topic.startswith("kinelive/"):  # a misspelt topic of ours is better shown than guessed at
        return []
    if (adapter := _adapter(message)) is None:
        if strict and guess(message, named_only=True).acc is None and not _decodes(payload):
            return []
        named = (device(message, key) for key in _DEVICE_KEYS if isinstance(message, dict))
        name = sensor or (_named_by(topic) if topic else next(filter(None, named), ""))
        return [(topics.sensor_from(name), payload)] if name else []
    name = device(message, adapter.device_key)
    if topic and (not name or (adapter.named_by_topic and _below(adapter.topic, topic))):
        name = "" if topic == adapter.topic else _named_by(topic)
    name = sensor or name or adapter.name.lower().replace(" ", "-")
    return [
        (
            topics.sensor_from(name[: topics.MAX_SENSOR_CHARS - len(ending)] + ending),
            payload if part is message else msgspec.json.encode(part),
        )
        for ending, part in adapter.split(message).items()
    ]


def _adapter(message: Any) -> Adapter | None:
    return next((each for each in ADAPTERS if isinstance(message, dict) and each.recognises(message)), None)


def _is_ours(message: Any) -> bool:
    whole = isinstance(message, dict) and {"t", "fs", "acc"} <= message.keys()
    return whole and not isinstance(message["t"], list)


def _read_foreign(message: Any, own: JsonMapping) -> tuple[str, list[Packet]]:
    adapter = None if own.acc else _adapter(message)
    name = OTHER if adapter is None else adapter.name
    try:
        packets = _read_unknown(message, own) if adapter is None else adapter.read(message)
    except NoSamples as lack:
        if adapter is None:
            raise InputError("the message holds no samples") from None
        lack.format = name
        raise
    for packet in packets:
        packet.device = "" if adapter is None else device(message, adapter.device_key)
        packet.per_g, packet.clock_hz = (
            mapping.per_g(own.unit) or packet.per_g,
            own.clock_hz or packet.clock_hz,
        )
    return name, packets


def _read_unknown(message: Any, own: JsonMapping) -> list[Packet]:
    """Nothing, if it is more likely a faulty packet of our own."""
    given = {key: value for key, value in msgspec.structs.asdict(own).items() if value is not None}
    found = msgspec.structs.replace(guess(message, own.acc), **given)
    if found.acc is not None:
        return [mapping.read(message, found)]
    if not isinstance(message, dict) or "fs" in message or "acc" in message:
        return []
    keys = ", ".join(key[:20] for key in list(message)[:6]) or "none"
    raise InputError(f"no acceleration was found among the keys ({keys}): name it in the mapping setting")


def _decodes(payload: bytes) -> bool:
    try:
        decode(payload)
    except InputError:
        return False
    return True


def _below(mqtt_filter: str, topic: str) -> str:
    """What the filter's `#` stands for in a topic."""
    root = mqtt_filter.removesuffix("#")
    return topic.removeprefix(root) if root != mqtt_filter and topic.startswith(root) else ""


def _named_by(topic: str) -> str:
    """The end of a long topic is what tells sensors apart."""
    name = next(filter(None, (_below(each, topic) for each in TOPICS)), topic)
    return name.replace("/", "-")[-topics.MAX_SENSOR_CHARS :]
