"""Monitor-independent movement summary units (John et al. 2019), with MIMSunit's repair of clipped peaks."""

import math
from functools import cache
from typing import Annotated, ClassVar, TypedDict

import numpy as np
import scipy  # loads its slow parts when they are first used
from numpy.typing import NDArray

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.filters import filter_sections, sections
from stream_core.metrics.batched import BatchedProcessor
from stream_core.processor import EPSILON_S, MIN_COVERAGE, Reading, Row, Span
from stream_core.quality import clipping
from stream_core.series import Series, within

_RATE_HZ = 100
_ORDER, _BAND_HZ = 4, (0.2, 5.0)
_NOISE_AREA = 1e-4  # g·s per sample of the epoch: an axis with no more area than this counts as still
_SETTLING_S = 10.0  # the filter starts from zero, and rings with gravity for this long
_BLOCK_S = 3
_CONTEXT_S = 1  # on each side of a block: 20 samples or more, and a spline forgets by 0.27 a sample

_MARGIN_G = 0.15  # five times the assumed noise of 0.03 g: a sample this near the limit is suspect
_SHAPE = 0.026  # of the gamma distribution that is 95 % sure of clipping at three times the noise
_SIDE = 5  # samples fitted on each side of a stretch, its own outermost one included
_SMOOTHING = 256 ** (3 * 0.6 - 1)  # R's smooth.spline at spar = 0.6, relative to its trace ratio
_TRACED = slice(2, _SIDE - 1)  # the coefficients that R's trace ratio counts
_LONGEST_PEAK = 50  # samples: no limb holds a peak for longer, and the extrapolation would run wild


class _RunFilter:
    """Filters a run in blocks at fixed places, so that no bit depends on how the samples arrived."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._t_s, self._raw = np.empty(0), np.empty((0, 3))
        self._received = self._dropped = 0  # samples of the run: all, and those before `_raw`
        self._settled_s = 0
        self._state = np.zeros((_ORDER, 2, 3))

    @property
    def missing(self) -> int:
        """Samples still needed to settle the next block."""
        return math.ceil((self._settled_s + _BLOCK_S + _CONTEXT_S) * self._fs_hz) - self._received

    def add(self, t_s: Floats, raw: Floats) -> None:
        self._t_s, self._raw = np.concatenate([self._t_s, t_s]), np.concatenate([self._raw, raw])
        self._received += len(t_s)

    def settle(self, limits: Floats | None) -> tuple[Floats, Floats]:
        """Filter each block that is due, for good."""
        seconds = _BLOCK_S * (1 + int(-self.missing / (_BLOCK_S * self._fs_hz)))
        t_s, rows, self._state = self._filter(limits, seconds * _RATE_HZ)
        self._settled_s += seconds
        spent = int((self._settled_s - _CONTEXT_S) * self._fs_hz) - self._dropped
        self._t_s, self._raw, self._dropped = self._t_s[spent:], self._raw[spent:], self._dropped + spent
        return t_s, rows

    def tail(self, limits: Floats | None) -> tuple[Floats, Floats]:
        """Filter all that is not settled, as if the run ended here."""
        return self._filter(limits, None)[:2]

    def _filter(self, limits: Floats | None, most: int | None) -> tuple[Floats, Floats, Floats]:
        """Times; rows of the three rectified axes and whether any was clipped; the filter's new state."""
        t_s, samples = (self._t_s, self._raw) if self._fs_hz == _RATE_HZ else self._resampled()
        first = min(self._settled_s, _CONTEXT_S) * _RATE_HZ
        kept = slice(first, None if most is None else first + most)
        rows = np.zeros((4, len(t_s := t_s[kept])))
        if limits is not None:
            samples, clipped = _repair(samples, limits)
            rows[3] = clipped[kept]
        passed, state = samples[kept].copy(), self._state.copy()
        filter_sections(sections(_ORDER, _BAND_HZ, _RATE_HZ), passed, state)
        np.abs(passed.T, out=rows[:3])
        return t_s, rows.T, state

    def _resampled(self) -> tuple[Floats, Floats]:
        first = max(self._settled_s - _CONTEXT_S, 0) * _RATE_HZ
        stop = math.ceil(self._received * _RATE_HZ / self._fs_hz - 1e-6)
        positions = np.arange(first, stop) * self._fs_hz / _RATE_HZ - self._dropped
        count = len(self._t_s)
        rows = np.minimum(positions.astype(np.intp), count - 1)
        t_s = self._t_s[rows] + (positions - rows) / self._fs_hz
        if count == 1:
            return t_s, self._raw[rows]
        spline = scipy.interpolate.CubicSpline(np.arange(count), self._raw, bc_type="natural")
        return t_s, spline(np.minimum(positions, count - 1))  # the last sample is held until the next is due


