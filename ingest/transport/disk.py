"""Checks the free disk space of the data folder."""

import shutil
from pathlib import Path

FULL = "The disk is full, so sensors are refused and nothing new is stored. Free some space, and it goes on."

_RESERVE_BYTES = 100 << 20  # the log is closed in good order while this much is still free
_LOW_BYTES, _LOW_SHARE, _PLENTY_BYTES = 2 << 30, 0.05, 20 << 30


def is_full(folder: Path, *, closed: bool = False) -> bool:
    """Whether to stop storing. Once `closed`, the log needs more room to open again, or it would flap."""
    return shutil.disk_usage(folder).free < _RESERVE_BYTES * (1.5 if closed else 1)


def room(folder: Path) -> tuple[int, str | None]:
    """The free bytes, and a warning if they are few."""
    total, _, free = shutil.disk_usage(folder)
    if free >= max(_LOW_BYTES, min(_LOW_SHARE * total, _PLENTY_BYTES)):
        return free, None
    return free, f"Only {free / 1e9:.1f} GB of disk is left. When it is full, nothing is stored: free some."
