"""Decides a file's sample rate from its timestamps, the rate that it states, and the user's.

Timestamps are often rounded, jittery or written in bursts, so no single step between two rows is believed.
"""

from typing import NamedTuple

import numpy as np

from ingest.block import MAX_FS_HZ, MIN_FS_HZ, Floats, check_rate
from ingest.errors import InputError
from ingest.files.overrides import Overrides
from ingest.files.samples import Mask, Piece, RawSamples

AROUND_S = 1.2  # a gap must show this long before and after; stamps in whole seconds are the coarsest
MOST_BACK_S = 0.1  # jitter can put two stamps out of order, but not by more
_BRIDGED_S, _BRIDGED_PERIODS = 0.08, 1.8  # interpolation leaves anything longer than both as a gap
_RATES = f"{MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
_NEARLY = 0.95  # a sensor that is set to the lowest rate can run this much slower
_RATE_TOLERANCE, _NOTED_DIFFERENCE, _RESAMPLED_CHANGE = 0.01, 0.001, 0.01
_ROUND_RATE = 2e-4  # a rate this close to a whole number is that number
_CHECKED_ROWS = 2000
_BURSTS = 4  # rows that mostly come this much faster than on average were stamped on arrival


class Rate(NamedTuple):
    """The sample rate that timestamps show."""

    fs_hz: float
    error: float = 0.0  # the share by which `fs_hz` may be off
    uneven: bool = False
    shared: bool = False  # different samples can have one stamp, so a repeated row may be real


class Timing(NamedTuple):
    """How a file's rows are to be put on an even grid."""

    fs_hz: float
    rate: Rate | None  # that the times show; `None` if they are not used
    resample: bool = False  # wherever they are irregular
    throughout: bool = False  # and also where they are not


def choose_timing(samples: RawSamples, first: Piece, overrides: Overrides) -> Timing:
    """Decide the timing from the first rows. Adds to the samples' notes."""
    user_hz, timing, note = overrides.fs_hz, overrides.timing, samples.notes.append
    if samples.fs_hz is not None and samples.least_gap_s is not None:
        return _with_rate(Rate(samples.fs_hz), samples, user_hz)
    if not samples.timed:
        return _with_rate(None, samples, user_hz)
    steps_s, shared = row_steps(first.t, first.acc)
    resample = timing == "resample" or (timing is None and samples.true_times and not shared)
    commonest_hz = _commonest_rate(steps_s) if resample else None
    if commonest_hz and timing is None and commonest_hz * rough_period(steps_s) > _BURSTS:
        resample, commonest_hz = False, None
    measured = measure(first.t, first.acc, commonest_hz or user_hz or samples.fs_hz)
    if measured and not user_hz and samples.fs_hz is None and _NEARLY < measured.fs_hz / MIN_FS_HZ < 1:
        note(f"the samples are resampled from {measured.fs_hz:g} Hz to {MIN_FS_HZ:g} Hz, the lowest rate")
        return Timing(MIN_FS_HZ, Rate(MIN_FS_HZ), resample=True, throughout=True)
    if measured and commonest_hz and is_irregular(steps_s, measured.fs_hz):
        check_rate(fs_hz := user_hz or float(round(commonest_hz)))
        note(f"the times are uneven, so the samples are resampled to {fs_hz:g} Hz")
        return Timing(fs_hz, Rate(fs_hz), resample=True)
    if measured and user_hz and not user_hz / 10 <= measured.fs_hz <= user_hz * 10:
        note(f"the time column shows {measured.fs_hz:g} Hz, and is not used to find gaps")
        return Timing(user_hz, None)
    if measured and measured.uneven and not resample:
        note("the time column is coarse or uneven: the samples are taken as evenly spaced")
    if measured and timing == "resample" and user_hz and not _agrees(measured, user_hz):
        note(f"the samples are resampled from {measured.fs_hz:g} Hz to {user_hz:g} Hz")
        return Timing(user_hz, Rate(user_hz), resample=True, throughout=True)
    return _with_rate(measured, samples, user_hz)._replace(resample=resample)


