"""Effort from the kind of activity and the cadence, for sites that have no published table."""

from collections.abc import Mapping

from stream_core.activity.labels import POSTURES, is_cycling
from stream_core.energy import physiology
from stream_core.results import Epoch

# Ainsworth et al. 2011: running at 8 km/h, climbing stairs slowly, and strolling about the house.
_TYPICAL_MET = {"running": 8.3, "stairs": 4.0, "walking": 2.0}
_MOVING_MET, _VIGOROUS_MET = _TYPICAL_MET["walking"], 6.01
_STILL_MAD_MG, _SLIGHT_MAD_MG = 50.0, 250.0
_LEAST_SPM, _VIGOROUS_SPM = 40, 130
RUNNING_SPM = 145  # from which steps on a limb count as a run
METHODS = {
    "walking": "straight lines through 1 MET at rest, 3 at 100 steps/min and 6 at 130",
    "running_met": _TYPICAL_MET["running"],
    "stairs_met": _TYPICAL_MET["stairs"],
    "other_movement_met": _MOVING_MET,
    "still_below_mad_mg": _STILL_MAD_MG,
}


def steps_per_min(row: Epoch) -> float:
    """The cadence, or less if only part of the span held steps. One step may lie across its edge."""
    return float(min(row["cadence_spm"] or 0.0, 60 * ((row["steps"] or 0) + 1) / row["covered_s"]))


def gait_by_cadence(row: Epoch) -> str | None:
    """Stands in for the activity where no model suits the site."""
    if steps_per_min(row) < _LEAST_SPM:
        return None
    return "running" if (row["cadence_spm"] or 0) >= RUNNING_SPM else "walking"


def leg_met(row: Epoch, shares: Mapping[str, float]) -> float | None:
    """The MET of a span that `shares` divide between labels. The caller adds confirmed cycling."""
    label, mad_mg, stepping = row["activity"], row["mad_mg"] or 0.0, steps_per_min(row)
    moving = mad_mg >= _STILL_MAD_MG
    if not moving and not stepping:
        return 1.0
    if is_cycling(label):
        return _MOVING_MET  # the pedal strokes pass for steps
    slight = label in (*POSTURES, None) and mad_mg < _SLIGHT_MAD_MG
    if not (stepping or slight or label in _TYPICAL_MET):
        return None  # hard movement without steps, or a label of the user's own: the effort is unknown
    by_steps = _VIGOROUS_MET if stepping >= _VIGOROUS_SPM else physiology.stepping_met(stepping)
    by_label = 1 + sum(share * (_TYPICAL_MET.get(name, 1) - 1) for name, share in shares.items())
    return max(by_steps, round(by_label, 6), _MOVING_MET if moving else 1.0)
