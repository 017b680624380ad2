"""The NATS key-value buckets that workers share. This module is light to import."""

import hashlib
from functools import lru_cache

from nats.aio.client import Client
from nats.js.errors import BucketNotFoundError, NotFoundError
from nats.js.kv import KeyValue

from ingest.transport import log

LEASES, CHECKPOINTS = "KINELIVE_LEASES", "KINELIVE_CHECKPOINTS"
PUBLISHED, LESSONS = "KINELIVE_PUBLISHED", "KINELIVE_LESSONS"
PEOPLE, EPOCHS = "KINELIVE_PEOPLE", "KINELIVE_EPOCHS"
BOARD = "KINELIVE_BOARD"
LEASE_S = 4


async def create(client: Client, replicas: int = 1) -> None:
    for name in (LEASES, CHECKPOINTS, PUBLISHED, LESSONS, PEOPLE, EPOCHS, BOARD):
        try:
            await open_bucket(client, name)
        except BucketNotFoundError:
            ttl_s = LEASE_S if name == LEASES else None
            await log.jetstream(client).create_key_value(bucket=name, replicas=replicas, ttl=ttl_s)


async def open_bucket(client: Client, name: str) -> KeyValue:
    return await log.jetstream(client).key_value(name)


def stream(bucket: str) -> str:
    return f"KV_{bucket}"


def subject(bucket: str, key: str) -> str:
    return f"$KV.{bucket}.{key}"


@lru_cache(4096)
def key_for(text: str) -> str:
    """A key for any text. It is a hash, since keys allow few characters and should not show a name."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]


async def read(bucket: KeyValue, key: str) -> bytes | None:
    try:
        return (await bucket.get(key)).value
    except NotFoundError:
        return None
