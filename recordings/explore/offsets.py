"""Suggests where a file lies against a sensor's movement, by cross-correlation at one value a second.

Oxygen uptake and heart rate follow a change of effort exponentially, so they are compared with movement
that has been given such a lag. Each offset is scored by the mean of two correlations over the overlap: of
the values, and of their changes, which alone tell the steps of a rising test apart.
"""

import math
from typing import NamedTuple

import numpy as np

from ingest.block import Floats


class Response(NamedTuple):
    """How a quantity follows movement."""

    lags_s: tuple[float, ...]  # the time constants to try
    change_s: int  # over which a change is taken
    margin_s: float  # how well an offset can be known at best


MOTION = Response((0.0,), 3, 1.0)
BELT = Response((0.0,), 6, 5.0)
BODY = Response((20.0, 30.0, 45.0), 30, 30.0)  # the margin is the worst of 11 real people

_LEAST_OVERLAP_S, _LEAST_OVERLAP = 30, 0.5  # the share is of the shorter of the two
_LEAST_VALUES_R, _LEAST_CHANGES_R = 0.6, 0.5
_RIVAL_MISFIT = 1.5  # an offset elsewhere is a rival unless it leaves this many times as much unexplained
_LEAST_MISFIT = 0.02
_LEAST_Z = 6.0  # Fisher's, of the changes. Under it, strangers' graded tests match each other
_LEAST_MOVEMENT_MG = 5.0  # its SD. Less is a sensor's noise


class Suggestion(NamedTuple):
    """`offset_s` is where the file's zero lies on the sensor's time. `doubt` says why it may be wrong."""

    offset_s: float | None
    margin_s: float = 0.0
    correlation: float = 0.0
    doubt: str | None = None


def each_second(t_s: Floats, values: Floats, gap_s: float) -> tuple[int, Floats]:
    """The first whole second, and the mean in each from there. It is NaN in gaps longer than `gap_s`."""
    seconds, which, counts = np.unique(np.floor(t_s), return_inverse=True, return_counts=True)
    grid = np.arange(seconds[0], seconds[-1] + 1)
    means = np.interp(grid, seconds, np.bincount(which, values) / counts)
    apart_s = seconds[np.searchsorted(seconds, grid)] - seconds[np.searchsorted(seconds, grid, "right") - 1]
    return int(seconds[0]), np.where(apart_s > gap_s, np.nan, means)


def suggest(movement_mg: tuple[int, Floats], other: tuple[int, Floats], response: Response) -> Suggestion:
    """Both series come from `each_second`."""
    (first_s, movement), (other_first_s, values) = movement_mg, other
    if np.nanstd(movement) < _LEAST_MOVEMENT_MG or not np.nanstd(values) > 0:
        return Suggestion(None, doubt="one of the two hardly changes, so there is nothing to line up")
    tried = (_scores(_lagged(movement, lag_s), values, response.change_s) for lag_s in response.lags_s)
    of_values, of_changes = max(tried, key=lambda pair: np.max(pair[0] + pair[1]))
    scores = (of_values + of_changes) / 2
    if scores[best := int(scores.argmax())] <= 0:
        return Suggestion(None, doubt="the two are too short, or have nothing in common")
    zero_s = first_s - other_first_s - (len(values) - 1)
    others = np.where(np.abs(np.arange(len(scores)) - best) > 2 * response.change_s, scores, -1.0)
    rival, doubt = int(others.argmax()), None
    if of_values[best] < _LEAST_VALUES_R or of_changes[best] < _LEAST_CHANGES_R:
        doubt = "the two match poorly even there"
    elif 1 - others[rival] < _RIVAL_MISFIT * max(1 - scores[best], _LEAST_MISFIT):
        doubt = f"they match nearly as well {abs(rival - best)} s {'later' if rival > best else 'earlier'}"
    elif _fisher_z(of_changes[best], _overlap_s(movement, values, best) / response.change_s) < _LEAST_Z:
        doubt = "they share too few changes of pace to rule out chance"
    offset_s = round(zero_s + best + _vertex(scores, best), 1 if response is MOTION else None)
    return Suggestion(float(offset_s), response.margin_s, float(of_values[best]), doubt)


def _overlap_s(one: Floats, other: Floats, shift: int) -> int:
    """The seconds that both know, at one of the shifts of `_correlations`."""
    first = shift + 1 - len(other)
    one, other = one[max(first, 0) :], other[max(-first, 0) :]
    return int(np.isfinite(one[: len(other)] + other[: len(one)]).sum())


def _fisher_z(correlation: float, count: float) -> float:
    return math.atanh(min(correlation, 0.9999)) * math.sqrt(count)


def _lagged(values: Floats, lag_s: float) -> Floats:
    """A first-order response, which starts from a steady state."""
    if not lag_s:
        return values
    known = np.flatnonzero(~np.isnan(values))
    filled = np.interp(np.arange(len(values)), known, values[known])
    kernel = np.exp(-np.arange(math.ceil(6 * lag_s)) / lag_s)
    lagged = np.convolve(np.pad(filled, (len(kernel) - 1, 0), "edge"), kernel / kernel.sum(), "valid")
    return np.where(np.isnan(values), np.nan, lagged)


def _scores(one: Floats, other: Floats, change_s: int) -> tuple[Floats, Floats]:
    return _correlations(one, other), _correlations(_changes(one, change_s), _changes(other, change_s))


def _changes(values: Floats, seconds: int) -> Floats:
    """The mean of the next seconds less that of the last, which also smooths single breaths away."""
    kernel = np.repeat([1.0, -1.0], seconds)
    padded = np.pad(values, (seconds, seconds - 1), constant_values=np.nan)
    return np.convolve(padded, kernel, "valid")


def _correlations(one: Floats, other: Floats) -> Floats:
    """Pearson's r over the known values at each shift of `other`, from 1 − its length. −1 if too few."""
    shifts = len(one) + len(other) - 1
    size, known = 1 << shifts.bit_length(), [~np.isnan(each) for each in (one, other)]
    fewest = min(int(each.sum()) for each in known)
    if fewest < _LEAST_OVERLAP_S:
        return np.full(shifts, -1.0)
    x, y = (np.nan_to_num((each - np.nanmean(each)) / (np.nanstd(each) or 1)) for each in (one, other))

    def sums(left: Floats, right: Floats) -> Floats:
        return np.fft.irfft(np.fft.rfft(left, size) * np.fft.rfft(right[::-1], size), size)[:shifts]

    has_x, has_y = (each.astype(float) for each in known)
    n = np.rint(sums(has_x, has_y)).clip(1)
    mean_x, mean_y = sums(x, has_y) / n, sums(has_x, y) / n
    var_x, var_y = sums(x * x, has_y) / n - mean_x**2, sums(has_x, y * y) / n - mean_y**2
    usable = (n >= max(_LEAST_OVERLAP_S, _LEAST_OVERLAP * fewest)) & (var_x > 1e-6) & (var_y > 1e-6)
    spread = np.sqrt(np.where(usable, var_x * var_y, 1.0))
    return np.where(usable, (sums(x, y) / n - mean_x * mean_y) / spread, -1.0)


def _vertex(scores: Floats, at: int) -> float:
    """How far from a peak the top of the parabola through it and its neighbours lies."""
    if not 0 < at < len(scores) - 1:
        return 0.0
    before, peak, after = scores[at - 1 : at + 2]
    return float((before - after) / (2 * bend)) if (bend := before - 2 * peak + after) else 0.0
