"""The five metrics and five reductions of Marin et al. 2020."""

import math
from functools import lru_cache
from typing import Annotated, ClassVar, NamedTuple, TypedDict

import numpy as np

from ingest.block import GRAVITY_MS2, Block, Floats
from ingest.settings import Settings
from stream_core.fields import Field, fields_of
from stream_core.metrics import reductions
from stream_core.metrics.batched import BatchedProcessor
from stream_core.metrics.magnitude import magnitude, mean
from stream_core.metrics.orientation import CUTOFF_HZ, FASTEST_RAD_S, Fusion, LowPass, fusion_fails, va_flags
from stream_core.metrics.reductions import CENTRED, LEVELS, METRICS, rank_weights, reduced
from stream_core.processor import Reading, Row, Span
from stream_core.series import Series

MIN_FS_HZ = 50.0  # below this, footfalls slip between samples and the tails of the distribution thin out
_EEACT_MASS_KG = (20.0, 200.0)  # its weights turn negative under 18 kg, and an exponent over 251 kg
_SETTLING_S = 2.0
_DOUBT_S = 600.0  # how long an impossible rate of turn counts against the gyroscope

_ENMO, _LOW_PASS, _FUSED, _SENSORS, _TURN = 0, slice(1, 3), slice(3, 5), 5, 6  # columns that are kept
_ORIENTATIONS = ("low_pass", "gyroscope", "gyroscope_magnetometer")


class _SampleMetrics(NamedTuple):
    values: Floats  # (5, n), with NaN in the row of an unknown metric
    vertical_from: str | None
    flags: list[str]


class MarinRow(TypedDict, total=False):
    """It also has the 25 keys of `reductions.FIELDS`."""

    orientation: Annotated[str | None, Field("Vertical from", method="How the vertical was found: "
        "low_pass, gyroscope or gyroscope_magnetometer.")]  # fmt: skip


