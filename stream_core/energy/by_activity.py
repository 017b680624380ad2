"""Effort from the kind of activity and the cadence, for sites that have no published table."""

from collections.abc import Mapping

from stream_core.energy import physiology
from stream_core.stage import Row

# Ainsworth et al. 2011: running at 8 km/h, climbing stairs slowly, and strolling about the house.
RUNNING_MET, STAIRS_MET, MOVING_MET = 8.3, 4.0, 2.0
_VIGOROUS_MET = 6.01
_STILL_MAD_MG = 50.0
_KNOWN = {"lying", "sitting", "standing", "walking", "running", "stairs", "cycling"}
METHODS = {
    "walking": "straight lines through 1 MET at rest, 3 at 100 steps/min and 6 at 130",
    "running_met": RUNNING_MET,
    "stairs_met": STAIRS_MET,
    "other_movement_met": MOVING_MET,
    "still_below_mad_mg": _STILL_MAD_MG,
}


def steps_per_min(row: Row) -> float:
    """The cadence, or less if only part of the span held steps. One step may lie across its edge."""
    return float(min(row["cadence_spm"] or 0.0, 60 * (row["steps"] + 1) / row["covered_s"]))


def leg_met(row: Row, shares: Mapping[str, float]) -> float | None:
    """`shares` divide the span between labels. Cycling is added by the caller, once it is confirmed."""
    moving, stepping = row["mad_mg"] >= _STILL_MAD_MG, steps_per_min(row)
    if not moving and not stepping:
        return 1.0
    if row["activity"] not in (*_KNOWN, None) and not stepping:
        return None  # a label of the user's own, whose effort nobody has told us
    if row["activity"] == "cycling":
        return MOVING_MET  # the pedal strokes pass for steps
    if row["gait"] == "running" and row["activity"] not in ("walking", "stairs"):
        by_steps = 1 + (RUNNING_MET - 1) * stepping / row["cadence_spm"]
    else:
        by_steps = _VIGOROUS_MET if stepping >= 130 else physiology.stepping_met(stepping)
    least = {"running": RUNNING_MET, "stairs": STAIRS_MET, "walking": MOVING_MET}
    by_label = 1 + sum(share * (least.get(label, 1) - 1) for label, share in shares.items())
    return max(by_steps, by_label, MOVING_MET if moving else 1.0)
