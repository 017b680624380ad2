"""ActiGraph counts (Neishabouri et al. 2022), and resampling to the 30 Hz on which they are defined."""

import math
from functools import lru_cache
from typing import Annotated, ClassVar, TypedDict

import numpy as np
from numpy.typing import NDArray

from ingest.block import Block, Floats
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.filters import Filter, filter_sections, sections, steady_sections
from stream_core.metrics.batched import BatchedProcessor
from stream_core.processor import MIN_COVERAGE, Reading, Row, Span
from stream_core.series import Series

_B, _A = np.array(
    [
        (-0.009341062898525, 1.0),
        (-0.025470289659360, -3.63367395910957),
        (-0.004235264826105, 5.03689812757486),
        (0.044152415456420, -3.09612247819666),
        (0.036493718347760, 0.50620507633883),
        (-0.011893961934740, 0.32421701566682),
        (-0.022917390623150, -0.15685485875559),
        (-0.006788163862310, 0.0194913020589),
    ]
).T.copy()
_RINGING_S = 2.0  # how long the band-pass takes to forget a start in mid-movement
_COUNTS_PER_G = (3 / 4096) / (2.6 / 256) * 237.5
_DEAD_BAND, _CAP = 4, 128
# What each whole level counts as. Less a third, so that rounding a mean of three rounds the true one down.
_LEVELS = {
    name: np.array([n if n >= _DEAD_BAND else max(n - 1, 0) * extended for n in range(_CAP + 1)]) - 1 / 3
    for name, extended in (("normal", False), ("low_frequency", True))
}
_MEAN_OF_THREE = np.tile(np.eye(6), (3, 1)) / 3

MAX_TILT_DEG = 35.0  # further over, the axis sees under 82 % of vertical movement
_UPRIGHT = math.cos(math.radians(MAX_TILT_DEG))
_GRAVITY_MG = (500, 2000)  # a mean acceleration outside this is not gravity

Indices = NDArray[np.intp]

# Up and down factors (Neishabouri et al. 2022).
_FACTORS = {30: (1, 1), 40: (3, 4), 50: (3, 5), 60: (1, 2), 70: (3, 7), 80: (3, 8), 90: (1, 3), 100: (3, 10)}
_CLOCK_TOLERANCE = 0.005  # a measured rate this near an official one is that rate on an imperfect clock
_GAIN, _POLE = 3 * math.pi / (math.pi + 6), (math.pi - 6) / (math.pi + 6)
# ActiLife puts two zeros after each sample, and filters by y[k] = GAIN (u[k] + u[k−1]) − POLE y[k−1].
# The second of each three outputs then obeys a filter at the input's own rate. The others follow from it.
_SECOND_B, _SECOND_A = np.array([_GAIN * (1 - _POLE), 0]), np.array([1, _POLE**3])
_OF_INPUT, _OF_SECOND = np.array([_GAIN / _POLE, 0, 0]), np.array([-1 / _POLE, 1, -_POLE])
_ANTI_ALIAS_HZ = 10.0  # flat where the counts filter passes anything, and 38 dB down at 30 Hz


def _counts(name: str, method: str) -> Field:
    return Field(f"Counts, {name}", "counts", method, shown_unit="counts/5 s", aggregate="none")


class CountsRow(TypedDict, total=False):
    counts_x: Annotated[Number, _counts("x", "ActiGraph's activity counts on the sensor's x axis.")]
    counts_y: Annotated[Number, _counts("y", "ActiGraph's activity counts on the sensor's y axis.")]
    counts_z: Annotated[Number, _counts("z", "ActiGraph's activity counts on the sensor's z axis.")]
    counts_vm: Annotated[Number, _counts("vector", "The vector magnitude of the three axes' counts.")]
    vertical_cpm: Annotated[Number, Field("Vertical counts", "counts/min",
        "The counts of the axis that is nearest to vertical, scaled to a minute.")]  # fmt: skip
    vector_cpm: Annotated[Number, Field("Vector counts", "counts/min",
        "The vector magnitude of the counts, scaled to a minute.")]  # fmt: skip


