"""The five metrics and five reductions of Marin et al. 2020."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, NamedTuple, TypedDict

import numpy as np

from ingest.block import Block, Floats
from ingest.compiled import Matrix, Written, compiled, inlined
from ingest.settings import Settings
from stream_core.fields import Field, fields_of
from stream_core.metrics import ranking, reductions
from stream_core.metrics.orientation import (
    CUTOFF_HZ,
    ENMO,
    FASTEST_RAD_S,
    HORIZONTAL,
    VERTICAL,
    Fusion,
    LowPass,
    fusion_fails,
    va_flags,
)
from stream_core.metrics.ranking import EEACT, SIGNED_ENMO, VA, VM
from stream_core.processor import Event, Processor, Reading, Row, Span, Stretch
from stream_core.series import Series

MIN_FS_HZ = 50.0  # below this, footfalls slip between samples and the tails of the distribution thin out
_EEACT_MASS_KG = (20.0, 200.0)  # its weights turn negative under 18 kg, and an exponent over 251 kg
_SETTLING_S = 2.0
_DOUBT_S = 600.0  # how long an impossible rate of turn counts against the gyroscope

_SENSORS, _TURN = 3, 4  # the columns that follow fused body acceleration
_ORIENTATIONS = ("low_pass", "gyroscope", "gyroscope_magnetometer")


class _SampleMetrics(NamedTuple):
    values: Floats  # (5, n), with AD yet to be filled in
    vertical_from: str | None
    flags: list[str]


class MarinRow(TypedDict, total=False):
    """It also has the 25 keys of `reductions.FIELDS`."""

    orientation: Annotated[str | None, Field("Vertical from", method="How the vertical was found: "
        "low_pass, gyroscope or gyroscope_magnetometer.")]  # fmt: skip


class Marin(Processor):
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
        self._plain, self._fused = Series(keep_s, columns=3), Series(keep_s, columns=5)
        self._low_pass: LowPass | None = None
        self._fusion: Fusion | None = None
        self._settings = Settings()
        self._started_s = self._now_s = self._too_fast_s = -math.inf

    def update(self, block: Block, settings: Settings) -> Sequence[Event]:
        if self._low_pass is None or block.offset == 0:
            self._low_pass, self._started_s = LowPass(block.fs_hz), float(block.t_s[0])
            self._fusion = None if block.gyr is None else Fusion(block.fs_hz)
        self._settings, self._now_s = settings, float(block.t_s[-1])
        self._low_pass.update(block.acc, self._plain.new_rows(block.t_s))
        if self._fusion is not None and block.gyr is not None:
            self._fusion.update(block.acc, block.gyr, rows := self._fused.new_rows(block.t_s))
            if (too_fast := _note_turns(block.gyr, 1 if block.mag is None else 2, FASTEST_RAD_S, rows)) >= 0:
                self._too_fast_s = float(block.t_s[too_fast])
        return ()

    def looks_back(self, stretch: Stretch) -> bool:
        return stretch.block.gyr is None  # an impossible turn counts only from when it came

    def get(self, span: Span) -> Reading[Row]:
        values, method, flags = self._metrics(span.start_s, span.end_s, span.settings)
        if not values.size:
            return Reading({})
        row, undefined = ranking.fields(ranking.sort(values))
        if undefined:
            flags.append("ratio_undefined")
        if span.start_s < self._started_s + _SETTLING_S:
            flags.append("orientation_settling")
        if span.fs_hz < MIN_FS_HZ * 0.95:  # a phone's 50 Hz is often 49.7
            flags.append("marin_rate_low")
        row["orientation"] = method
        return Reading(row, flags, values.T)

    def samples(self, start_s: float, end_s: float) -> Floats:
        """The (n, 5) values within the last `keep_s`. The column of an unknown metric is NaN.

        A reading has them too, with each column sorted.
        """
        values = self._metrics(max(start_s, self._now_s - self.keep_s), end_s, self._settings).values
        return (ranking.centre(values) if values.size else values).T

    def _metrics(self, start_s: float, end_s: float, settings: Settings) -> _SampleMetrics:
        enmo = self._plain.between(start_s, end_s)[:, ENMO]
        values = np.empty((len(reductions.METRICS), count := len(enmo)))
        if not count:
            return _SampleMetrics(values, None, [])
        values[SIGNED_ENMO] = enmo
        body, sensors, flags = self._judged_body(start_s, end_s)
        if "vertical_unknown" in flags:
            values[VA:] = np.nan
            return _SampleMetrics(values, None, flags)
        parameters = eeact_parameters(settings)
        if not _EEACT_MASS_KG[0] <= settings.known("mass_kg") <= _EEACT_MASS_KG[1]:
            parameters = math.nan, 1.0, math.nan, 1.0
            flags.append("eeact_mass_out_of_range")
        _directed(body[-count:], *parameters, values)
        return _SampleMetrics(values, _ORIENTATIONS[sensors], flags)

    def _judged_body(self, start_s: float, end_s: float) -> tuple[Floats, int, list[str]]:
        """The best body acceleration, the number of further sensors that it rests on, and its flags.

        The checks rest on VA averaging zero, which takes a second, so the rows reach back at least that far.
        """
        from_s, sensors, flags = min(start_s, end_s - 1), 0, []
        body, t_s = self._plain.between(from_s, end_s), self._plain.times(from_s, end_s)
        if self._fusion and len(fused := self._fused.between(from_s, end_s)) == len(body):
            if start_s < self._too_fast_s + _DOUBT_S or fusion_fails(body, fused, fused[:, _TURN]):
                flags.append("gyroscope_ignored")
            else:
                body, sensors = fused, int(np.minimum.reduce(fused[:, _SENSORS]))
        return body, sensors, flags + va_flags(body[:, VERTICAL], float(t_s[-1] - t_s[0]), fused=sensors > 0)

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


@compiled
def _note_turns(gyr: Matrix, sensors: int, fastest_rad_s: float, rows: Written[Matrix]) -> int:
    """It gives the last row that turns too fast, or −1."""
    too_fast = -1
    for row in range(len(rows)):
        turn = max(abs(gyr[row, 0]), abs(gyr[row, 1]), abs(gyr[row, 2]))
        rows[row, _SENSORS], rows[row, _TURN] = sensors, turn
        if turn > fastest_rad_s:
            too_fast = row
    return too_fast


@compiled
def _directed(body: Matrix, a: float, p1: float, b: float, p2: float, values: Written[Matrix]) -> None:
    """Writes the metrics that need the vertical. Each `log` or `exp` in a pass need not wait for the last."""
    for row in range(len(body)):
        values[VM, row], values[EEACT, row] = _log(body[row, HORIZONTAL]), _log(abs(body[row, VERTICAL]))
    for row in range(len(body)):
        values[EEACT, row] = a * math.exp(p1 * values[VM, row]) + b * math.exp(p2 * values[EEACT, row])
    for row in range(len(body)):
        v, h = body[row, VERTICAL], body[row, HORIZONTAL]
        values[VA, row], values[VM, row] = v, math.sqrt(v * v + h * h)


@inlined
def _log(size: float) -> float:
    return math.log(size) if size > 0 else -math.inf
