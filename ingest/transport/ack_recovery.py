"""Closes the gap between the embedded broker's PUBACK and the log.

nats-server acknowledges a QoS 1 message once its own MQTT stream has it, when it may still be queued for
the log. A kill would lose it. But that stream keeps whatever a consumer has yet to read, so idle consumers
hold the last seconds there, and before the port opens again, what the log lacks is copied over.
"""

import time
import zlib
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import aclosing

from nats.aio.client import Client
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from ingest.transport import log, pull

HOLD_S = 2.0  # longer than any message waits for the log

_STREAM, _PREFIX = "$MQTT_msgs", "$MQTT.msgs."
_INPUT = f"{_PREFIX}kinelive.in.*.*"
_HOLDER = "kinelive-hold-"
_NO_SUCH_POSITION = 1 << 62


async def write_failure(client: Client) -> str | None:
    """Why a stream has stopped storing. One failed write does that for good, and only a change shows it."""
    jetstream = log.jetstream(client)
    for stream in await jetstream.streams_info():
        assert stream.config.name is not None
        try:
            await jetstream.delete_msg(stream.config.name, _NO_SUCH_POSITION)
        except APIError as error:
            if stream.config.name in (error.description or ""):  # in the path of the file
                return error.description
    return None


async def hold(client: Client) -> None:
    """Hold what comes from now on, and let go of what came before the last call."""
    jetstream, older = log.jetstream(client), await _holders(client)
    config = api.ConsumerConfig(
        durable_name=f"{_HOLDER}{time.time_ns()}", deliver_policy=api.DeliverPolicy.NEW, filter_subject=_INPUT
    )
    await jetstream.add_consumer(_STREAM, config)
    for holder in older[:-1]:
        await jetstream.delete_consumer(_STREAM, holder)


async def recover(client: Client) -> int:
    """Give how many messages had to be copied. No MQTT client may be connected. It can itself be killed."""
    try:
        holders = await _holders(client)
    except NotFoundError:
        stream = api.StreamConfig(
            name=_STREAM, subjects=[f"{_PREFIX}>"], retention=api.RetentionPolicy.INTEREST
        )
        await log.jetstream(client).add_stream(stream)
        return 0
    copied = await _copy_missing(client, int(holders[0].removeprefix(_HOLDER)) / 1e9) if holders else 0
    for holder in holders:
        await log.jetstream(client).delete_consumer(_STREAM, holder)
    return copied


async def _copy_missing(client: Client, since: float) -> int:
    logged = Counter([_mark(stored) async for stored in _since(client, log.STREAM, "log.>", since - HOLD_S)])
    copied = 0
    async for stored in _since(client, _STREAM, _INPUT, since):
        logged[mark := _mark(stored)] -= 1
        if logged[mark] < 0:
            await client.jetstream().publish(stored.subject.removeprefix(_PREFIX), stored.data)
            copied += 1
    return copied


async def _holders(client: Client) -> list[str]:
    """Oldest first."""
    names: list[str] = []
    while page := await log.jetstream(client).consumers_info(_STREAM, len(names)):
        names += [consumer.name for consumer in page]
    return sorted(name for name in names if name.startswith(_HOLDER))


async def _since(
    client: Client, stream: str, subject: str, since: float
) -> AsyncIterator[pull.StoredMessage]:
    """The messages after a time, up to the one that is the last now."""
    try:
        last = (await log.jetstream(client).get_last_msg(stream, subject)).seq or 0
    except NotFoundError:
        return
    if last > (after := await pull.position_at(client, stream, since)):
        async with aclosing(pull.read(client, stream, subject, after)) as messages:
            async for stored in messages:
                yield stored
                if stored.position >= last:
                    return


def _mark(stored: pull.StoredMessage) -> tuple[object, ...]:
    """Sensor, kind and content."""
    return (*stored.subject.split(".")[-2:], zlib.crc32(stored.data))
