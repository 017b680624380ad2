"""Removes old data that no recording needs from the log."""

import time

from nats.aio.client import Client

from ingest.topics import CALIBRATE, FLUSH, KINDS
from ingest.transport import log, pull
from stream_core.processors import OTHER_CHANNELS
from stream_core.worker import buckets

_DAY_S = 86_400
_EXPIRING = (*(kind for kind in KINDS if kind not in ("config", "reset")), *OTHER_CHANNELS, FLUSH, CALIBRATE)
"""Settings and calibrations stay."""


async def forget_old(client: Client, keep_days: float, needed_after: int | None) -> None:
    """`needed_after` is the earliest position that a recording under way begins at."""
    oldest, saved = time.time() - keep_days * _DAY_S, buckets.stream(buckets.CHECKPOINTS)
    if stale := await pull.position_at(client, saved, oldest):  # they hold results too
        sensors = buckets.subject(buckets.CHECKPOINTS, "sensor.*")
        await client.jetstream().purge_stream(saved, seq=stale + 1, subject=sensors)
    through = await log.position_at(client, oldest)
    await log.forget(client, _EXPIRING, through if needed_after is None else min(through, needed_after))
