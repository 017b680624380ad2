"""Carries what apps publish on their own topics into the log, under the sensor that it comes from."""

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
_BATCH, _RETRY_S = 100, 0.2
_MOST_OVERHEARD, _MOST_OVERHEARD_BYTES = 10_000, 128 << 20
_STRAYS_KEPT, _STRAYS_SHOWN_S = 5, 30.0


def filters(extra: Sequence[str]) -> list[str]:
    """The MQTT filters to listen on: the apps' defaults and the user's, without any that another covers."""
    every = list(dict.fromkeys([*adapters.TOPICS, *extra]))
    return [one for one in every if not any(topics.covers(other, one) for other in every if other != one)]


def subjects(extra: Sequence[str]) -> list[str]:
    return [subject for one in filters(extra) for subject in topics.to_subjects(one)]


async def create(client: Client, extra: Sequence[str], replicas: int = 1) -> None:
    """Make the stream that holds such messages until they are in the log."""
    config = api.StreamConfig(
        name=STREAM, subjects=subjects(extra), retention=api.RetentionPolicy.WORK_QUEUE, num_replicas=replicas
    )
    try:
        await client.jetstream().update_stream(config)
    except NotFoundError:
        await client.jetstream().add_stream(config)


async def carry(
    client: Client, topic: str, payload: bytes, once: str | None = None, *, strict: bool = False
) -> bool:
    """Log one message under each sensor in it, and say whether there was any."""
    # One byte past the limit is enough to have a packet counted as too large.
    routed = adapters.route(topic, payload[: MAX_PACKET_BYTES + 1], strict=strict)
    for number, (sensor, part) in enumerate(routed):
        await log.append(client, topics.input_topic(sensor, "raw"), part, once and f"{once}.{number}")
    return bool(routed)


class Router:
    """`listener` hears every topic that is neither ours nor in the inbox. That much is not durable."""

    def __init__(self, client: Client, listener: Client | None) -> None:
        self._client, self._listener = client, listener
        self._strays: dict[str, float] = {}

    async def run(self) -> None:
        if self._listener is not None:
            await self._listener.subscribe(
                ">",
                cb=self._overhear,
                pending_msgs_limit=_MOST_OVERHEARD,
                pending_bytes_limit=_MOST_OVERHEARD_BYTES,
            )
            with suppress(*OUTAGES):
                await self._listener.flush()  # so that an answer below means that it listens
        await self._client.subscribe(STATUS_SUBJECT, cb=self._answer)
        while True:
            with suppress(*OUTAGES):
                await self._empty_inbox()
            await asyncio.sleep(_RETRY_S)

    async def _empty_inbox(self) -> None:
        """A new consumer starts at the oldest message. An old one would give what it had in hand last."""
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
                    once = f"{message.metadata.timestamp.timestamp()}.{message.metadata.sequence.stream}"
                    await carry(self._client, topics.to_topic(message.subject), message.data, once)
                    await message.ack()
        finally:
            await inbox.unsubscribe()

    async def _overhear(self, message: Msg) -> None:
        topic = topics.to_topic(message.subject)[:200]
        if not await retry_forever(
            carry, self._client, topic, message.data, secrets.token_hex(8), strict=True
        ):
            self._strays.pop(topic, None)
            self._strays[topic] = time.monotonic()
            if len(self._strays) > _STRAYS_KEPT:
                del self._strays[next(iter(self._strays))]

    async def _answer(self, request: Msg) -> None:
        recent = [topic for topic, at in self._strays.items() if time.monotonic() - at < _STRAYS_SHOWN_S]
        await request.respond(msgspec.json.encode(recent))
