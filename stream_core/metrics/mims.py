"""Monitor-independent movement summary units (John et al. 2019), with MIMSunit's repair of clipped peaks."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from ingest.block import Block, Floats
from ingest.compiled import Matrix, Vector, compiled
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.filters import filter_sections, sections
from stream_core.metrics.clipped_peaks import MARGIN_G, repaired
from stream_core.metrics.spline import spline
from stream_core.processor import MIN_COVERAGE, Event, Processor, Reading, Row, Span, Stretch
from stream_core.quality import clipping
from stream_core.series import Series

_RATE_HZ = 100
_ORDER, _BAND_HZ = 4, (0.2, 5.0)
_NOISE_AREA = 1e-4  # g·s per sample of the epoch: an axis with no more area than this counts as still
_SETTLING_S = 10.0  # the filter starts from zero, and rings with gravity for this long
_BLOCK_S = 3
_CONTEXT_S = 1  # on each side of a block: 20 samples or more, and a spline forgets by 0.27 a sample
_UNSETTLED = (_BLOCK_S + 2 * _CONTEXT_S) * _RATE_HZ  # the most samples that the next block can rest on


class _PlainRun:
    """Filters a run as it comes, for as long as nothing has to be resampled or rebuilt.

    It adds the rows that `_RunFilter` would, and keeps what that needs to take over.
    """

    def __init__(self, range_g: float | None, passed: Series) -> None:
        self._range_g, self._passed = range_g, passed
        self._sos, self._state = sections(_ORDER, _BAND_HZ, _RATE_HZ), np.zeros((_ORDER, 2, 3))
        self._count = 0
        # Of each recent block: its first sample's number, the state before it, its times and its samples.
        self._recent: deque[tuple[int, Floats, Floats, Floats]] = deque()

    def can_take(self, block: Block, range_g: float | None) -> bool:
        if range_g != self._range_g or clipping.has_rails(clipping.extremes(block)):
            return False
        return range_g is None or np.maximum.reduce(np.abs(block.raw), None) <= range_g - MARGIN_G

    def update(self, block: Block, range_g: float | None) -> None:
        self._recent.append((self._count, self._state.copy(), block.t_s, raw := block.raw))
        self._count += len(raw)
        while len(self._recent) > 1 and self._recent[1][0] <= self._count - _UNSETTLED:
            self._recent.popleft()
        (rows := self._passed.new_rows(block.t_s)).fill(0.0)
        filter_sections(self._sos, raw, self._state, rows)

    def add_tail(self) -> int:
        return 0

    def rewound(self) -> "_RunFilter":
        """Takes back the rows that are not settled, and gives the filter that goes on from there."""
        run = _RunFilter(_RATE_HZ, self._passed)
        if self._recent:
            (first, *_), (state, *_), times, samples = zip(*self._recent, strict=True)
            t_s, raw = np.concatenate(times), np.concatenate(samples)
            settled_s = max(self._count // _RATE_HZ - _CONTEXT_S, 0) // _BLOCK_S * _BLOCK_S
            settled = raw[: settled_s * _RATE_HZ - first]
            filter_sections(self._sos, settled, state, np.empty(settled.shape))
            self._passed.drop(len(raw) - len(settled))
            run.resume(settled_s, state, t_s, raw, first)
        return run


class _RunFilter:
    """Filters a run in blocks at fixed places, so that no bit depends on how the samples arrived.

    It adds rows at 100 Hz to `passed`: the three band-passed axes, and whether any was clipped.
    """

    def __init__(self, fs_hz: float, passed: Series) -> None:
        self._fs_hz, self._passed = fs_hz, passed
        self._t_s, self._raw = np.empty(0), np.empty((0, 3))
        self._dropped = 0  # samples of the run before `_raw`
        self._settled_s = 0
        self._sos, self._state = sections(_ORDER, _BAND_HZ, _RATE_HZ), np.zeros((_ORDER, 2, 3))
        self._limits: Floats | None = None  # as known at the last sample

    def resume(self, settled_s: int, state: Floats, t_s: Floats, raw: Floats, first: int) -> None:
        """Go on from a settled second, given the run's samples from `first` on."""
        self._settled_s, self._state = settled_s, state
        self._dropped = int(max(settled_s - _CONTEXT_S, 0) * self._fs_hz)
        self._t_s, self._raw = t_s[self._dropped - first :], raw[self._dropped - first :]

    def update(self, block: Block, range_g: float | None) -> None:
        """Filter each block that is due, for good, by the limits that were known when it fell due."""
        old, extremes = len(self._t_s), clipping.extremes(block)
        t_s, raw = np.concatenate((self._t_s, block.t_s)), np.concatenate((self._raw, block.raw))
        base, start = self._dropped, 0
        while (stop := math.ceil((self._settled_s + _BLOCK_S + _CONTEXT_S) * self._fs_hz) - base) <= len(t_s):
            limits = clipping.limits(extremes[stop - old - 1], range_g)
            self._filter(t_s[start:stop], raw[start:stop], limits, _BLOCK_S * _RATE_HZ, self._state)
            self._settled_s += _BLOCK_S
            self._dropped = int((self._settled_s - _CONTEXT_S) * self._fs_hz)
            start = self._dropped - base
        self._t_s, self._raw = t_s[start:], raw[start:]
        self._limits = clipping.limits(extremes[-1], range_g)

    def add_tail(self) -> int:
        """Filter all that is not settled, as if the run ended here, and give the number of rows."""
        return self._filter(self._t_s, self._raw, self._limits, None, self._state.copy())

    def _filter(
        self, t_s: Floats, raw: Floats, limits: Floats | None, most: int | None, state: Floats
    ) -> int:
        t_s, samples = (t_s, raw) if self._fs_hz == _RATE_HZ else self._resampled(t_s, raw)
        first = _CONTEXT_S * _RATE_HZ if self._settled_s else 0
        kept = slice(first, None if most is None else first + most)
        rows = self._passed.new_rows(t_s[kept])
        if limits is not None and (repair := repaired(samples, limits)):
            samples, rows[:, 3] = repair[0], repair[1][kept]
        else:
            rows[:, 3] = 0.0
        filter_sections(self._sos, samples[kept], state, rows)
        return len(rows)

    def _resampled(self, t_s: Floats, raw: Floats) -> tuple[Floats, Floats]:
        first, count = max(self._settled_s - _CONTEXT_S, 0) * _RATE_HZ, len(t_s)
        stop = math.ceil((self._dropped + count) * _RATE_HZ / self._fs_hz - 1e-6)
        t_s, positions = _grid(t_s, self._fs_hz, self._dropped, first, stop)
        return t_s, spline(np.arange(float(count)), raw, positions, True)


