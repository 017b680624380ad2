"""Removes old data that no recording needs from the log."""

import time
from pathlib import Path

from nats.aio.client import Client

from ingest.topics import CALIBRATE, FLUSH, KINDS
from ingest.transport import inventory, log, pull
from stream_core.processors import OTHER_CHANNELS
from stream_core.worker import buckets

_DAY_S = 86_400
_LASTING = "config", "reset", "wearer"
_EXPIRING = (*(kind for kind in KINDS if kind not in _LASTING), *OTHER_CHANNELS, FLUSH, CALIBRATE)
"""Settings and calibrations stay."""
_STARTED = time.time(), time.monotonic()


def _believed_time() -> float:
    """The system's time, unless that has leapt ahead: a wrong date must not wipe the log.

    A leap may also be sleep, so it is made up for at the pace of real time.
    """
    return min(time.time(), _STARTED[0] + 2 * (time.monotonic() - _STARTED[1]))


async def forget_old(
    client: Client, keep_days: float, needed_after: int | None, folder: Path | None = None
) -> None:
    """`needed_after` is the earliest position that a recording under way begins at.

    The data `folder` gets a note, so that its check does not take the removal for damage.
    """
    oldest, saved = _believed_time() - keep_days * _DAY_S, buckets.stream(buckets.CHECKPOINTS)
    if stale := await pull.position_at(client, saved, oldest):  # they hold results too
        sensors = buckets.subject(buckets.CHECKPOINTS, "sensor.*")
        await client.jetstream().purge_stream(saved, seq=stale + 1, subject=sensors)
    through = await log.position_at(client, oldest)
    through = through if needed_after is None else min(through, needed_after)
    if folder is not None:
        inventory.note_expiry(folder, _EXPIRING, through)
    await log.forget(client, _EXPIRING, through)
