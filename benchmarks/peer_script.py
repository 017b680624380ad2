"""Runs in the peers' own environment: times one of them on an array, and saves what it gave."""

import sys
import time

import numpy as np

FS_HZ = 100


def counts(acc, epoch_s):
    from agcounts.extract import get_counts

    return lambda: get_counts(acc, FS_HZ, epoch_s)[:, 0]


def mims(acc, epoch_s):
    import polars
    from wristpy.core.models import Measurement
    from wristpy.processing.metrics import monitor_independent_movement_summary_units as units

    stamps = np.datetime64("2020-01-01", "ns") + np.arange(len(acc)) * np.timedelta64(1000 // FS_HZ, "ms")
    measured = Measurement(measurements=acc, time=polars.Series("time", stamps))
    return lambda: units(measured, epoch=epoch_s).measurements


def mad_mg(acc, epoch_s):
    from skdh.activity.metrics import metric_enmo, metric_mad

    return lambda: 1000 * [metric(acc, wlen=FS_HZ * epoch_s) for metric in (metric_enmo, metric_mad)][1]


if __name__ == "__main__":
    name, epoch_s, source, target = sys.argv[1:]
    work = {"counts_x": counts, "mims": mims, "mad_mg": mad_mg}[name](np.load(source), int(epoch_s))
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds) < 1:
        started = time.process_time()
        values = work()
        seconds.append(time.process_time() - started)
    np.savez(target, seconds=min(seconds), values=values)