class MimsRow(TypedDict, total=False):
    mims: Annotated[Number, Field("MIMS", "units", shown_unit="units/5 s", digits=2, aggregate="none",
        method="Monitor-independent movement summary: the area under the band-passed signal, summed over the "
        "axes.")]  # fmt: skip
    mims_per_min: Annotated[Number, Field("MIMS rate", "units/min", "MIMS, scaled to a minute.", digits=1)]


class Mims(BatchedProcessor):
    """The area under the band-passed, rectified signal, summed over the axes, as MIMSunit computes it."""

    FIELDS = fields_of(MimsRow, group="Movement", uses=("mims",))
    FLAGS: ClassVar = {
        "mims_approximate": "MIMS rests on rebuilt peaks or on an epoch with a gap, so it is approximate. "
        "Use a wider sensor range, and check the connection.",
        "mims_settling": "MIMS reads about 1 too high over the first 10 s after a start or a gap, "
        "as it does in the reference tool. It settles by itself.",
        "mims_incomplete": "Over a tenth of the samples are missing, so there is no MIMS. "
        "Check the connection.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._limits: Floats | None = None  # as known at the last sample
        self._settled = Series(keep_s, columns=4)
        self._run: _RunFilter | None = None
        self._started_s = -math.inf

    def _process(self, block: Block, settings: Settings) -> None:
        if self._run is None or block.offset == 0:
            self._started_s = float(block.t_s[0])
            if self._run is not None:
                t_s, rows = self._run.tail(self._limits)
                earlier = t_s < self._started_s - EPSILON_S
                self._settled.append(t_s[earlier], rows[earlier])
            self._run = _RunFilter(block.fs_hz)
        extremes, range_g, done = clipping.extremes(block), settings.range_g, 0
        self._limits = clipping.limits(extremes[-1], range_g)
        # Where nothing is resampled or rebuilt, the filter may do several of its blocks at once.
        at_once = block.fs_hz == _RATE_HZ and range_g is None and not clipping.has_rails(extremes)
        while done < len(block):
            until = len(block) if at_once else min(done + self._run.missing, len(block))
            self._run.add(block.t_s[done:until], block.raw[done:until])
            if self._run.missing <= 0:
                self._settled.append(*self._run.settle(clipping.limits(extremes[until - 1], range_g)))
            done = until

    def get(self, span: Span) -> Reading[MimsRow]:
        self._flush()
        if self._run is None or span.coverage < MIN_COVERAGE:
            return Reading({}, ["mims_incomplete"])
        t_s, rows = self._run.tail(self._limits)
        inside = within(t_s, span.start_s, span.end_s)
        t_s = np.concatenate([self._settled.times(span.start_s, span.end_s), t_s[inside]])
        rows = np.concatenate([self._settled.between(span.start_s, span.end_s), rows[inside]])

        joined = t_s[1:] - t_s[:-1] < 1.5 / _RATE_HZ  # no trapezoid is drawn across a gap
        *areas, clipped = (joined.dot(rows[1:] + rows[:-1]) / (2 * _RATE_HZ)).tolist()
        mims = math.fsum(area for area in areas if area > _NOISE_AREA * _RATE_HZ * span.length_s)
        summed_s = span.covered_s if span.coverage >= 1 else len(t_s) / _RATE_HZ  # bridges are summed too
        reading = Reading(MimsRow(mims=mims, mims_per_min=mims * 60 / summed_s))
        if clipped or span.length_s - span.covered_s > 1.5 / span.fs_hz:
            reading.flags.append("mims_approximate")
        if span.start_s < self._started_s + _SETTLING_S:
            reading.flags.append("mims_settling")
        return reading

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "mims": {
                "source": "John et al. 2019",
                "band_hz": list(_BAND_HZ),
                "resampling": "none" if fs_hz == _RATE_HZ else "natural cubic spline to 100 Hz",
                "range_g": settings.range_g or "detected",
            }
        }


