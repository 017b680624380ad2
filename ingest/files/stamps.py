"""What the times of rows imply: the sample rate, and where samples are missing.

Stamps are often rounded, jittery or written in bursts, so no single step between two rows is believed.
"""

from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from ingest.files.samples import Mask

AROUND_S = 1.2  # a gap must show this long before and after; stamps in whole seconds are the coarsest
MOST_BACK_S = 0.1  # jitter can put two stamps out of order, but not by more
_ROUND_RATE = 2e-4  # a rate this close to a whole number is that number
_CHECKED_ROWS = 2000


class Rate(NamedTuple):
    fs_hz: float
    doubt: float = 0.0  # the share by which `fs_hz` may be off
    uneven: bool = False
    shared: bool = False  # different samples can have one stamp, so a repeated row may be real


def row_steps(t: Floats, acc: Floats) -> tuple[Floats, bool]:
    """The steps between rows that are not repeats, and whether different samples share stamps."""
    steps, moved = np.diff(t), np.abs(np.diff(acc, axis=0)).sum(axis=1) != 0
    steps, moved = steps[known := np.isfinite(steps)], moved[known]
    shared = bool(((steps == 0) & moved).sum() > 0.005 * len(steps))
    return steps[(steps != 0) | moved | shared], shared


def rough_period(steps: Floats) -> float:
    """The median over stretches that outlast a burst or a rounded stamp, so that a rare gap has no say."""
    if not len(steps):
        return 0.0
    elapsed, ticks = np.concatenate([[0.0], steps.cumsum()]), max(int(np.count_nonzero(steps)), 1)
    rows = max(min(max(100, 8 * len(steps) // ticks), len(steps) // 4), 1)
    return float(np.median(elapsed[rows:] - elapsed[:-rows])) / rows


def measure(t_s: Floats, acc: Floats, expected_hz: float | None) -> Rate | None:
    """`None` if the times do not advance."""
    steps_s, shared = row_steps(t_s, acc)
    if (rough_s := rough_period(steps_s)) < 1e-9:
        return None
    # Frequent lost rows look like a lower rate on rounded stamps. Only the user can tell which it is.
    lost = gaps(steps_s, 1 / expected_hz if expected_hz and abs(expected_hz * rough_s - 1) < 0.1 else rough_s)
    steps_s = steps_s[~lost & (steps_s > -MOST_BACK_S)]
    if steps_s.sum() < 1e-9:
        return None
    period_s, doubt = _period(steps_s)
    doubt *= 2 * float(lost.sum() + 1) ** 0.5  # each run between gaps has two ends
    rate = 1 / period_s
    whole = rate > 1 and abs(rate - round(rate)) < max(_ROUND_RATE, doubt) * rate
    fs_hz = float(round(rate)) if whole else round(rate, 3) or rate
    return Rate(fs_hz, doubt, bool(np.mean(np.abs(steps_s / period_s - 1) > 0.5) > 0.02), shared)


def change_of_rate(steps_s: Floats, fs_hz: float, allowed: float) -> int | None:
    """Where steps without gaps first stray from the rate by more than the `allowed` share."""
    for start in range(0, len(steps_s) - _CHECKED_ROWS // 4, _CHECKED_ROWS):
        period_s, doubt = _period(steps_s[start : start + _CHECKED_ROWS])
        if abs(period_s * fs_hz - 1) > allowed + doubt:
            return start
    return None


def gaps(steps_s: Floats, period_s: float) -> Mask:
    """The steps after which the clock stays ahead of the count of rows."""
    if not (long := steps_s > 1.5 * period_s).any():
        return long
    ahead_s = np.concatenate([[0.0], (steps_s - period_s).cumsum()])
    around = min(int(AROUND_S / period_s) + 1, len(ahead_s))
    before, after = -_least_ahead(-ahead_s[::-1], around)[::-1], _least_ahead(ahead_s, around)
    return long & (after[1:] - before[:-1] > 0.5 * period_s)


def _least_ahead(values: Floats, width: int) -> Floats:
    """The least of the `width` values from each place on."""
    least, covered = values.copy(), 1
    while (step := min(covered, width - covered)) > 0:
        least[:-step] = np.minimum(least[:-step], least[step:])
        covered += step
    return least


def _period(steps_s: Floats) -> tuple[float, float]:
    """The mean of steps without gaps, and the share by which uneven stamps at either end could move it."""
    period_s = float(steps_s.mean())
    return period_s, float(np.abs(steps_s - period_s).max() / max(steps_s.sum(), 1e-9))
