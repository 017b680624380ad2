"""What a sensor costs each role with one worker and with two, and from that what 10,000 sensors need."""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import load
from benchmarks.first_release import TODAY, fill_cache
from ingest.transport import log
from stream_core.worker import queries
from tests.servers import answer, until

_SENSORS, _REPLICAS = 10_000, 3
_BUSY = 0.6  # of a core, which leaves room for epochs that end together and for catching up
_ROLES = {"workers": ("worker",), "broker": ("nats-server", "broker"), "recorder": ("recorder",)}


class _Run(NamedTuple):
    live: load.Load
    throughput: float
    entry_bytes: float  # in the log


def run(sensors: int = 100) -> None:
    fill_cache()
    one, two = (_measure(workers, sensors) for workers in (1, 2))
    print("\n| Measured | One worker | Two workers |\n| --- | --- | --- |")
    for role in _ROLES:
        shares = (f"{100 * _cores_each(each.live, role):.3f} %" for each in (one, two))
        print(f"| CPU for a sensor: {role} | {' | '.join(shares)} |")
    print(f"| Seconds of signal a second, at full speed | {one.throughput:.0f} | {two.throughput:.0f} |")
    print(f"\n| For {_SENSORS:,} sensors | Working | Need |\n| --- | --- | --- |")
    for row in _working(one, two):
        print(f"| {' | '.join(row)} |")


def _measure(workers: int, sensors: int) -> _Run:
    with tempfile.TemporaryDirectory() as folder, TODAY.server(Path(folder), "--workers", workers) as server:
        until(lambda: answer(server, queries.status)["workers"] == workers)
        live = load.measure(server, sensors, 25)
        size = answer(server, log.size)
        throughput = load.throughput(server, sensors, 40)
    print(f"--workers {workers}, {live}", flush=True)
    assert live.whole, "samples or epochs were lost"
    return _Run(live, throughput, size.bytes / size.entries)


def _working(one: _Run, two: _Run) -> list[tuple[str, str, str]]:
    worker, broker, recorder = (_cores_each(two.live, role) for role in _ROLES)
    workers = math.ceil(_SENSORS * worker / _BUSY)
    servers = math.ceil(workers / log.PARTITIONS)
    own_mb = _total(two.live.peak_mb, "workers") - _total(one.live.peak_mb, "workers")
    sensor_mb = (_total(one.live.peak_mb, "workers") - own_mb) / one.live.sensors
    stored, sent = two.entry_bytes * load.PACKETS_PER_S, two.live.bytes_per_s / two.live.sensors
    each, busy = f"{_SENSORS:,} ×", f"÷ {100 * _BUSY:.0f} %"
    return [
        ("Workers, a core each", f"{each} {100 * worker:.3f} % {busy}", f"{workers}"),
        ("Clusters", f"{workers} workers ÷ {log.PARTITIONS} partitions", f"{servers}"),
        (
            "Cores for brokers",
            f"{each} {100 * broker:.3f} % × {_REPLICAS} copies {busy}",
            f"{math.ceil(_SENSORS * broker * _REPLICAS / _BUSY)}",
        ),
        (
            "Each cluster's recorder",
            f"{each} {100 * recorder:.3f} % ÷ {servers}",
            f"{100 * _SENSORS * recorder / servers:.0f} % of a core",
        ),
        (
            "Memory of the workers",
            f"{each} {sensor_mb:.1f} MB + {workers} × {own_mb:.0f} MB",
            f"{(_SENSORS * sensor_mb + workers * own_mb) / 1000:.0f} GB",
        ),
        (
            "Disk for an hour",
            f"{each} {stored / 1000:.1f} kB/s × 3600 s × {_REPLICAS} copies",
            f"{_SENSORS * stored * 3600 * _REPLICAS / 1e9:.0f} GB",
        ),
        (
            "Network, in all",
            f"{each} ({sent / 1000:.0f} kB/s + {_REPLICAS - 1} copies × {stored / 1000:.1f} kB/s)",
            f"{_SENSORS * (sent + (_REPLICAS - 1) * stored) * 8 / 1e9:.1f} Gbit/s",
        ),
    ]


def _cores_each(live: load.Load, role: str) -> float:
    return _total(live.cores, role) / live.sensors


def _total(by_process: dict[str, float], role: str) -> float:
    return sum(value for name, value in by_process.items() if name.startswith(_ROLES[role]))
