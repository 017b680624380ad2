"""Counts the MQTT messages that a cluster took and did not store, as during the election of a leader.

MQTT acknowledges a message whether the log gets it or not. So this hears each one on its way there, and
looks for it in the log.
"""

import asyncio
import time
from contextlib import aclosing

from nats.aio.client import Client
from nats.aio.msg import Msg

from ingest import topics
from ingest.transport import log, pull, tally

_SETTLE_S = 8.0  # of a working log, in which a client sends again what was not acknowledged
_POLL_S = 0.5
_MOST_REMEMBERED = 200_000


class Audit:
    """Compares what is published with what is logged. It misses what comes while it is itself cut off."""

    def __init__(self, client: Client) -> None:
        self._client, self._position = client, 0
        self._waiting: dict[
            log.Fingerprint, tuple[float, float]
        ] = {}  # since when: monotonic, and since 1970
        self._logged: dict[log.Fingerprint, float] = {}

    async def run(self) -> None:
        self._position = await pull.retry_forever(self._last_position)
        await self._client.subscribe(topics.to_subjects(topics.ALL_INPUT)[0], cb=self._hear)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read_log())
            while True:
                try:
                    await self._count_missing()
                except pull.OUTAGES:
                    await asyncio.sleep(_POLL_S)

    async def _hear(self, message: Msg) -> None:
        # One that asks for an answer is a role's own, which sends it again or tells its sender.
        fingerprint = log.fingerprint(message.subject, message.data)
        if not message.reply and fingerprint not in self._logged and len(self._waiting) < _MOST_REMEMBERED:
            self._waiting.setdefault(fingerprint, (time.monotonic(), time.time()))

    async def _read_log(self) -> None:
        async with aclosing(pull.read(self._client, log.STREAM, "log.>", self._position)) as messages:
            async for stored in messages:
                fingerprint, self._position = log.fingerprint(stored.subject, stored.data), stored.position
                if self._waiting.pop(fingerprint, None) is None and len(self._logged) < _MOST_REMEMBERED:
                    self._logged[fingerprint] = time.monotonic()

    async def _count_missing(self) -> None:
        """For as long as the log answers."""
        working_since = time.monotonic()
        while True:
            settled, last = time.monotonic() - _SETTLE_S, await self._last_position()
            await asyncio.sleep(_POLL_S)
            while self._position < min(last, await self._last_position()):  # noqa: ASYNC110
                await asyncio.sleep(_POLL_S)
            self._logged = {fingerprint: at for fingerprint, at in self._logged.items() if at > settled}
            for fingerprint, (heard, at) in list(self._waiting.items()):
                if max(heard, working_since) < settled:
                    del self._waiting[fingerprint]
                    tally.add(
                        "not_stored", topics.from_token(fingerprint[0])[: topics.MAX_SENSOR_CHARS], at=at
                    )

    async def _last_position(self) -> int:
        return (await log.jetstream(self._client).stream_info(log.STREAM)).state.last_seq