class Marin(BatchedProcessor):
    """Signed ENMO, AD, VA and VM in m/s², and the index EEact. AD is centred on the span's own mean."""

    FIELDS = (*reductions.FIELDS, *fields_of(MarinRow, "none", group="Marin's metrics", uses=("marin",)))
    FLAGS: ClassVar = {
        "gyroscope_ignored": "The gyroscope does not fit the accelerometer, so it is not used. "
        "Check that it is in rad/s, not deg/s, and that the two share their axes.",
        "vertical_unknown": "Gravity cannot be found in the signal, so there is no VA, VM or EEact. Check "
        "the unit, and that gravity is included. A sensor that turns fast needs a gyroscope.",
        "orientation_rough": "The sensor turns too much to find the vertical well without a gyroscope, so "
        "VA, VM and EEact are rough. Send gyroscope data too, or use ENMO and AD.",
        "orientation_settling": "The vertical is still being found after a start or a gap, so VA, VM and "
        "EEact are rough. It takes two seconds.",
        "marin_rate_low": "Under 50 Hz the peaks of footfalls are missed, so L-skewness and L-kurtosis are "
        "rough. Record at 50 Hz or more.",
        "eeact_mass_out_of_range": "EEact has no meaning for a mass under 20 kg or over 200 kg. "
        "Check the wearer's mass.",
        "ratio_undefined": "There is too little movement for an L-moment ratio, so it is left out. "
        "This is normal at rest.",
    }

    def __init__(self, keep_s: float) -> None:
        super().__init__(keep_s)
        self._series = Series(keep_s, columns=7)
        self._low_pass: LowPass | None = None
        self._fusion: Fusion | None = None
        self._settings = Settings()
        self._started_s = self._now_s = self._too_fast_s = -math.inf
        self._cached: tuple[object, _SampleMetrics] | None = None  # an epoch's is asked for three times

    def _process(self, block: Block, settings: Settings) -> None:
        if self._low_pass is None or block.offset == 0:
            self._low_pass, self._started_s = LowPass(block.fs_hz), float(block.t_s[0])
            self._fusion = None if block.gyr is None else Fusion(block.fs_hz)
        self._cached = None
        self._settings, self._now_s = settings, float(block.t_s[-1])
        rows = np.zeros((len(block.t_s), 7))
        rows[:, _ENMO] = (magnitude(block.acc) - 1) * GRAVITY_MS2
        rows[:, _LOW_PASS] = self._low_pass.update(block.acc)
        if self._fusion is not None and block.gyr is not None:
            rows[:, _FUSED] = self._fusion.update(block.acc, block.gyr)
            rows[:, _SENSORS] = 1 if block.mag is None else 2
            rows[:, _TURN] = np.abs(block.gyr).max(axis=1)
            if len(too_fast := np.flatnonzero(rows[:, _TURN] > FASTEST_RAD_S)):
                self._too_fast_s = float(block.t_s[too_fast[-1]])
        self._series.append(block.t_s, rows)

    def get(self, span: Span) -> Reading[Row]:
        values, method, flags = self._metrics(span.start_s, span.end_s, span.settings)
        if not values.size:
            return Reading({})
        flags = list(flags)
        table = np.concatenate([values, np.abs(values[[METRICS.index(name) for name in CENTRED]])])
        table.sort(axis=1)
        weights = _weights if table.shape[1] <= 10_000 else _weights.__wrapped__  # too large to cache
        moments = table.dot(weights(table.shape[1]).T).tolist()
        absolute = dict(zip(CENTRED, moments[len(METRICS) :], strict=True))
        rms = np.sqrt((values * values).sum(axis=1) / values.shape[1]).tolist()
        row: Row = {}
        for index, metric in enumerate(METRICS):
            if math.isfinite(rms[index]):
                row |= reduced(metric, rms[index], moments[index], absolute.get(metric, ()))
        if None in row.values():
            flags.append("ratio_undefined")
        if span.start_s < self._started_s + _SETTLING_S:
            flags.append("orientation_settling")
        if span.fs_hz < MIN_FS_HZ * 0.95:  # a phone's 50 Hz is often 49.7
            flags.append("marin_rate_low")
        return Reading(dict.fromkeys(reductions.KEYS) | row | dict(MarinRow(orientation=method)), flags)

    def quantiles(self, span: Span) -> dict[str, list[float]]:
        """Each known metric's quantiles at 0, 0.01 … 1."""
        values = np.sort(self._metrics(span.start_s, span.end_s, span.settings).values, axis=1)
        ranks = np.arange(values.shape[1], dtype=np.float64)
        return {
            metric: np.interp(LEVELS * ranks[-1], ranks, ordered).tolist()
            for metric, ordered in zip(METRICS, values, strict=True)
            if len(ordered) and math.isfinite(ordered[0])
        }

    def samples(self, start_s: float, end_s: float) -> Floats:
        """The (n, 5) values within the last `keep_s`. The column of an unknown metric is NaN."""
        self._flush()
        return self._metrics(max(start_s, self._now_s - self.keep_s), end_s, self._settings).values.T

    def _metrics(self, start_s: float, end_s: float, settings: Settings) -> _SampleMetrics:
        self._flush()
        asked = start_s, end_s, settings
        if self._cached is None or self._cached[0] != asked:
            self._cached = asked, self._compute(start_s, end_s, settings)
        return self._cached[1]

    def _compute(self, start_s: float, end_s: float, settings: Settings) -> _SampleMetrics:
        columns = self._series.between(start_s, end_s).T.copy()
        values, flags = np.full((len(METRICS), columns.shape[1]), np.nan), []
        if not columns.size:
            return _SampleMetrics(values, None, [])
        values[0], values[1] = columns[_ENMO], columns[_ENMO] - mean(columns[_ENMO])

        # The checks rest on VA averaging zero, which takes at least a second.
        judged = columns if end_s - start_s >= 1 else self._series.between(end_s - 1, end_s).T.copy()
        sensors = int(judged[_SENSORS].min())
        doubted = start_s < self._too_fast_s + _DOUBT_S
        if sensors and (doubted or fusion_fails(judged[_LOW_PASS], judged[_FUSED], judged[_TURN])):
            sensors, flags = 0, ["gyroscope_ignored"]
        method = _FUSED if sensors else _LOW_PASS
        t_s = self._series.times(min(start_s, end_s - 1), end_s)
        flags += va_flags(judged[method][0], float(t_s[-1] - t_s[0]), fused=sensors > 0)
        if "vertical_unknown" in flags:
            return _SampleMetrics(values, None, flags)

        vertical, horizontal = columns[method]
        values[2], values[3] = vertical, np.sqrt(vertical * vertical + horizontal * horizontal)
        if _EEACT_MASS_KG[0] <= settings.known("mass_kg") <= _EEACT_MASS_KG[1]:
            a, p1, b, p2 = eeact_parameters(settings)
            values[4] = a * horizontal**p1 + b * np.abs(vertical) ** p2
        else:
            flags.append("eeact_mass_out_of_range")
        return _SampleMetrics(values, _ORIENTATIONS[sensors], flags)

    def methods(self, settings: Settings, fs_hz: float) -> Row:
        return {
            "marin": {
                "source": "Marin et al. 2020",
                "orientation": f"VQF with a gyroscope, else gravity low-passed at {CUTOFF_HZ:g} Hz",
                "ad": "|a| − mean |a| of the same span",
                "l_moments": "unbiased sample L-moments; mean and L-CV of AD and VA from absolute values",
                "eeact": dict(zip(("a_n", "p1", "b_n", "p2"), eeact_parameters(settings), strict=True)),
            }
        }


def eeact_parameters(settings: Settings) -> tuple[float, float, float, float]:
    """aN, p1, bN and p2 of EEact = aN·H^p1 + bN·|V|^p2 (Chen & Sun 1997)."""
    mass_kg, sex = settings.known("mass_kg"), {"m": 1, "f": 2}[settings.known("sex")]
    return (
        (12.81 * mass_kg + 843.22) / 1000,
        (2.66 * mass_kg + 146.72) / 1000,
        (38.90 * mass_kg - 682.44 * sex + 692.50) / 1000,
        (968.28 - 3.85 * mass_kg) / 1000,
    )


@lru_cache(maxsize=32)
def _weights(count: int) -> Floats:
    return rank_weights(np.arange(count + 1.0))