@cache
def _splines() -> tuple[Floats, Floats, Floats]:
    """Cubic B-splines on [0, 1]: values at the samples, roughness penalty, and end slopes per sample."""
    x = np.linspace(0, 1, _SIDE)
    basis = scipy.interpolate.BSpline(np.pad(x, 3, mode="edge"), np.eye(_SIDE + 2), 3)
    left, right = basis(x[:-1], 2), basis(x[1:], 2)  # second derivatives are linear between knots
    penalty = (left.T @ (2 * left + right) + right.T @ (left + 2 * right)) * x[1] / 6
    return basis(x), penalty, basis(x, 1)[[0, -1]] * x[1]


def _repair(samples: Floats, limits: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The samples with clipped stretches redrawn, and which rows had an axis near its limit."""
    above, below = samples - (limits[:3] - _MARGIN_G), -samples - (limits[3:] - _MARGIN_G)
    suspect = (above > 0) | (below > 0)
    repaired = samples.copy()
    for axis in np.flatnonzero(suspect.any(axis=0)):
        high, low = (scipy.special.gammainc(_SHAPE, np.maximum(by[:, axis], 0)) for by in (above, below))
        _redraw(repaired[:, axis], np.asarray(high - low, dtype=np.float64))
    return repaired, np.asarray(suspect.any(axis=1))


def _redraw(values: Floats, marks: Floats) -> None:
    """`marks` is the probability that each sample is clipped, negative at the lower limit."""
    sides = marks.round()
    edges = np.flatnonzero(sides[1:] != sides[:-1]) + 1
    first, last = edges[:-1], edges[1:] - 1  # a stretch still open at either end has no pair of edges
    fit = (sides[first] != 0) & (first >= _SIDE - 1) & (last + _SIDE <= len(values))
    fit &= last - first < _LONGEST_PEAK
    first, last = first[fit], last[fit]
    if not len(first):
        return
    # MIMSunit weighs by 1 − the signed mark, so the two limits are not treated alike. Kept, to agree.
    rows = np.concatenate([first - _SIDE + 1, last])[:, None] + np.arange(_SIDE)
    before, after = np.split(_smooth(values[rows], 1 - marks[rows]), 2)
    reach, slopes = (last - first) / 2, _splines()[2]
    from_left = before[:, -1] + reach * (before * slopes[1]).sum(axis=1)
    from_right = after[:, 0] - reach * (after * slopes[0]).sum(axis=1)

    dropped = np.zeros(len(values), dtype=bool)
    for start, end in zip(first.tolist(), last.tolist(), strict=True):
        dropped[start : end + 1] = True
    x = np.concatenate([np.flatnonzero(~dropped), first + reach])
    y = np.concatenate([values[~dropped], (from_left + from_right) / 2])
    order = x.argsort()
    values[dropped] = scipy.interpolate.CubicSpline(x[order], y[order])(np.flatnonzero(dropped))


def _smooth(values: Floats, weights: Floats) -> Floats:
    """The coefficients of a weighted smoothing spline through each row."""
    basis, penalty, _ = _splines()
    gram = (weights[:, :, None, None] * (basis[:, :, None] * basis[:, None, :])).sum(axis=1)
    ratio = gram.diagonal(axis1=1, axis2=2)[:, _TRACED].sum(axis=1) / penalty.diagonal()[_TRACED].sum()
    target = ((weights * values)[:, :, None] * basis).sum(axis=1)
    system = gram + (_SMOOTHING * ratio)[:, None, None] * penalty
    return np.asarray(np.linalg.solve(system, target[:, :, None])[:, :, 0], dtype=np.float64)
