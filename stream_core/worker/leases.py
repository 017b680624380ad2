"""Shares the log's partitions among the living workers, through keys that JetStream lets expire."""

import math
import time
from collections import Counter

from nats.aio.client import Client
from nats.js.errors import KeyWrongLastSequenceError, NotFoundError
from nats.js.kv import KeyValue

from ingest.transport import log
from stream_core.worker import buckets


class Leases:
    """One worker's leases. If it starts again under the same name, it has its partitions back at once."""

    def __init__(self, client: Client, bucket: KeyValue, name: str) -> None:
        self._client, self._bucket, self._name = client, bucket, name
        self._revisions: dict[int, int] = {}
        self._valid_until: dict[int, float] = {}
        self.terms: Counter[int] = Counter()  # rises whenever another worker may have had a partition

    @property
    def held(self) -> set[int]:
        """The partitions that no other worker is known to have taken. An outage alone takes none away."""
        return set(self._revisions)

    def is_valid(self, partition: int) -> bool:
        return partition in self._revisions and time.monotonic() < self._valid_until[partition]

    async def share(self) -> int:
        """Announce that this worker is alive, and return its fair share of the partitions."""
        await self._bucket.put(f"worker.{self._name}", b"")
        workers = buckets.subject(buckets.LEASES, "worker.*")
        info = await log.jetstream(self._client).stream_info(buckets.stream(buckets.LEASES), workers)
        return math.ceil(log.PARTITIONS / max(len(info.state.subjects or ()), 1))

    async def claim(self, partition: int) -> None:
        """Renew a lease, or take it if it is free."""
        key, name, asked_at = f"partition.{partition}", self._name.encode(), time.monotonic()
        try:
            try:
                revision = await self._bucket.update(key, name, self._revisions.get(partition))
            except KeyWrongLastSequenceError:
                self.terms[partition] += 1
                revision = await self._take_over(key, name)
        except KeyWrongLastSequenceError:
            self._revisions.pop(partition, None)
        else:
            self._revisions[partition], self._valid_until[partition] = revision, asked_at + buckets.LEASE_S

    async def release(self, partition: int) -> None:
        if (revision := self._revisions.pop(partition, None)) is not None:
            await self._bucket.delete(f"partition.{partition}", revision)

    async def _take_over(self, key: str, name: bytes) -> int:
        try:
            found = await self._bucket.get(key)
        except NotFoundError:
            return await self._bucket.create(key, name)
        if found.value != name:
            raise KeyWrongLastSequenceError
        return await self._bucket.update(key, name, found.revision)
