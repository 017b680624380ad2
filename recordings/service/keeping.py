"""How long unnamed data stays in the log, and how much room is left for it."""

import shutil
import time
from pathlib import Path

from nats.aio.client import Client

from ingest import log
from stream_core import carried

_DAY_S = 86_400
_LOW_BYTES, _LOW_SHARE, _PLENTY_BYTES = 2 << 30, 0.05, 20 << 30
_PASSING = ("raw", "span", "label", "stage", "marker", carried.FLUSH)  # settings and calibrations stay


async def forget_old(client: Client, keep_days: float, needed_after: int | None) -> None:
    """`needed_after` is the earliest position that a recording under way begins at."""
    through = await log.position_at(client, time.time() - keep_days * _DAY_S)
    await log.forget(client, _PASSING, through if needed_after is None else min(through, needed_after))


def disk(folder: Path) -> tuple[int, str | None]:
    """The free bytes, and a warning if they are few."""
    total, _, free = shutil.disk_usage(folder)
    if free >= max(_LOW_BYTES, min(_LOW_SHARE * total, _PLENTY_BYTES)):
        return free, None
    return (
        free,
        f"Only {free / 1e9:.1f} GB of disk is left. When it is full, new data is lost: free some space.",
    )
