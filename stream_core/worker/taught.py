"""Reads which activities a person has taught, without the models that use them. It is light to import."""

import asyncio

import msgspec
from nats.aio.client import Client

from ingest.settings import SITES
from ingest.transport.pull import OUTAGES
from stream_core.worker import buckets
from stream_core.worker.queries import Unavailable


async def seconds_taught(client: Client, person_id: str) -> dict[str, dict[str, int]]:
    """By site and activity."""
    try:
        lessons = await buckets.open_bucket(client, buckets.LESSONS)
        stored = await asyncio.gather(*(buckets.read(lessons, f"{person_id}.{site}") for site in SITES))
    except OUTAGES as error:
        raise Unavailable from error
    taught = (each and msgspec.json.decode(each)["lesson"]["taught"] for each in stored)
    return {site: msgspec.json.decode(its)["seconds"] for site, its in zip(SITES, taught, strict=True) if its}
