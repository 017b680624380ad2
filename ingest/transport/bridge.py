"""Joins a lab's own MQTT broker to the log: input comes in, and results go back out."""

import asyncio
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress

import aiomqtt
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api

from ingest import topics
from ingest.packets import MAX_PACKET_BYTES
from ingest.transport import log, router, tally
from ingest.transport.mqtt import Broker
from ingest.transport.pull import OUTAGES

STATUS_SUBJECT = "_kinelive.bridge"
"""Answers with why the lab's broker cannot be heard, or with nothing when all is well."""

_RETRY_S = 0.1  # sooner than sensors, so that the subscription is back before their packets are
_BATCH, _BATCH_BYTES = 100, 1 << 20  # more might never be stored within one timeout
_MOST_BYTES, _OVERHEAD_BYTES = 64 << 20, 1000
_MOST_RESULT_BYTES, _MOST_RESULTS = 128 << 20, 500_000
_RESULTS, _COUNTER, _COUNT_EVERY_S = "kinelive.out.>", "KINELIVE_RESULT_COUNT", 1.0

logger = logging.getLogger(__name__)


class _IncomingQueue(asyncio.Queue[aiomqtt.Message]):
    """Drops and counts QoS 0 messages when full. The broker sends few others before they are acknowledged."""

    _bytes = 0

    def put_nowait(self, message: aiomqtt.Message) -> None:
        if message.qos == 0 and self._bytes > _MOST_BYTES:
            log.dropped[log.TOO_FAST] += 1
            topic = _topic(message)
            tally.add(
                "not_stored", topic.split("/")[2] if message.topic.matches(topics.ALL_INPUT) else topic[:200]
            )
        else:
            self._bytes += len(message.payload) + _OVERHEAD_BYTES
            super().put_nowait(message)

    def get_nowait(self) -> aiomqtt.Message:
        message = super().get_nowait()
        self._bytes -= len(message.payload) + _OVERHEAD_BYTES
        return message


class Bridge:
    """An MQTT client that acknowledges each message only once it is in the log."""

    def __init__(self, client: Client, broker: Broker, client_id: str, extra_topics: Sequence[str]) -> None:
        self._filters = [topics.ALL_INPUT, *router.filters(extra_topics)]
        self._extra_topics = extra_topics
        self._nats, self._broker, self._client_id = client, broker, client_id
        self._problem = f"Connecting to {broker}."

    async def run(self) -> None:
        await self._nats.subscribe(STATUS_SUBJECT, cb=self._answer_status)
        results = await self._nats.subscribe(
            _RESULTS, pending_msgs_limit=_MOST_RESULTS, pending_bytes_limit=_MOST_RESULT_BYTES
        )
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._count_missed(results))
            await self._stay_connected(results)

    async def _count_missed(self, results: Subscription) -> None:
        """Count the results that were published while NATS had cut this process off.

        A stream that keeps only the last of them numbers them all. It starts again when the broker does.
        """
        config = api.StreamConfig(
            name=_COUNTER, subjects=[_RESULTS], max_msgs=1, storage=api.StorageType.MEMORY
        )
        created, unheard, reconnects = None, 0, 0
        while True:
            with suppress(*OUTAGES):
                connection = self._nats.stats["reconnects"]
                counter = await log.jetstream(self._nats).add_stream(config)
                if connection == self._nats.stats["reconnects"]:
                    now = counter.state.last_seq - results.delivered  # too low by those not yet numbered
                    if counter.created == created and connection != reconnects and now > unheard:
                        tally.add("not_sent", count=now - unheard)
                    unheard = max(now, unheard) if counter.created == created else now
                    created, reconnects = counter.created, connection
            await asyncio.sleep(_COUNT_EVERY_S)

    async def _stay_connected(self, results: Subscription) -> None:
        while True:
            mqtt = self._broker.client(self._client_id, queue_type=_IncomingQueue)
            # aiomqtt acknowledges on receipt, so whatever waited in its queue would die with this process.
            # It has no public way to change that: `tests/ingest/test_assumptions.py` checks this one.
            mqtt._client.manual_ack_set(True)
            try:
                async with mqtt, asyncio.TaskGroup() as tasks:
                    await _subscribe(mqtt, self._filters)  # a broker that restarted has forgotten them
                    tasks.create_task(self._forward_input(mqtt))
                    tasks.create_task(_forward_results(results, mqtt))
                    self._problem = ""
            except* aiomqtt.MqttError:
                if not self._problem:
                    logger.warning("Lost the MQTT broker at %s. Reconnecting.", self._broker)
                self._problem = f"The MQTT broker at {self._broker} cannot be reached. Reconnecting."
            await asyncio.sleep(_RETRY_S)

    async def _answer_status(self, request: Msg) -> None:
        await request.respond(self._problem.encode())

    async def _forward_input(self, mqtt: aiomqtt.Client) -> None:
        async for first in mqtt.messages:
            batch, size = [first], len(first.payload)
            while len(mqtt.messages) and len(batch) < _BATCH and size < _BATCH_BYTES:
                batch.append(await anext(mqtt.messages))
                size += len(batch[-1].payload)
            name = secrets.token_hex(8)
            while not await self._store(batch, name):  # noqa: ASYNC110 - the log is another process
                await asyncio.sleep(_RETRY_S)
            for message in batch:
                mqtt._client.ack(message.mid, message.qos)

    async def _store(self, batch: list[aiomqtt.Message], name: str) -> bool:
        """Log a batch, and say whether all of it is stored. If it is sent again, the log drops repeats."""
        try:
            wanted = [
                (i, m) for i, m in enumerate(batch) if not m.retain or await self._is_first_config(_topic(m))
            ]
            await asyncio.gather(*(self._log(message, f"{name}.{i}") for i, message in wanted))
        except OUTAGES:
            return False
        return True

    async def _log(self, message: aiomqtt.Message, message_id: str) -> None:
        if message.topic.matches(topics.ALL_INPUT):
            # One byte past the limit is enough to have a packet counted as too large.
            await log.append(self._nats, _topic(message), message.payload[: MAX_PACKET_BYTES + 1], message_id)
        elif router.is_wanted(message.topic.value, self._extra_topics):
            await router.forward(self._nats, message.topic.value, message.payload, message_id)

    async def _is_first_config(self, topic: str) -> bool:
        """Retained messages come again with each subscription, and must not undo what has happened since."""
        return topics.covers("kinelive/in/+/config", topic) and not await log.has_topic(self._nats, topic)


def _topic(message: aiomqtt.Message) -> str:
    # An overlong level would make the server drop our connection, and is refused by name anyway.
    return "/".join(level[: topics.MAX_SENSOR_CHARS + 1] for level in message.topic.value.split("/"))


async def _subscribe(mqtt: aiomqtt.Client, filters: list[str]) -> None:
    """Subscribe, requiring only the first filter: a lab may deny us the apps' topics."""
    granted, *_ = await mqtt.subscribe([(one, 1) for one in filters])
    if getattr(granted, "is_failure", False):
        raise aiomqtt.MqttError(f"not authorised to subscribe to {topics.ALL_INPUT}")


async def _forward_results(results: Subscription, mqtt: aiomqtt.Client) -> None:
    while True:
        result = await results.next_msg(timeout=None)
        await mqtt.publish(topics.to_topic(result.subject), result.data)
