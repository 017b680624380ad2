"""How many workers this machine has room for, within the limits of a container or a service."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ingest.transport.log import PARTITIONS

_WORKER_BYTES = 600_000_000  # with its sensors
_OTHERS_BYTES = 800_000_000  # the broker and the other roles


def most_workers(root: Path = Path("/")) -> int:
    """One for each core that this process may use, as far as its memory goes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = psutil.virtual_memory().total // 2  # the rest is the user's
    for group in _control_groups(root):
        quota = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if quota and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
        memory = min([memory, *_numbers(group, "memory.max"), *_numbers(group, "memory.limit_in_bytes")])
    return max(min(cores, (memory - _OTHERS_BYTES) // _WORKER_BYTES, PARTITIONS), 1)


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of Linux's groups that hold this process, in either version, and of all above them."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            own = Path(name.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Nothing, if a file is missing or says "max"."""
    try:
        return [int(word) for name in names for word in (group / name).read_bytes().split()]
    except (OSError, ValueError):
        return []
