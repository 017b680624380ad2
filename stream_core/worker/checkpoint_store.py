"""How far each sensor has got. It is kept in JetStream, so that any worker can go on from there."""

import logging
import math
from typing import NamedTuple, Self

import msgspec
from nats.aio.client import Client
from nats.js.kv import KeyValue

from ingest.entry import Entry
from ingest.transport import log
from stream_core.sensor import Sensor
from stream_core.worker import buckets, checkpoint

logger = logging.getLogger(__name__)


class LogPosition(NamedTuple):
    """An entry of the log. After a power cut, another can have the same position, at a later time."""

    position: float = 0
    logged_at: float = 0.0

    def covers(self, entry: Entry) -> bool:
        return entry.position <= self.position and entry.logged_at <= self.logged_at


class CheckpointStore:
    def __init__(self, client: Client, secret: str, saved: KeyValue, marks: KeyValue, since: float) -> None:
        self._client, self._secret, self._saved, self._marks = client, secret, saved, marks
        self._before_marks = LogPosition(math.inf, since)  # an earlier release has published all that
        self._parts: dict[str, bytes] = {}  # so that all sensors share one copy

    @classmethod
    async def open(cls, client: Client, secret: str) -> Self:
        saved = await buckets.open_bucket(client, buckets.CHECKPOINTS)
        marks = await buckets.open_bucket(client, buckets.PUBLISHED)
        created = (await marks.status()).stream_info.created
        return cls(client, secret, saved, marks, 0.0 if created is None else created.timestamp())

    async def published(self, key: log.SensorKey) -> LogPosition:
        found = await buckets.read(self._marks, buckets.key_for(key.token))
        return self._before_marks if found is None else LogPosition(*msgspec.json.decode(found))

    async def note_published(self, key: log.SensorKey, entry: Entry) -> None:
        """Not awaited, so it leaves in one write with the results: a kill takes both or neither."""
        subject = buckets.subject(buckets.PUBLISHED, buckets.key_for(key.token))
        await self._client.publish(subject, msgspec.json.encode((entry.position, entry.logged_at)))

    async def save(self, key: log.SensorKey, sensor: Sensor, mark: LogPosition) -> None:
        signed, parts = checkpoint.dump((key, mark, sensor), self._secret)
        if len(signed) > self._client.max_payload:
            logger.warning("NATS's max_payload is too small for the state of %r.", sensor.name)
            return
        for name in parts.keys() - self._parts.keys():
            await self._saved.put(f"part.{name}", parts[name])
            self._parts[name] = parts[name]
        await self._saved.put(f"sensor.{buckets.key_for(key.token)}", signed)

    async def load(self, key: log.SensorKey) -> tuple[Sensor, LogPosition] | None:
        signed = await buckets.read(self._saved, f"sensor.{buckets.key_for(key.token)}") or b""
        for name in set(checkpoint.needs(signed, self._secret) or ()) - self._parts.keys():
            if (part := await buckets.read(self._saved, f"part.{name}")) is not None:
                self._parts[name] = part
        if (state := checkpoint.load(signed, self._secret, self._parts)) is None:
            return None
        owner, mark, sensor = state
        if owner != key or not await log.holds(self._client, int(mark.position), mark.logged_at):
            return None
        return sensor, mark