class Counts(BatchedProcessor):
    """Counts per axis from the uncalibrated signal, equal to ActiLife's at 30, 40, … 100 Hz."""

    FIELDS = fields_of(CountsRow, group="Movement", uses=("counts",))
    FLAGS: ClassVar = {
        "counts_approximate": "ActiGraph counts have no official definition at this sample rate, so they "
        "are approximate. For exact counts, record at 30, 40, 50, 60, 70, 80, 90 or 100 Hz.",
        "counts_incomplete": "Over a tenth of the samples are missing, so there are no counts. "
        "Check the connection.",
        "counts_after_gap": "The counts filter started afresh after a gap, so counts read high in movement.",
        "no_vertical_axis": "No axis of the sensor is near vertical, so there are no vertical counts. "
        "Wear it upright, or use a table for vector counts.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._tenths = Series(keep_s, columns=6)  # counts, then acceleration in mg, per 0.1 s
        self._approximate_s = -math.inf  # the last sample at an unofficial rate
        self._restarted_s = -math.inf

    def _process(self, block: Block, settings: Settings) -> None:
        if block.offset == 0:
            self._resampler, self._band_pass = _resampler(block.fs_hz), Filter(_B, _A, steady=True)
            self._spare = np.empty((0, 6))  # 30 Hz rows that do not yet make a three
            if block.t_s[0] > 0:  # the first start is part of the official definition
                self._restarted_s = float(block.t_s[0])
        if not is_official(block.fs_hz):
            self._approximate_s = float(block.t_s[-1])
        samples, rows = self._resampler.update(block.raw, block.offset)
        if not len(samples):
            return
        mg = np.rint(samples * 1000.0)
        whole = np.abs(self._band_pass.update(mg / 1000.0) * _COUNTS_PER_G).astype(np.intp)
        table = np.concatenate((_LEVELS[settings.counts_filter].take(whole, mode="clip"), mg), axis=1)

        # A tenth is timed by the sample that completes it, so a span never waits for a later sample.
        t_s = block.t_s.take(rows[2 - len(self._spare) :: 3])
        table = np.concatenate((self._spare, table)) if len(self._spare) else table
        used = 3 * len(t_s)
        self._tenths.append(t_s, np.rint(table[:used].reshape(-1, 18).dot(_MEAN_OF_THREE)))
        self._spare = table[used:].copy()

    def get(self, span: Span) -> Reading[CountsRow]:
        self._flush()
        tenths = self._tenths.between(span.start_s, span.end_s)
        coverage, count = span.coverage, len(tenths)
        if coverage < MIN_COVERAGE or not count:
            return Reading({}, ["counts_incomplete"])
        *sums, up_x, up_y, up_z = np.add.reduce(tenths).tolist()
        x, y, z = counts = list(map(int, sums))
        summed_s = span.covered_s if coverage >= 1 else count / 10  # bridges are summed too
        vector, per_min = math.sqrt(x * x + y * y + z * z), 60 / summed_s
        reading = Reading(CountsRow(counts_x=x, counts_y=y, counts_z=z, counts_vm=vector))
        axis = _vertical_axis(up_x / count, up_y / count, up_z / count)
        reading.values["vertical_cpm"] = None if axis is None else counts[axis] * per_min
        reading.values["vector_cpm"] = vector * per_min
        if self._approximate_s >= span.start_s:
            reading.flags.append("counts_approximate")
        if span.start_s < self._restarted_s + _RINGING_S:
            reading.flags.append("counts_after_gap")
        if axis is None:
            reading.flags.append("no_vertical_axis")
        return reading

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        official = isinstance(_resampler(fs_hz), _ActiLifeResampler)
        return {
            "counts": {
                "source": "Neishabouri et al. 2022",
                "filter": settings.counts_filter,
                "resampling": "ActiLife's" if official else "low-pass and cubic interpolation to 30 Hz",
                "approximate": not is_official(fs_hz),
                "vertical_axis": f"nearest to the mean acceleration, if within {MAX_TILT_DEG:g} degrees",
            }
        }


def _vertical_axis(x: float, y: float, z: float) -> int | None:
    """Of the mean acceleration in mg."""
    sizes, length = (abs(x), abs(y), abs(z)), math.hypot(x, y, z)
    upright = (most := max(sizes)) >= length * _UPRIGHT
    return sizes.index(most) if upright and _GRAVITY_MG[0] <= length <= _GRAVITY_MG[1] else None


@lru_cache(maxsize=64)
def is_official(fs_hz: float) -> bool:
    return round(fs_hz, 4) in _FACTORS


def _resampler(fs_hz: float) -> "_ActiLifeResampler | _CubicResampler":
    nominal = 10 * round(fs_hz / 10)
    if nominal in _FACTORS and abs(fs_hz / nominal - 1) <= _CLOCK_TOLERANCE:
        return _ActiLifeResampler(*_FACTORS[nominal])
    return _CubicResampler(fs_hz)


class _ActiLifeResampler:
    """ActiLife's resampling to 30 Hz. It aliases, and is kept so because cut-points were fitted to it."""

    def __init__(self, up: int, down: int) -> None:
        self._up, self._down, self._second = up, down, Filter(_SECOND_B, _SECOND_A)

    def update(self, samples: Floats, offset: int) -> tuple[Floats, Indices]:
        """The new 30 Hz samples, and for each the row of `samples` that completed it."""
        plan = _plan if len(samples) <= 10_000 else _plan.__wrapped__
        rows, of_input, of_second = plan(self._up, self._down, offset % self._down, len(samples))
        if self._up == 1:
            return samples.take(rows, 0), rows
        return samples.take(rows, 0) * of_input + self._second.update(samples).take(rows, 0) * of_second, rows


@lru_cache(maxsize=256)
def _plan(up: int, down: int, offset: int, count: int) -> tuple[Indices, Floats, Floats]:
    """The row of each sample that is kept, and its weights."""
    rows, phases = np.divmod(np.arange(-offset * up % down, up * count, down), up)
    of_input, of_second = (np.repeat(each[phases, None], 3, axis=1) for each in (_OF_INPUT, _OF_SECOND))
    return rows, of_input, of_second


class _CubicResampler:
    """Any rate to 30 Hz: a low-pass, then a four-point cubic that runs two samples late to stay causal."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._state = np.zeros((3, 2, 2))
        self._last = np.zeros((3, 3))
        self._made = 0

    def update(self, samples: Floats, offset: int) -> tuple[Floats, Indices]:
        """The new 30 Hz samples, and for each the row of `samples` that completed it."""
        if offset == 0:
            self._last[:] = samples[0]
        if self._fs_hz > 30:
            sos = sections(4, _ANTI_ALIAS_HZ, self._fs_hz)
            if offset == 0:
                self._state = np.multiply.outer(steady_sections(sos), samples[0])
            filter_sections(sos, samples := samples.copy(), self._state)
        stop = offset + len(samples)
        positions = np.arange(self._made, int(stop * 30 / self._fs_hz) + 2) * self._fs_hz / 30
        positions = positions[positions < stop]
        self._made += len(positions)
        whole = positions.astype(np.intp)
        rows, u = whole - offset, (positions - whole)[:, None]
        padded = np.concatenate([self._last, samples])
        self._last = padded[-3:].copy()
        a, b, c, d = (padded[rows + shift] for shift in range(4))
        outer = u * (u - 1) * (d * (u + 1) - a * (u - 2)) / 6
        inner = (u + 1) * (u - 2) * (b * (u - 1) - c * u) / 2
        return outer + inner, rows
