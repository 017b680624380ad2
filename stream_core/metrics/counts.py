"""ActiGraph counts (Neishabouri et al. 2022)."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, TypedDict

import numpy as np

from ingest.block import Block
from ingest.compiled import Matrix, Written, compiled, inlined
from ingest.settings import Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.filters import steady_state
from stream_core.metrics.thirty_hz import ActiLifeResampler, is_official, resampler
from stream_core.processor import MIN_COVERAGE, Event, Processor, Reading, Row, Span, Stretch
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
_ORDER = len(_A) - 1
_RINGING_S = 2.0  # how long the band-pass takes to forget a start in mid-movement
_COUNTS_PER_G = (3 / 4096) / (2.6 / 256) * 237.5
_DEAD_BAND, _CAP = 4, 128

MAX_TILT_DEG = 35.0  # further over, the axis sees under 82 % of vertical movement
_UPRIGHT = math.cos(math.radians(MAX_TILT_DEG))
_GRAVITY_MG = (500, 2000)  # a mean acceleration outside this is not gravity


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


class Counts(Processor):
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

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if block.offset == 0:
            self._resampler, self._official = resampler(block.fs_hz), is_official(block.fs_hz)
            self._sums, self._summed = (
                np.zeros((2, 3)),
                0,
            )  # of the 30 Hz samples that do not yet make a tenth
            if block.t_s[0] > 0:  # the first start is part of the official definition
                self._restarted_s = float(block.t_s[0])
        if not self._official:
            self._approximate_s = float(block.t_s[-1])
        t_s, samples = self._resampler.update(block.t_s, block.raw, block.offset)
        if block.offset == 0:
            self._state = np.multiply.outer(steady_state(_B, _A), np.rint(samples[0] * 1000.0) / 1000.0)
        # A tenth is timed by the sample that completes it, so a span never waits for a later sample.
        tenths = self._tenths.new_rows(t_s[2 - self._summed :: 3])
        extended = settings.counts_filter == "low_frequency"
        self._summed = _count(samples, extended, self._state, self._sums, self._summed, tenths)
        return ()

    def looks_back(self, stretch: Stretch) -> bool:
        return True

    def get(self, span: Span) -> Reading[CountsRow]:
        tenths = self._tenths.between(span.start_s, span.end_s)
        coverage, count = span.coverage, len(tenths)
        if coverage < MIN_COVERAGE or not count:
            return Reading({}, ["counts_incomplete"])
        x, y, z, up_x, up_y, up_z = _sums(tenths)
        counts = x, y, z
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
        official = isinstance(resampler(fs_hz), ActiLifeResampler)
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


@compiled
def _sums(tenths: Matrix) -> tuple[int, int, int, int, int, int]:
    x = y = z = up_x = up_y = up_z = 0.0
    for row in range(len(tenths)):
        x, y, z = x + tenths[row, 0], y + tenths[row, 1], z + tenths[row, 2]
        up_x, up_y, up_z = up_x + tenths[row, 3], up_y + tenths[row, 4], up_z + tenths[row, 5]
    return int(x), int(y), int(z), int(up_x), int(up_y), int(up_z)


@compiled
def _count(
    samples: Matrix,
    extended: bool,
    state: Written[Matrix],
    sums: Written[Matrix],
    summed: int,
    tenths: Written[Matrix],
) -> int:
    """Band-passes 30 Hz samples, and writes the means of each three. It gives the number left over."""
    tenth = 0
    for row in range(len(samples)):
        for axis in range(3):
            mg = round(samples[row, axis] * 1000.0)
            x = mg / 1000.0
            y = state[0, axis] + _B[0] * x
            for delay in range(1, _ORDER):
                state[delay - 1, axis] = state[delay, axis] + x * _B[delay] - y * _A[delay]
            state[_ORDER - 1, axis] = x * _B[_ORDER] - y * _A[_ORDER]
            sums[0, axis] += _level(y, extended)
            sums[1, axis] += mg
        summed = (summed + 1) % 3
        if summed == 0:
            for axis in range(3):
                tenths[tenth, axis] = math.floor(sums[0, axis] / 3)
                tenths[tenth, 3 + axis] = round(sums[1, axis] / 3)
                sums[0, axis] = sums[1, axis] = 0.0
            tenth += 1
    return summed


@inlined
def _level(passed_g: float, extended: bool) -> int:
    """What a band-passed sample counts as. The low-frequency extension narrows the dead band."""
    level = int(min(abs(passed_g * _COUNTS_PER_G), _CAP))
    if level >= _DEAD_BAND:
        return level
    return max(level - 1, 0) if extended else 0
