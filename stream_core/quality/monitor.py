"""Watches a sensor's uncorrected signal, says what is wrong with it, and holds its calibration."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

import numpy as np

from ingest.block import GRAVITY_MS2, Block, Floats
from ingest.gravity import turning_gravity
from ingest.settings import LOWER_LEG, TRUNK, Calibration, Settings, Site
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import LOW_RATE_HZ, MIN_COVERAGE, Reading, Row, Span
from stream_core.quality import calibration, frozen, wear
from stream_core.quality.clipping import ClippingDetector
from stream_core.quality.moments import Moments
from stream_core.series import Series

REVIEW_S = 10  # GGIR's window for still periods

# However a body moves, the mean magnitude over a few seconds cannot fall below 1 g.
_LEAST_G, _MOST_STEADY_G, _MOST_TURNING_G = 0.75, 1.25, 1.5
_SHRUNK_G = (1 / GRAVITY_MS2, 1e-3)  # values in g that were declared as m/s² or as mg
# The mean vector over the mean magnitude. 5 s of a swinging wrist stay above 0.23; without gravity, a walk
# gives under 0.2, and a single second of it under 0.55.
_LEAST_PULL = {True: 0.0, None: 0.22, False: 0.55}


class MonitorRow(TypedDict, total=False):
    calibration_error_mg: Annotated[Number, Field("Calibration error", "mg",
        "How far from 1 g the sensor read, after any correction, when it was last at rest.",
        uses=("calibration", "autocalibration"))]  # fmt: skip


FIELDS = fields_of(MonitorRow, "none", group="Signal", topic="signal")
FLAGS = {
    "gravity_missing": "This signal has no gravity in it. Send total acceleration, not linear acceleration.",
    "wrong_unit": "Gravity does not read 1 g, so the unit is probably wrong. Check g, mg or m/s2.",
    "frozen": "The values are frozen: one reading is repeated. Keep the app open, or restart the sensor.",
    "too_few_samples": "Over half of the samples are missing here, which is too many for any figure.",
    "gap": "Samples are missing. Only time with samples counts, and steps near a gap can be missed.",
    "non_wear": "The sensor has lain still for an hour. That time counts as neither rest nor activity.",
    "calibration_error": "At rest, the sensor is over 10 mg off 1 g, which biases ENMO. Calibrate it.",
    "auto_calibrated": "An automatic calibration is being applied.",
    "calibrated": "A stored calibration is being applied.",
    "rate_low": "Under 20 Hz, steps are missed, the activity is less sure, and counts and MIMS can read high "
    "in hard movement. Set the sensor to 50 Hz or more.",
    "rate_mismatch": "The sensor's clock and its stated rate disagree by over 1 %, and so may every timing.",
}
UNUSABLE = frozenset({"gravity_missing", "wrong_unit", "frozen", "too_few_samples"})
"""Flags under which no figure is given."""

_LEAST_COVERAGE = 0.5
_CALM_G = 0.08  # turning this much shortens the mean by 3 mg at most


class Monitor:
    """Judges a signal's quality. Only `review`, due every 10 s of sensor time, changes a judgement."""

    def __init__(self, keep_s: float, auto: calibration.AutoCalibration) -> None:
        self.auto = auto
        self._raw = Series(max(keep_s, REVIEW_S), columns=3)
        self._wear, self._clipping = wear.Wear(), ClippingDetector()
        self._frozen = frozen.FrozenDetector(max(keep_s, REVIEW_S))
        self._has_gravity: bool | None = None
        self._last_calm: Floats | None = None
        self._measured: dict[tuple[int, int, Calibration | None], Moments] = {}  # since the last samples

    def update(self, block: Block) -> Block:
        """Add samples, and give them with what is known of their clipping.

        Spans that end among them are then judged in order, each as if no later sample had come.
        """
        block = self._clipping.update(block)
        if not block.bridge:
            self._raw.append(block.t_s, block.acc)
            self._frozen.update(block)
            self._measured.clear()
        return block

    def count(self, start_s: float, end_s: float) -> int:
        return len(self._raw.times(start_s, end_s))

    def calibration(self, settings: Settings) -> Calibration | None:
        return settings.calibration or (self.auto.result if settings.autocalibrate else None)

    def still_point(self, span: Span) -> Floats | None:
        """The uncorrected mean of a span, if the sensor lay still and sound throughout."""
        raw = self._moments(span)
        point = wear.still_point(raw)
        return point if point is not None and span.coverage >= MIN_COVERAGE and _shows_gravity(raw) else None

    def review(self, span: Span) -> None:
        raw = self._moments(span)
        if _shows_gravity(raw):
            self._has_gravity = True
        elif self.fault(span) == "gravity_missing":
            self._has_gravity = False
        self._wear.update(span.start_s, span.end_s, raw)
        if _is_calm(raw):
            self._last_calm = np.array(raw.means)
        if (point := self.still_point(span)) is not None:
            self.auto.update(point)

    def fault(self, span: Span) -> str | None:
        """The reason, if any, why no figure can be given for a span."""
        if span.coverage < _LEAST_COVERAGE:
            return "too_few_samples"
        if self._frozen.seconds(span.start_s, span.end_s) > (1 - MIN_COVERAGE) * span.covered_s:
            return "frozen"
        applied = self.calibration(span.settings)
        moments = self._moments(span, applied)
        fault = _gravity_fault(moments, span.settings.site, present_before=self._has_gravity)
        if fault == "gravity_missing":
            return _turning_fault(turning_gravity(self._corrected(span, applied), span.fs_hz))
        return fault

    def get(self, span: Span) -> Reading[MonitorRow]:
        if fault := self.fault(span):
            return Reading({}, [fault])
        reading, applied = Reading(MonitorRow()), self.calibration(span.settings)
        raw = self._moments(span)
        if span.coverage < 1:
            reading.flags.append("gap")
        if span.fs_hz < LOW_RATE_HZ:
            reading.flags.append("rate_low")
        if self._wear.off_body and not wear.moved(raw):
            reading.flags.append("non_wear")
        if applied is not None:
            reading.flags.append("calibrated" if span.settings.calibration else "auto_calibrated")
        if (point := self._calm_point(raw)) is not None:
            error_g = calibration.point_error_g(point, applied)
            reading.values["calibration_error_mg"] = 1000 * error_g
            if error_g > calibration.ACCEPTED_ERROR_G:
                reading.flags.append("calibration_error")
        return reading

    def _corrected(self, span: Span, applied: Calibration | None) -> Floats:
        return calibration.corrected(self._raw.between(span.start_s, span.end_s), applied)

    def _moments(self, span: Span, applied: Calibration | None = None) -> Moments:
        if (moments := self._measured.get(asked := (span.start_s, span.end_s, applied))) is None:
            moments = self._measured[asked] = Moments.of(self._corrected(span, applied))
        return moments

    def _calm_point(self, raw: Moments) -> Sequence[float] | None:
        """The mean of these samples if they are calm enough to show 1 g, or else the last mean that was."""
        if _is_calm(raw):
            return raw.means
        return None if self._last_calm is None else self._last_calm.tolist()

    def methods(self, settings: Settings) -> Row:
        applied = self.calibration(settings)
        origin = "stored" if settings.calibration else "automatic"
        return {
            "non_wear": wear.METHODS,
            "frozen": frozen.METHODS,
            "autocalibration": calibration.METHODS if settings.autocalibrate else None,
            "calibration": applied
            and {"origin": origin, "offset_g": list(applied.offset_g), "gain": list(applied.gain)},
        }


