"""Gives each RR interval the time of the beat that ends it."""

import numpy as np

from ingest.block import Floats
from ingest.files.readings.content import TimeSeries

_PRECISE_S = 0.02  # stamps that follow the intervals this closely are the beats' own
_MOST_JITTER_S = 3.0  # of a stamp that is a packet's arrival, or in whole seconds. More means lost beats
_LONGEST_MS = 60_000


def timed_beats(stamps_s: Floats, rr_ms: Floats) -> TimeSeries:
    """The intervals set the spacing, and the stamps place each unbroken run. A stamp may be NaN.

    >>> timed_beats(np.array([np.nan, 2, 2, 3, 60]), np.array([500.0, 500, 500, 500, 800])).t_s.tolist()
    [1.5, 2.0, 2.5, 3.0, 60.0]
    """
    stamps_s, rr_ms = stamps_s[~np.isnan(rr_ms)], rr_ms[~np.isnan(rr_ms)]
    ends_s = np.cumsum(rr_ms.clip(0, _LONGEST_MS)) / 1000
    stamped = np.flatnonzero(~np.isnan(stamps_s))
    lags_s = (stamps_s - ends_s)[stamped]
    if len(stamped) == len(rr_ms) > 1 and np.mean(np.abs(np.diff(lags_s)) < _PRECISE_S) > 0.9:
        return TimeSeries.of(stamps_s, rr_ms)
    starts, low, high = [0], np.inf, -np.inf
    for index, lag_s in enumerate(lags_s.tolist()):
        low, high = min(low, lag_s), max(high, lag_s)
        if high - low > _MOST_JITTER_S:
            starts.append(index)
            low = high = lag_s
    t_s, done, least_s = np.full(len(rr_ms), np.nan), 0, -np.inf
    for run, run_lags_s in zip(np.split(stamped, starts[1:]), np.split(lags_s, starts[1:]), strict=True):
        if len(run):
            beats = slice(done, len(rr_ms) if run[-1] == stamped[-1] else run[-1] + 1)
            run_s = ends_s[beats] + np.median(run_lags_s)
            t_s[beats] = np.where(run_s > least_s, run_s, np.nan)  # two runs cannot share a time
            done, least_s = beats.stop, max(least_s, run_s[-1])
    return TimeSeries.of(t_s, rr_ms)


def are_every_beat(stamps_s: Floats, rr_ms: Floats) -> bool:
    """Whether the intervals fill the time between their stamps. One that is sampled each second does not."""
    stamped = np.flatnonzero(~np.isnan(stamps_s) & (rr_ms > 0))
    steps_s = np.diff(stamps_s[stamped])
    filled_s = np.diff(np.nancumsum(rr_ms.clip(0, _LONGEST_MS))[stamped]) / 1000
    if len(steps_s) < 10:
        return True
    if np.ptp(steps_s) < 1e-3 and np.count_nonzero(rr_ms > 0) == len(stamped):  # one a row, at a fixed rate
        return bool(np.abs(np.cumsum(steps_s - filled_s)).max() < steps_s[0] / 2)
    unbroken = steps_s < filled_s + _MOST_JITTER_S
    span_s = steps_s[unbroken].sum()
    return bool(unbroken.mean() > 0.5 and abs(filled_s[unbroken].sum() - span_s) < 0.1 * span_s + 1)
