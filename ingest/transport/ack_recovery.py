"""Recovers messages that the embedded broker acknowledged but had not yet written to the log.

nats-server acknowledges a QoS 1 message once its own MQTT stream has it, when it may still be queued for
the log, and a kill would lose it. That stream keeps whatever a consumer has yet to read, so idle consumers
make it a backup of the last seconds. Before the port opens again, what the log lacks is copied from there.

The stream is internal to nats-server: `tests/ingest/test_assumptions.py` checks what this relies on.
"""

import asyncio
import time
import zlib
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, suppress

from nats.aio.client import Client
from nats.js.api import ConsumerInfo
from nats.js.errors import APIError, NotFoundError

from ingest import adapters, topics
from ingest.packets import MAX_PACKET_BYTES
from ingest.transport import log, pull, router

BACKUP_S = 2.0  # longer than any message waits for the log

_STREAM, _PREFIX = "$MQTT_msgs", "$MQTT.msgs."
_INPUT = "kinelive.in.*.*"
_CONSUMER = "kinelive-hold-"  # followed by a rising number
_LOG_NOW, _LOG_BEFORE = "log_now", "log_before"  # positions, since the clock can be set
_NO_SUCH_POSITION = 1 << 62


async def write_failure(client: Client) -> str | None:
    """Why a stream has stopped storing, if one has. It says so only when asked to change something."""
    jetstream = log.jetstream(client)
    streams = await jetstream.streams_info()
    if not any(stream.config.name == log.STREAM for stream in streams):
        return "the broker has lost it"
    for stream in streams:
        assert stream.config.name is not None
        try:
            await jetstream.delete_msg(stream.config.name, _NO_SUCH_POSITION)
        except APIError as error:
            if stream.config.name in (error.description or ""):  # in the path of the file
                return error.description
    return None


async def create(client: Client) -> None:
    """Make the broker's MQTT stream, which it would only do when the first client connects."""
    try:
        await log.jetstream(client).stream_info(_STREAM)
    except NotFoundError:
        await log.jetstream(client).add_stream(name=_STREAM, subjects=[f"{_PREFIX}>"], retention="interest")


async def rotate_backup(client: Client, inbox: Sequence[str] = ()) -> None:
    """Back up all input from now on, `inbox` subjects too. Release what came before the previous call."""
    jetstream, older = log.jetstream(client), await _consumers(client)
    number = max([time.time_ns(), *(_number(consumer) + 1 for consumer in older)])  # the clock can go back
    subjects = [_PREFIX + subject for subject in (_INPUT, *inbox)]
    # The log can get a message before the backup does, so the search there begins one call earlier.
    now = str((await jetstream.stream_info(log.STREAM)).state.last_seq)
    positions = {_LOG_NOW: now, _LOG_BEFORE: _metadata(older[-1]).get(_LOG_NOW, now) if older else now}
    await jetstream.add_consumer(
        _STREAM,
        durable_name=f"{_CONSUMER}{number}",
        deliver_policy="new",
        filter_subjects=subjects,
        metadata=positions,
    )
    for consumer in older[:-1]:
        await jetstream.delete_consumer(_STREAM, consumer.name)


async def wait_until_released(client: Client, position: int) -> None:
    """Until then, an entry up to that position that is deleted from the log would be recovered."""
    with suppress(NotFoundError):  # the broker has no MQTT stream
        while held := await _consumers(client):
            if await _log_position(client, held[0]) >= position:
                return
            await asyncio.sleep(BACKUP_S / 10)


async def recover(client: Client, inbox: Sequence[str] = ()) -> Counter[tuple[str, str]]:
    """Copy what the log lacks, and count it by sensor's token and kind.

    Safe to interrupt. No MQTT client may be connected, nor the router.
    """
    jetstream, copied = log.jetstream(client), Counter[tuple[str, str]]()
    await create(client)
    if consumers := await _consumers(client):
        oldest = consumers[0]
        after = oldest.delivered.stream_seq if oldest.delivered else 0
        in_log = _after(client, log.STREAM, "log.>", await _log_position(client, oldest))
        logged = Counter([log.fingerprint(stored.subject, stored.data) async for stored in in_log])
        copied += await _copy_input(client, after, logged)
        copied += await _copy_from_apps(client, after, logged, inbox)
    for consumer in consumers:
        await jetstream.delete_consumer(_STREAM, consumer.name)
    return copied


async def _copy_input(
    client: Client, after: int, logged: Counter[log.Fingerprint]
) -> Counter[tuple[str, str]]:
    copied: Counter[tuple[str, str]] = Counter()
    async for stored in _after(client, _STREAM, _PREFIX + _INPUT, after):
        logged[fingerprint := log.fingerprint(stored.subject, stored.data)] -= 1
        if logged[fingerprint] < 0:
            await client.jetstream().publish(stored.subject.removeprefix(_PREFIX), stored.data)
            copied[fingerprint[:2]] += 1
    return copied


async def _copy_from_apps(
    client: Client, after: int, logged: Counter[log.Fingerprint], inbox: Sequence[str]
) -> Counter[tuple[str, str]]:
    """Put in the router's inbox what is neither there nor, under its sensors' names, in the log."""
    copied: Counter[tuple[str, str]] = Counter()
    if not inbox:
        return copied
    in_inbox = _after(client, router.STREAM, ">", 0)
    waiting = {(stored.subject, zlib.crc32(stored.data)) async for stored in in_inbox}
    for wanted in inbox:
        async for stored in _after(client, _STREAM, _PREFIX + wanted, after):
            subject = stored.subject.removeprefix(_PREFIX)
            routed = adapters.route(topics.to_topic(subject), stored.data[: MAX_PACKET_BYTES + 1])
            parts = [(topics.to_token(sensor), "raw", zlib.crc32(part)) for sensor, part in routed]
            if (subject, zlib.crc32(stored.data)) not in waiting and any(
                part not in logged for part in parts
            ):
                await client.jetstream().publish(subject, stored.data)
                copied.update(part[:2] for part in parts)
    return copied


async def _consumers(client: Client) -> list[ConsumerInfo]:
    """The idle consumers, oldest first."""
    found: list[ConsumerInfo] = []
    while page := await log.jetstream(client).consumers_info(_STREAM, len(found)):
        found += page
    return sorted((consumer for consumer in found if consumer.name.startswith(_CONSUMER)), key=_number)


def _metadata(consumer: ConsumerInfo) -> dict[str, str]:
    return consumer.config.metadata or {}


async def _log_position(client: Client, consumer: ConsumerInfo) -> int:
    """What the log has of a consumer's messages comes after this."""
    if (position := _metadata(consumer).get(_LOG_BEFORE)) is not None:
        return int(position)
    return await log.position_at(client, consumer.created.timestamp() - BACKUP_S)  # an earlier release's


def _number(consumer: ConsumerInfo) -> int:
    return int(consumer.name.removeprefix(_CONSUMER))


async def _after(client: Client, stream: str, subject: str, after: int) -> AsyncIterator[pull.StoredMessage]:
    """The messages after a position, up to the one that is the last now."""
    try:
        last = (await log.jetstream(client).get_last_msg(stream, subject)).seq or 0
    except NotFoundError:
        return
    if last > after:
        async with aclosing(pull.read(client, stream, subject, after)) as messages:
            async for stored in messages:
                yield stored
                if stored.position >= last:
                    return