def _gravity_fault(acc: Moments, site: Site | None, *, present_before: bool | None) -> str | None:
    """Checks for the 1 g that every metric assumes, and gives `wrong_unit`, `gravity_missing` or `None`.

    A tumbling sensor and a shaken one without gravity both average to little, so how little is too little
    depends on whether gravity was `present_before`: `None` if that is not known.
    """
    size, pull = acc.size, acc.pull
    if size < _LEAST_G:
        shrunk = _is_shrunk(pull) and pull > 0.6 * size
        return "wrong_unit" if shrunk or pull > 0.4 else "gravity_missing"
    too_large = pull > (1.6 if site in TRUNK else 6.0) or (size > 8.5 and site not in LOWER_LEG)
    if too_large or (size > _MOST_STEADY_G and acc.size_sd < 0.03 * size):
        return "wrong_unit"
    least = _LEAST_PULL[present_before] * (1.0 if site in LOWER_LEG else max(size, 1.0))
    return "gravity_missing" if pull < least else None


def _turning_fault(gravity_g: float) -> str | None:
    """The verdict on a signal whose mean vector is too short, by the gravity that it shows nonetheless."""
    if _LEAST_G < gravity_g < _MOST_TURNING_G:
        return None
    return "wrong_unit" if _is_shrunk(gravity_g) else "gravity_missing"


def _is_shrunk(gravity_g: float) -> bool:
    return any(0.8 < gravity_g / factor < 1.25 for factor in _SHRUNK_G)


def _is_calm(acc: Moments) -> bool:
    return sum(acc.variances) < _CALM_G**2 and _shows_gravity(acc)


def _shows_gravity(acc: Moments) -> bool:
    return max(_LEAST_G, 0.4 * acc.size) < acc.pull < _MOST_STEADY_G