def _with_rate(rate: Rate | None, samples: RawSamples, user_hz: float | None) -> Timing:
    stated_hz = samples.fs_hz
    if user_hz is not None:
        own = rate or (Rate(stated_hz) if stated_hz else None)
        if own and not _agrees(own, user_hz, _NOTED_DIFFERENCE):
            said = "the file states" if own.fs_hz == stated_hz else "the time column shows"
            samples.notes.append(f"{said} {own.fs_hz:g} Hz, but {user_hz:g} Hz was given and is used")
        return Timing(user_hz, rate)
    if stated_hz and (rate is None or _agrees(rate, stated_hz)):
        check_rate(stated_hz)
        if rate and not _agrees(rate, stated_hz, _NOTED_DIFFERENCE):
            samples.notes.append(
                f"the time column shows {rate.fs_hz:g} Hz, but the stated {stated_hz:g} Hz is used"
            )
        return Timing(stated_hz, rate and rate._replace(fs_hz=stated_hz, error=0.0))
    if rate and rate.fs_hz < 2 and rate.error < 1:
        raise InputError(
            f"its rows are {1 / rate.fs_hz:.3g} s apart, like epoch counts or summaries: "
            "export the raw samples, or correct the time with --time-unit or --fs"
        )
    if rate is None or rate.error > _RATE_TOLERANCE:
        raise InputError(f"no time column shows a sample rate of {_RATES}: give the rate with --fs")
    if not MIN_FS_HZ <= rate.fs_hz <= MAX_FS_HZ:
        raise InputError(
            f"the time column shows {rate.fs_hz:g} Hz, and the rate must be {_RATES}: "
            "record at such a rate, or correct the time with --time-unit or --fs"
        )
    in_place = f", in place of the stated {stated_hz:g} Hz" if stated_hz else ""
    samples.notes.append(f"{rate.fs_hz:g} Hz, from the time column{in_place}")
    return Timing(rate.fs_hz, rate)


def _agrees(rate: Rate, fs_hz: float, tolerance: float = _RATE_TOLERANCE) -> bool:
    return abs(rate.fs_hz / fs_hz - 1) <= tolerance + rate.error


def bridged_s(fs_hz: float) -> float:
    """The longest step that interpolation fills."""
    return max(_BRIDGED_S, _BRIDGED_PERIODS / fs_hz)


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
    """The rate that timestamps show, or `None` if they do not advance."""
    steps_s, shared = row_steps(t_s, acc)
    if (rough_s := rough_period(steps_s)) < 1e-9:
        return None
    # Frequent lost rows look like a lower rate on rounded stamps. Only the user can tell which it is.
    if expected_hz and abs(expected_hz * rough_s - 1) < 0.1:
        rough_s = 1 / expected_hz
    lost = find_gaps(steps_s, rough_s)
    steps_s = steps_s[~lost & (steps_s > -MOST_BACK_S)]
    if steps_s.sum() < 1e-9:
        return None
    period_s, error = _period(steps_s)
    error *= 2 * float(lost.sum() + 1) ** 0.5  # each run between gaps has two ends
    rate = 1 / period_s
    whole = rate > 1 and abs(rate - round(rate)) < max(_ROUND_RATE, error) * rate
    fs_hz = float(round(rate)) if whole else round(rate, 3) or rate
    return Rate(fs_hz, error, bool(np.mean(np.abs(steps_s / period_s - 1) > 0.5) > 0.02), shared)


def is_irregular(steps_s: Floats, fs_hz: float) -> bool:
    """Whether true times are too far from an even grid for their values to pass unchanged.

    Samples that are merely lost leave the others on the grid, and stay lost.
    """
    short_s = steps_s[steps_s <= bridged_s(fs_hz)]
    periods, lost = short_s * fs_hz, find_gaps(short_s, 1 / fs_hz)
    astray = np.abs(periods - np.where(lost, np.rint(periods), 1)) > 0.4
    if astray.sum() > 0.02 * len(short_s) or lost.sum() > 0.1 * len(short_s):
        return True
    return change_of_rate(short_s[~lost], fs_hz, _RESAMPLED_CHANGE) is not None


def _commonest_rate(steps_s: Floats) -> float:
    onward_s = steps_s[steps_s > 1e-9]
    return 1 / float(np.median(onward_s)) if len(onward_s) else 0.0


def change_of_rate(steps_s: Floats, fs_hz: float, allowed: float) -> int | None:
    """Where steps without gaps first stray from the rate by more than the `allowed` share."""
    for start in range(0, len(steps_s) - _CHECKED_ROWS // 4, _CHECKED_ROWS):
        period_s, error = _period(steps_s[start : start + _CHECKED_ROWS])
        if abs(period_s * fs_hz - 1) > allowed + error:
            return start
    return None


def find_gaps(steps_s: Floats, period_s: float) -> Mask:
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
