"""Appends messages to the log in order, and holds them while the broker is away."""

import asyncio
import secrets

from nats.aio.client import Client

from ingest import topics
from ingest.transport import log, tally
from ingest.transport.pull import retry_forever

_MOST_BYTES, _OVERHEAD_BYTES = 64 << 20, 300  # hours of one motion sensor


class Outbox:
    """Each message has an id, by which the log drops it if it is sent twice."""

    def __init__(self, client: Client) -> None:
        self._client, self._bytes = client, 0
        self._queue: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()

    def put(self, sensor: str, kind: str, payload: bytes) -> None:
        if self._bytes > _MOST_BYTES:
            log.dropped[log.TOO_FAST] += 1
            tally.add("not_stored", sensor)
        else:
            self._bytes += len(payload) + _OVERHEAD_BYTES
            self._queue.put_nowait((topics.input_topic(sensor, kind), payload))

    async def run(self) -> None:
        while True:
            topic, payload = await self._queue.get()
            await retry_forever(log.append, self._client, topic, payload, secrets.token_hex(8))
            self._bytes -= len(payload) + _OVERHEAD_BYTES
