"""Whether an estimate of the vertical can be believed. People stay near the ground, so VA averages zero."""

from ingest.block import GRAVITY_MS2, Floats
from stream_core.metrics.magnitude import mean

FASTEST_RAD_S = 70.0  # 4000°/s, the widest range of a body-worn gyroscope: anything faster is in deg/s
_STILL_MS2 = 0.3
_SAG_MS2 = 0.5  # the vertical that is lost to a tilt error of 18°
_ROUGH_MS2 = 0.3  # 14°, or a poor calibration
_LOST_MS2 = 1.5  # 32°: the error in VA is then as large as VA
_SPEED_CHANGE_MS = 1.5  # in vertical speed between the ends of a stretch, as in running
_NO_GRAVITY_MS2 = (-0.5 * GRAVITY_MS2, 2 * GRAVITY_MS2)  # a swinging limb adds up to 1 g of its own


def fusion_fails(plain: Floats, fused: Floats, turn_rad_s: Floats) -> bool:
    """Whether fusion loses gravity that the accelerometer sees, or finds movement that nothing explains.

    `plain` (low-passed) and `fused` each hold the vertical and the horizontal body acceleration.
    """
    (plain_v, plain_h), (fused_v, fused_h) = plain.mean(axis=1).tolist(), fused.mean(axis=1).tolist()
    if fused_v < min(plain_v, 0) - _SAG_MS2:
        return True
    if abs(fused_h - plain_h) <= _STILL_MS2:
        return False
    still = plain_h < _STILL_MS2 and plain[0].std() < _STILL_MS2
    return bool(still or not turn_rad_s.any())


def judge_vertical(va_ms2: Floats, length_s: float, fused: bool) -> list[str]:
    """The flag that the mean of VA calls for, if any."""
    bias, slack = mean(va_ms2), _SPEED_CHANGE_MS / max(length_s, 1)
    if not _NO_GRAVITY_MS2[0] < bias < _NO_GRAVITY_MS2[1] or (not fused and bias < -_LOST_MS2 - slack):
        return ["vertical_unknown"]
    return ["orientation_rough"] if not fused and abs(bias) > _ROUGH_MS2 + slack else []
