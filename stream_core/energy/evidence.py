"""Chooses the best evidence of effort that a span has: speed and grade, heart rate, or else steps."""

import math
from typing import NamedTuple

from ingest.settings import Settings
from stream_core.energy import by_heart, by_speed, by_steps
from stream_core.energy.fields import EnergyRow, Evidence
from stream_core.energy.personal import LEARNT_S, PersonalEnergy
from stream_core.energy.physiology import ADULT_MET_VO2
from stream_core.gait.treadmill import stepping_share
from stream_core.processor import Row
from stream_core.results import Epoch

# Four times in five, one person's MET is within this factor. docs/methods/energy.md says how each was set.
RANGES: dict[Evidence, float] = {
    "speed": 1.17,
    "steps": 1.3,
    "heart_rate": 1.5,
    "activity": 1.5,
    "movement": 1.35,
}
RIDE_RANGE = 3.0  # downwards, for a ride at the set MET: easy pedalling costs little more than a stroll
_RESTING_MET = (1.0, 1.5)
_LIKE_STEPS = 1.6  # a typed speed further than this factor from what the steps suggest is a forgotten one
_RECOVERY_S, _UNSEEN_MET, _WORKING_MAD_MG = 180, 4.0, 20.0
_LINE = by_heart.FITTED
METHODS: Row = {
    "energy_by_speed": by_speed.METHODS,
    "energy_by_heart": f"MET = {_LINE.slope:g} × rate / resting rate − {-_LINE.level:g} (as in Wicks et "
    f"al. 2011; an unknown resting rate is {by_heart.USUAL_REST:g} × the maximum), fitted to Slade et al. "
    f"2021 and Gashi et al. 2022, and moved to the wearer's own line after {LEARNT_S} s of steady heart rate "
    "at known speeds",
    "energy_by_steps": "the equations from speed, on the level, with the speed estimated from the steps "
    f"(fitted to Fukuchi et al. 2017), or by the wearer's own line after {LEARNT_S} s at known speeds; "
    "without that line, a walk was the geometric mean of this and the estimate from movement",
}


class Estimate(NamedTuple):
    met: float
    source: Evidence


def likely_range(met: float, source: Evidence) -> tuple[float, float]:
    if met <= _RESTING_MET[1]:
        return _RESTING_MET
    return max(met / RANGES[source], 1.0), met * RANGES[source]


def best(
    row: Epoch, felt: EnergyRow, riding: float, own: PersonalEnergy, settings: Settings
) -> tuple[list[str], Estimate | None]:
    """Any flags, and an estimate that is better than `felt`: the one from movement or activity."""
    stepping, flags = not riding and stepping_share(row) == 1, list[str]()
    if stepping and (met := by_speed.met(row)) is not None:
        if row["speed_from"] == "treadmill" or _is_like_steps(row, settings):
            return flags, Estimate(met, "speed")
        flags.append("entered_speed_unlikely")
    if (bpm := row["hr_bpm"]) is not None:
        met = own.met_by_heart(bpm, settings)
        more = met > (felt.get("met") or 0.0)
        unseen = more and (row["activity"] == "stairs" or (not stepping and _is_hard_work(met, row, own)))
        if riding or unseen or (stepping and own.heart.learnt):
            return flags, Estimate(met, "heart_rate")
    if stepping and row["activity"] != "stairs" and (met := _by_steps(row, felt, own, settings)):
        return flags, Estimate(met, "steps")
    return flags, None


def _is_like_steps(row: Epoch, settings: Settings) -> bool:
    usual_kmh = by_steps.usual_kmh(row, settings, running=by_speed.is_running(row))
    return 1 / _LIKE_STEPS < (row["speed_kmh"] or 0.0) / usual_kmh < _LIKE_STEPS


def _is_hard_work(met: float, row: Epoch, own: PersonalEnergy) -> bool:
    """Excitement, and recovery from a run, also raise the heart rate."""
    recovered = row["t_s"] - own.stepped_s > _RECOVERY_S
    return recovered and met > _UNSEEN_MET and (row["mad_mg"] or 0.0) > _WORKING_MAD_MG


def _by_steps(row: Epoch, felt: EnergyRow, own: PersonalEnergy, settings: Settings) -> float | None:
    running, moved = by_speed.is_running(row), felt.get("met")
    if (speed_kmh := own.kmh_by_steps(row, settings, running=running)) is not None:
        return by_speed.vo2(speed_kmh, 0.0, running=running) / ADULT_MET_VO2
    if row["gait"] != "walking" or settings.known("site") not in ("hip", "lumbar") or not moved:
        return None
    # Cadence misses slope and load, and movement reads high at an easy pace, so each has half the say.
    stepped = by_speed.vo2(by_steps.usual_kmh(row, settings, running=False), 0.0, running=False)
    return math.sqrt(moved * stepped / ADULT_MET_VO2)
