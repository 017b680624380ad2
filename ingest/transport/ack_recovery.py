"""Recovers messages that the embedded broker acknowledged but had not yet written to the log.

nats-server acknowledges a QoS 1 message once its own MQTT stream has it, when it may still be queued for
the log, and a kill would lose it. That stream keeps whatever a consumer has yet to read, so idle consumers
make it a backup of the last seconds. Before the port opens again, what the log lacks is copied from there.

The stream is internal to nats-server: `tests/ingest/test_assumptions.py` checks what this relies on.
"""

import time
import zlib
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import aclosing

from nats.aio.client import Client
from nats.js.errors import APIError, NotFoundError

from ingest.transport import log, pull

BACKUP_S = 2.0  # longer than any message waits for the log

_STREAM, _PREFIX = "$MQTT_msgs", "$MQTT.msgs."
_INPUT = f"{_PREFIX}kinelive.in.*.*"
_CONSUMER = "kinelive-hold-"  # followed by the time at which it was made
_NO_SUCH_POSITION = 1 << 62


async def write_failure(client: Client) -> str | None:
    """Why a stream has stopped storing, if one has. It says so only when asked to change something."""
    jetstream = log.jetstream(client)
    for stream in await jetstream.streams_info():
        assert stream.config.name is not None
        try:
            await jetstream.delete_msg(stream.config.name, _NO_SUCH_POSITION)
        except APIError as error:
            if stream.config.name in (error.description or ""):  # in the path of the file
                return error.description
    return None


async def rotate_backup(client: Client) -> None:
    """Back up what comes from now on, and release what came before the previous call."""
    jetstream, older = log.jetstream(client), await _consumers(client)
    await jetstream.add_consumer(
        _STREAM, durable_name=f"{_CONSUMER}{time.time_ns()}", deliver_policy="new", filter_subject=_INPUT
    )
    for name in older[:-1]:
        await jetstream.delete_consumer(_STREAM, name)


async def recover(client: Client) -> int:
    """Copy what the log lacks, and return how many. Safe to interrupt. No MQTT client may be connected."""
    jetstream = log.jetstream(client)
    try:
        names = await _consumers(client)
    except NotFoundError:
        await jetstream.add_stream(name=_STREAM, subjects=[f"{_PREFIX}>"], retention="interest")
        return 0
    copied = await _copy_missing(client, int(names[0].removeprefix(_CONSUMER)) / 1e9) if names else 0
    for name in names:
        await jetstream.delete_consumer(_STREAM, name)
    return copied


async def _copy_missing(client: Client, since: float) -> int:
    in_log = _since(client, log.STREAM, "log.>", since - BACKUP_S)
    logged, copied = Counter([_identity(stored) async for stored in in_log]), 0
    async for stored in _since(client, _STREAM, _INPUT, since):
        logged[identity := _identity(stored)] -= 1
        if logged[identity] < 0:
            await client.jetstream().publish(stored.subject.removeprefix(_PREFIX), stored.data)
            copied += 1
    return copied


async def _consumers(client: Client) -> list[str]:
    """The names of the idle consumers, oldest first."""
    names: list[str] = []
    while page := await log.jetstream(client).consumers_info(_STREAM, len(names)):
        names += [consumer.name for consumer in page]
    return sorted(name for name in names if name.startswith(_CONSUMER))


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


def _identity(stored: pull.StoredMessage) -> tuple[object, ...]:
    """Sensor, kind and checksum, which are the same in both streams."""
    return (*stored.subject.split(".")[-2:], zlib.crc32(stored.data))
