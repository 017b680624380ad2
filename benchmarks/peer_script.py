"""Runs in the peers' own environment: times one of them on an array, and saves what it gave."""

import sys
import time

import numpy as np

FS_HZ, EPOCH_S = 100, 5


def counts(acc):
    from agcounts.extract import get_counts

    return lambda: get_counts(acc, FS_HZ, EPOCH_S)[:, 0]


def mims(acc):
    import polars
    from wristpy.core.models import Measurement
    from wristpy.processing.metrics import monitor_independent_movement_summary_units as units

    stamps = np.datetime64("2020-01-01", "ns") + np.arange(len(acc)) * np.timedelta64(1000 // FS_HZ, "ms")
    measured = Measurement(measurements=acc, time=polars.Series("time", stamps))
    return lambda: units(measured, epoch=EPOCH_S).measurements


def mad_mg(acc):
    from skdh.activity.metrics import metric_enmo, metric_mad

    return lambda: 1000 * [metric(acc, wlen=FS_HZ * EPOCH_S) for metric in (metric_enmo, metric_mad)][1]


if __name__ == "__main__":
    name, source, target = sys.argv[1:]
    work, seconds = {"counts_x": counts, "mims": mims, "mad_mg": mad_mg}[name](np.load(source)), []
    for _ in range(3):
        started = time.perf_counter()
        values = work()
        seconds.append(time.perf_counter() - started)
    np.savez(target, seconds=min(seconds), values=values)
