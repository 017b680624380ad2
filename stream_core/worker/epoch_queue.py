"""The durable queue that takes each epoch from the workers to the history. It is light to import.

Results on MQTT can be missed. These wait until the history has stored them, and can come twice.
"""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

import msgspec
from nats.aio.client import Client

from ingest.transport import log, pull
from stream_core.worker import buckets

_STREAM = buckets.stream(buckets.EPOCHS)


class EpochBatch(msgspec.Struct, frozen=True, kw_only=True):
    """What one log entry gave for one segment, and who wore the sensor. Its names are a stored format.

    A batch without epochs tells of a change: in the settings, or that the segment has ended.
    One that an undo ends has the person and the settings of the wearer whom the sensor goes back to.
    """

    format: int = 1
    sensor: str
    after: int  # with `sensor`, it names the segment
    position: int  # of the entry. With `sensor` and `after`, it names the batch
    logged_at: float  # of the entry
    zero_at: float  # seconds since 1970 at `t_s` = 0, as well as it is known now. It moves after a restart
    zero_stamp: float | None = None  # the sensor's own clock then, unless it keeps real time
    person_id: str | None  # `None` while the wearer has no name
    settings: dict[str, Any]  # all that are given
    epochs: list[dict[str, Any]] = []
    alerts: list[dict[str, Any]] = []
    stages: list[dict[str, Any]] = []
    ended: str | None = None  # by "reset", by "wearer", or by "undo": it was the previous wearer's after all


async def append(client: Client, batch: EpochBatch) -> None:
    key = f"{buckets.key_for(batch.sensor)}.{batch.after}.{batch.position}"
    await log.jetstream(client).publish(buckets.subject(buckets.EPOCHS, key), msgspec.json.encode(batch))


async def follow(client: Client) -> AsyncGenerator[tuple[int, EpochBatch | None]]:
    """Each batch that waits, and each new one, after its number. `None` if it cannot be read."""
    async with aclosing(pull.read(client, _STREAM, buckets.subject(buckets.EPOCHS, ">"), 0)) as messages:
        async for number, _, _, payload, _ in messages:
            try:
                batch = msgspec.json.decode(payload, type=EpochBatch)
            except (ValueError, msgspec.DecodeError, RecursionError):
                batch = None
            yield number, batch


async def made_at(client: Client) -> float:
    """When the queue was made, on the log's clock. A repair makes it anew, and it then counts from 1."""
    made = (await log.jetstream(client).stream_info(_STREAM)).created
    return 0.0 if made is None else made.timestamp()


async def drop(client: Client, through: int) -> None:
    """Remove the batches that are stored, up to and including a number."""
    await log.jetstream(client).purge_stream(_STREAM, seq=through + 1)