@compiled
def _grid(t_s: Vector, fs_hz: float, dropped: int, first: int, stop: int) -> tuple[Floats, Floats]:
    """The times of a run's samples at 100 Hz from `first` up to `stop`, and their positions among `t_s`."""
    times, positions = np.empty(stop - first), np.empty(stop - first)
    for index in range(stop - first):
        position = (first + index) * fs_hz / _RATE_HZ - dropped
        row = min(int(position), len(t_s) - 1)
        times[index] = t_s[row] + (position - row) / fs_hz
        positions[index] = min(position, len(t_s) - 1)  # the last sample is held until the next is due
    return times, positions


class MimsRow(TypedDict, total=False):
    mims: Annotated[Number, Field("MIMS", "units", shown_unit="units/5 s", digits=2, aggregate="none",
        method="Monitor-independent movement summary: the area under the band-passed signal, summed over the "
        "axes.")]  # fmt: skip
    mims_per_min: Annotated[Number, Field("MIMS rate", "units/min", "MIMS, scaled to a minute.", digits=1)]


class Mims(Processor):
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
        self._passed = Series(max(keep_s, _BLOCK_S + _CONTEXT_S), columns=4)  # it holds all that is unsettled
        self._run: _PlainRun | _RunFilter | None = None
        self._started_s = -math.inf

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if self._run is None or block.offset == 0:
            self._started_s = float(block.t_s[0])
            if self._run is not None:
                self._run.add_tail()
                self._passed.drop(len(self._passed.times(self._started_s, math.inf)))
            if block.fs_hz == _RATE_HZ:
                self._run = _PlainRun(settings.range_g, self._passed)
            else:
                self._run = _RunFilter(block.fs_hz, self._passed)
        if isinstance(self._run, _PlainRun) and not self._run.can_take(block, settings.range_g):
            self._run = self._run.rewound()
        self._run.update(block, settings.range_g)
        return ()

    def looks_back(self, stretch: Stretch) -> bool:
        block, range_g = stretch.block, stretch.settings.range_g
        return block.offset > 0 and isinstance(self._run, _PlainRun) and self._run.can_take(block, range_g)

    def get(self, span: Span) -> Reading[MimsRow]:
        if self._run is None or (coverage := span.coverage) < MIN_COVERAGE:
            return Reading({}, ["mims_incomplete"])
        unsettled = self._run.add_tail()
        t_s = self._passed.times(span.start_s, span.end_s)
        least = _NOISE_AREA * _RATE_HZ * span.length_s
        area, clipped = _area(t_s, self._passed.between(span.start_s, span.end_s), least)
        self._passed.drop(unsettled)

        mims = float(area)
        summed_s = span.covered_s if coverage >= 1 else len(t_s) / _RATE_HZ  # bridges are summed too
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


@compiled
def _area(t_s: Vector, rows: Matrix, least: float) -> tuple[float, bool]:
    """The rectified area of the axes that have more than `least`, and whether any sample was clipped."""
    x = y = z = clipped = 0.0
    for row in range(1, len(rows)):
        if t_s[row] - t_s[row - 1] < 1.5 / _RATE_HZ:  # no trapezoid is drawn across a gap
            x += abs(rows[row, 0]) + abs(rows[row - 1, 0])
            y += abs(rows[row, 1]) + abs(rows[row - 1, 1])
            z += abs(rows[row, 2]) + abs(rows[row - 1, 2])
            clipped += rows[row, 3] + rows[row - 1, 3]
    total = 0.0
    for doubled in (x, y, z):
        area = doubled / (2 * _RATE_HZ)
        if area > least:
            total += area
    return total, clipped > 0
