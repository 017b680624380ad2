"""Watches a sensor's uncorrected signal, says what is wrong with it, and holds its calibration."""

from typing import Annotated, TypedDict

from ingest.block import Block, Floats
from ingest.settings import Calibration, Settings
from stream_core.fields import Field, Number, fields_of
from stream_core.metrics.magnitude import mean
from stream_core.processor import MIN_COVERAGE, Reading, Row, Span
from stream_core.quality import calibration, wear
from stream_core.quality.clipping import ClippingDetector
from stream_core.quality.gravity import gravity_fault, shows_gravity
from stream_core.series import Series

REVIEW_S = 10  # GGIR's window for still periods


class MonitorRow(TypedDict, total=False):
    calibration_error_mg: Annotated[Number, Field("Calibration error", "mg",
        "How far from 1 g the sensor read, after any correction, when it was last at rest.",
        uses=("calibration", "autocalibration"))]  # fmt: skip


FIELDS = fields_of(MonitorRow, "none", group="Signal", topic="signal")
FLAGS = {
    "gravity_missing": "This signal has no gravity in it. Send total acceleration, not linear acceleration.",
    "wrong_unit": "Gravity does not read 1 g, so the unit is probably wrong. Check g, mg or m/s2.",
    "too_few_samples": "Over half of the samples are missing here, which is too many for any figure.",
    "gap": "Samples are missing. Only time with samples counts, and steps near a gap can be missed.",
    "non_wear": "The sensor has lain still for an hour. That time counts as neither rest nor activity.",
    "calibration_error": "At rest, the sensor is over 10 mg off 1 g, which biases ENMO. Calibrate it.",
    "auto_calibrated": "An automatic calibration is being applied.",
    "calibrated": "A stored calibration is being applied.",
    "rate_mismatch": "The sensor's clock and its stated rate disagree by over 1 %, and so may every timing.",
}
UNUSABLE = frozenset({"gravity_missing", "wrong_unit", "too_few_samples"})
"""Flags under which no figure is given."""

_LEAST_COVERAGE = 0.5
_CALM_G = 0.08  # turning this much shortens the mean by 3 mg at most


class Monitor:
    """`review` is called every 10 s of sensor time, and is the only place where a judgement changes."""

    def __init__(self, keep_s: float, auto: calibration.AutoCalibration) -> None:
        self.auto = auto
        self._raw = Series(max(keep_s, REVIEW_S), columns=3)
        self._wear, self._clipping = wear.Wear(), ClippingDetector()
        self._has_gravity: bool | None = None
        self._last_calm: Floats | None = None

    def update(self, block: Block, settings: Settings) -> Block:
        """Take samples, and give them calibrated and with what is known of their clipping."""
        block = self._clipping.update(block)
        if not block.bridge:
            self._raw.append(block.t_s, block.acc)
        if (applied := self.calibration(settings)) is None:
            return block
        both = {"acc": calibration.corrected(block.acc, applied), "raw": block.acc}
        return block.having(block.channels | both, block.t_s)

    def count(self, start_s: float, end_s: float) -> int:
        return len(self._raw.times(start_s, end_s))

    def calibration(self, settings: Settings) -> Calibration | None:
        return settings.calibration or (self.auto.result if settings.autocalibrate else None)

    def still_point(self, span: Span) -> Floats | None:
        """The uncorrected mean of a span, if the sensor lay still and sound throughout."""
        raw = self._raw.between(span.start_s, span.end_s)
        return wear.still_point(raw) if span.coverage >= MIN_COVERAGE and shows_gravity(raw) else None

    def review(self, span: Span) -> None:
        raw = self._raw.between(span.start_s, span.end_s)
        if shows_gravity(raw):
            self._has_gravity = True
        elif self.fault(span) == "gravity_missing":
            self._has_gravity = False
        self._wear.update(span.start_s, span.end_s, raw)
        self._last_calm = self._calm_point(raw)
        if (point := self.still_point(span)) is not None:
            self.auto.update(point)

    def fault(self, span: Span) -> str | None:
        """The reason, if any, why no figure can be given for a span."""
        if span.coverage < _LEAST_COVERAGE:
            return "too_few_samples"
        acc = calibration.corrected(
            self._raw.between(span.start_s, span.end_s), self.calibration(span.settings)
        )
        return gravity_fault(acc, span.settings.site, present_before=self._has_gravity)

    def get(self, span: Span) -> Reading[MonitorRow]:
        if fault := self.fault(span):
            return Reading({}, [fault])
        reading, applied = Reading(MonitorRow()), self.calibration(span.settings)
        raw = self._raw.between(span.start_s, span.end_s)
        if span.coverage < 1:
            reading.flags.append("gap")
        if self._wear.off_body and not wear.moved(raw):
            reading.flags.append("non_wear")
        if applied is not None:
            reading.flags.append("calibrated" if span.settings.calibration else "auto_calibrated")
        if (point := self._calm_point(raw)) is not None:
            error_g = calibration.error_g(point, applied)
            reading.values["calibration_error_mg"] = 1000 * error_g
            if error_g > calibration.ACCEPTED_ERROR_G:
                reading.flags.append("calibration_error")
        return reading

    def _calm_point(self, raw: Floats) -> Floats | None:
        """The mean of these samples if they are calm enough to show 1 g, or else the last mean that was."""
        calm = sum(mean(axis * axis) - mean(axis) ** 2 for axis in raw.T) < _CALM_G**2
        return raw.mean(0) if calm and shows_gravity(raw) else self._last_calm

    def methods(self, settings: Settings) -> Row:
        applied = self.calibration(settings)
        origin = "stored" if settings.calibration else "automatic"
        return {
            "non_wear": wear.METHODS,
            "autocalibration": calibration.METHODS if settings.autocalibrate else None,
            "calibration": applied
            and {"origin": origin, "offset_g": list(applied.offset_g), "gain": list(applied.gain)},
        }
