"""Forwards what apps publish on their own topics into the log, under the sensor that it comes from."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import NotFoundError

from ingest import adapters, topics
from ingest.packets import MAX_PACKET_BYTES
from ingest.transport import log
from ingest.transport.pull import OUTAGES, retry_forever

STREAM = "KINELIVE_INBOX"
STATUS_SUBJECT = "_kinelive.router"
"""Answers with the topics on which messages have just come that no adapter understands."""

_CONSUMER = "router"
_BATCH, _RETRY_S = 16, 0.2  # a batch is held whole, however large its messages
_MOST_PENDING, _MOST_PENDING_BYTES = 10_000, 128 << 20
_UNKNOWN_KEPT, _UNKNOWN_SHOWN_S = 5, 30.0


def filters(extra: Sequence[str]) -> list[str]:
    """The MQTT filters to listen on: the apps' defaults and the user's. They may take in more than is wanted.

    Those that overlap become one, since JetStream refuses them and another broker may deliver twice.
    """
    found: list[str] = []
    for one in (*adapters.TOPICS, *extra):
        while both := next(((other, wide) for other in found if (wide := topics.merged(one, other))), None):
            found.remove(both[0])
            one = both[1]
        found.append(one)
    return found


def is_wanted(topic: str, extra: Sequence[str]) -> bool:
    return any(topics.covers(one, topic) for one in (*adapters.TOPICS, *extra))


def subjects(extra: Sequence[str]) -> list[str]:
    return [subject for one in filters(extra) for subject in topics.to_subjects(one)]


async def create(client: Client, extra: Sequence[str], replicas: int = 1) -> None:
    """Make the inbox: the stream that holds apps' messages until they are in the log."""
    config = api.StreamConfig(
        name=STREAM, subjects=subjects(extra), retention=api.RetentionPolicy.WORK_QUEUE, num_replicas=replicas
    )
    try:
        await client.jetstream().update_stream(config)
    except NotFoundError:
        await client.jetstream().add_stream(config)


async def forward(
    client: Client, topic: str, payload: bytes, message_id: str | None = None, *, strict: bool = False
) -> bool:
    """Log one message under each sensor in it, and say whether there was any."""
    # One byte past the limit is enough to have a packet counted as too large.
    routed = adapters.route(topic, payload[: MAX_PACKET_BYTES + 1], strict=strict)
    for number, (sensor, part) in enumerate(routed):
        part_id = message_id and f"{message_id}.{number}"
        await log.append(client, topics.input_topic(sensor, "raw"), part, part_id)
    return bool(routed)


class Router:
    """Empties the inbox into the log. `listener` receives all other foreign topics, but not durably."""

    def __init__(self, client: Client, listener: Client | None, extra: Sequence[str] = ()) -> None:
        self._client, self._listener, self._extra = client, listener, extra
        self._unknown: dict[str, float] = {}

    async def run(self) -> None:
        if self._listener is not None:
            await self._listener.subscribe(
                ">",
                cb=self._try_unknown_topic,
                pending_msgs_limit=_MOST_PENDING,
                pending_bytes_limit=_MOST_PENDING_BYTES,
            )
            with suppress(*OUTAGES):
                await self._listener.flush()  # so that an answer below means that it listens
        await self._client.subscribe(STATUS_SUBJECT, cb=self._answer_status)
        while True:
            with suppress(*OUTAGES):
                await self._empty_inbox()
            await asyncio.sleep(_RETRY_S)

    async def _empty_inbox(self) -> None:
        """Forward in order, through a new consumer: an old one would redeliver its last batch late."""
        jetstream, reconnects = self._client.jetstream(), self._client.stats["reconnects"]
        with suppress(NotFoundError):
            await jetstream.delete_consumer(STREAM, _CONSUMER)
        inbox = await jetstream.pull_subscribe("", _CONSUMER, STREAM)
        try:
            while self._client.stats["reconnects"] == reconnects:
                try:
                    messages = await inbox.fetch(_BATCH, timeout=1)
                except TimeoutError:
                    continue
                for message in messages:
                    unique = f"{message.metadata.timestamp.timestamp()}.{message.metadata.sequence.stream}"
                    if is_wanted(topic := topics.to_topic(message.subject), self._extra):
                        await forward(self._client, topic, message.data, unique)
                    else:
                        await self._try_unknown_topic(message, unique)
                    await message.ack()
        finally:
            await inbox.unsubscribe()

    async def _try_unknown_topic(self, message: Msg, message_id: str | None = None) -> None:
        topic = topics.to_topic(message.subject)[:200]
        message_id = message_id or secrets.token_hex(8)
        if not await retry_forever(forward, self._client, topic, message.data, message_id, strict=True):
            self._unknown.pop(topic, None)
            self._unknown[topic] = time.monotonic()
            if len(self._unknown) > _UNKNOWN_KEPT:
                del self._unknown[next(iter(self._unknown))]

    async def _answer_status(self, request: Msg) -> None:
        recent = [topic for topic, at in self._unknown.items() if time.monotonic() - at < _UNKNOWN_SHOWN_S]
        await request.respond(msgspec.json.encode(recent))
