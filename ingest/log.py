"""The durable log that holds every input message in order. All results derive from it."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable
from datetime import UTC, datetime

import nats
from nats.aio.client import Client
from nats.js import api
from nats.js.errors import NotFoundError

from ingest import topics
from ingest.broker import Nats
from ingest.entry import Entry

STREAM = "KINELIVE_LOG"
_PARTITIONS = 16  # part of each stored subject, so that sensors can be spread over workers
_BATCH = 200
_IDLE_S = 1.0

logger = logging.getLogger(__name__)


async def connect(address: Nats) -> Client:
    """A connection that waits for the broker, and comes back whenever the broker does."""

    async def report(error: Exception) -> None:
        logger.debug("NATS: %r", error)

    return await nats.connect(
        f"nats://{address.host}:{address.port}",
        user=address.user,
        password=address.password,
        error_cb=report,
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.05,
    )


async def create(client: Client) -> None:
    """Make the log, unless it exists."""
    try:
        await client.jetstream().stream_info(STREAM)
    except NotFoundError:
        stored = f"log.{{{{partition({_PARTITIONS},1)}}}}.{{{{wildcard(1)}}}}.{{{{wildcard(2)}}}}"
        await client.jetstream().add_stream(
            name=STREAM,
            subjects=["kinelive.in.*.*"],
            subject_transform=api.SubjectTransform(src="kinelive.in.*.*", dest=stored),
            storage=api.StorageType.FILE,
        )


async def append(client: Client, topic: str, payload: bytes, once: str | None = None) -> int:
    """Add a message, and give its position once it is stored. One sent again with the same `once` is dropped."""
    headers = None if once is None else {api.Header.MSG_ID.value: once}
    return (await client.jetstream().publish(topics.to_subject(topic), payload, 5, headers=headers)).seq


async def has_topic(client: Client, topic: str) -> bool:
    try:
        await client.jetstream().get_last_msg(
            STREAM, "log.*." + topics.to_subject(topic).removeprefix("kinelive.in.")
        )
    except NotFoundError:
        return False
    return True


async def last_position(client: Client, sensor: str | None = None) -> int:
    if sensor is None:
        return (await client.jetstream().stream_info(STREAM)).state.last_seq
    try:
        return (await client.jetstream().get_last_msg(STREAM, _subject(sensor))).seq or 0
    except NotFoundError:
        return 0


async def position_at(client: Client, time: float) -> int:
    """The position that everything logged after a time follows."""
    config = api.ConsumerConfig(
        deliver_policy=api.DeliverPolicy.BY_START_TIME,
        opt_start_time=datetime.fromtimestamp(max(time, 0), UTC),
        ack_policy=api.AckPolicy.NONE,
        inactive_threshold=1,
        mem_storage=True,
    )
    delivered = (await client.jetstream().add_consumer(STREAM, config)).delivered
    return 0 if delivered is None else delivered.stream_seq


async def forget(client: Client, kinds: Iterable[str], through: int) -> None:
    """Remove the entries of some kinds, up to and including a position."""
    if through > 0:
        for kind in kinds:
            await client.jetstream().purge_stream(STREAM, seq=through + 1, subject=f"log.*.*.{kind}")


async def holds(client: Client, position: int, logged_at: float | None = None) -> bool:
    """Whether this is still the log in which an entry was seen. A power cut can shorten it."""
    try:
        stored = await client.jetstream().get_msg(STREAM, position)
    except NotFoundError:
        return False
    return logged_at is None or (stored.time is not None and abs(stored.time.timestamp() - logged_at) < 1e-3)


async def follow(client: Client, after: int, sensor: str | None = None) -> AsyncIterator[Entry]:
    """Every entry after a position, or one sensor's, once each and in order, for ever.

    Nothing is acknowledged, because redeliveries would arrive behind newer entries. At any doubt, the
    reader starts again from its own position.
    """
    while True:
        try:
            async for entry in _read(client, after, None if sensor is None else _subject(sensor)):
                after = entry.position
                yield entry
        except (nats.errors.Error, TimeoutError) as error:
            logger.debug("reading the log: %r", error)
            await asyncio.sleep(0.2)


def _subject(sensor: str) -> str:
    return f"log.*.{topics.to_token(sensor)}.*"


async def _read(client: Client, after: int, subject: str | None) -> AsyncIterator[Entry]:
    """Ends when a delivery went missing or the broker restarted."""
    config = api.ConsumerConfig(
        deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        filter_subject=subject,
        ack_policy=api.AckPolicy.NONE,
        inactive_threshold=60,
        mem_storage=True,
    )
    reconnects, delivered = client.stats["reconnects"], 0
    consumer = await client.jetstream().add_consumer(STREAM, config)
    reader = await client.jetstream().pull_subscribe_bind(consumer.name, STREAM)
    try:
        while client.stats["reconnects"] == reconnects:
            try:
                messages = await reader.fetch(_BATCH, timeout=_IDLE_S)
            except TimeoutError:
                sent = (await reader.consumer_info()).delivered
                if sent is not None and sent.consumer_seq > delivered + reader.pending_msgs:
                    return
                continue
            for message in messages:
                meta, delivered = message.metadata, delivered + 1
                if meta.sequence.consumer != delivered:
                    return
                _, _, sensor, kind = map(topics.from_token, message.subject.split("."))
                yield Entry(
                    meta.sequence.stream,
                    meta.timestamp.timestamp(),
                    sensor,
                    kind,
                    message.data,
                    meta.num_pending,
                )
    finally:
        await reader.unsubscribe()
