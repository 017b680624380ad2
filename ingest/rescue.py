"""Closes the gap between the embedded broker's PUBACK and the log.

nats-server acknowledges a QoS 1 message once its own MQTT stream has it, when it may still be queued for
the log. A kill would lose it. But that stream keeps whatever a consumer has yet to read, so idle consumers
hold the last seconds there, and before the port opens again, what the log lacks is copied over.
"""

import time
import zlib
from collections import Counter
from contextlib import aclosing, suppress

from nats.aio.client import Client
from nats.js import api
from nats.js.errors import NotFoundError

from ingest import log, pull

HOLD_S = 2.0  # longer than any message waits for the log

_STREAM, _PREFIX = "$MQTT_msgs", "$MQTT.msgs."
_INPUT = f"{_PREFIX}kinelive.in.*.*"
_HOLDER = "kinelive-hold-"


async def hold(client: Client) -> None:
    """Hold what comes from now on, and let go of what came before the last call."""
    jetstream, name = log.jetstream(client), f"{_HOLDER}{time.time_ns()}"
    older = await _holders(client)
    config = api.ConsumerConfig(
        durable_name=name, deliver_policy=api.DeliverPolicy.NEW, filter_subject=_INPUT
    )
    await jetstream.add_consumer(_STREAM, config)
    for holder in older[:-1]:
        await jetstream.delete_consumer(_STREAM, holder)


async def rescue(client: Client) -> int:
    """Give how many messages had to be copied. No MQTT client may be connected."""
    try:
        holders = await _holders(client)
    except NotFoundError:
        stream = api.StreamConfig(
            name=_STREAM, subjects=[f"{_PREFIX}>"], retention=api.RetentionPolicy.INTEREST
        )
        await log.jetstream(client).add_stream(stream)
        return 0
    last = await _last(client, log.STREAM, "log.>")
    since = 0.0 if last is None or last.time is None else last.time.timestamp() - HOLD_S
    held = await _since(client, _STREAM, _INPUT, since) if holders else []
    before = await _since(client, log.STREAM, "log.>", since - HOLD_S) if held else []
    logged, copied = Counter(map(_mark, before)), 0
    for stored in held:
        logged[mark := _mark(stored)] -= 1
        if logged[mark] < 0:
            await client.jetstream().publish(stored.subject.removeprefix(_PREFIX), stored.data)
            copied += 1
    for holder in holders:
        await log.jetstream(client).delete_consumer(_STREAM, holder)
    return copied


async def _holders(client: Client) -> list[str]:
    """Oldest first."""
    names: list[str] = []
    while page := await log.jetstream(client).consumers_info(_STREAM, len(names)):
        names += [consumer.name for consumer in page]
    return sorted(name for name in names if name.startswith(_HOLDER))


async def _last(client: Client, stream: str, subject: str) -> api.RawStreamMsg | None:
    with suppress(NotFoundError):
        return await client.jetstream().get_last_msg(stream, subject)
    return None


async def _since(client: Client, stream: str, subject: str, since: float) -> list[pull.Stored]:
    found: list[pull.Stored] = []
    last, after = await _last(client, stream, subject), await pull.position_at(client, stream, since)
    if last is not None and last.seq is not None and last.seq > after:
        async with aclosing(pull.read(client, stream, subject, after)) as messages:
            async for stored in messages:
                found.append(stored)
                if stored.position >= last.seq:
                    break
    return found


def _mark(stored: pull.Stored) -> tuple[object, ...]:
    """Sensor, kind and content."""
    return (*stored.subject.split(".")[-2:], zlib.crc32(stored.data))
