"""Oxygen uptake in walking and running, from speed and grade. It needs no table for the sensor's site."""

from typing import NamedTuple

from stream_core.energy.by_activity import RUNNING_SPM
from stream_core.energy.physiology import ADULT_MET_VO2
from stream_core.gait.treadmill import stepping_share
from stream_core.results import Epoch


class LevelCost(NamedTuple):
    """VO₂ in ml/kg/min at v m/s: `walk + walk_v2 × v²` in walking, and `3.5 + run_v × v` in running."""

    walk: float
    walk_v2: float
    run_v: float


FITTED = LevelCost(7.07, 3.66, 11.2)  # to the people of Slade et al. 2021, by `validation.energy_speed`
LEAST_KMH = 1.5
_CLIMB, _CLIMB_V2, _DESCENT, _FULL_DESCENT_PCT = 0.32, 0.19 * 2.66, 0.73, 3.0  # Ludlow and Weyand 2017
_MINETTI = (3.6, 19.5, 46.3, -43.3, -30.4, 155.4)  # J/kg/m in running, by powers of the grade (2002)
_ALL_RUN_KMH = 9.0
METHODS = {
    "walking": f"VO₂ = {FITTED.walk:g} + {FITTED.walk_v2:g} v², plus Ludlow and Weyand's (2017) grade",
    "running": f"VO₂ = 3.5 + {FITTED.run_v:g} v × Minetti's (2002) cost of the grade over that of the level",
    "fitted_to": "Slade et al. 2021, with v in m/s and VO₂ in ml/kg/min",
}


def vo2(speed_kmh: float, grade_pct: float, *, running: bool, level: LevelCost = FITTED) -> float:
    """It rises with speed, and a walk never costs more than a run, so faster never means less.

    >>> round(vo2(5, 0, running=False), 1), round(vo2(12, 0, running=True), 1)
    (14.1, 40.8)
    """
    v = speed_kmh / 3.6
    walk = level.walk + level.walk_v2 * v * v
    if grade_pct >= 0:
        walk += grade_pct * (_CLIMB + _CLIMB_V2 * v * v)
    else:
        walk -= (walk - ADULT_MET_VO2) * (1 - _DESCENT) * min(-grade_pct / _FULL_DESCENT_PCT, 1)
    slope = _running_cost(grade_pct / 100) / _MINETTI[0] if grade_pct else 1.0
    run = ADULT_MET_VO2 + level.run_v * v * slope
    return run if running or speed_kmh >= _ALL_RUN_KMH else min(walk, run)


def _running_cost(grade: float) -> float:
    return sum(term * grade**power for power, term in enumerate(_MINETTI))


def is_running(row: Epoch) -> bool:
    """By the gait, or on a limb by the cadence."""
    if row["gait"] is not None:
        return row["gait"] == "running"
    return (row["cadence_spm"] or 0) >= RUNNING_SPM


def met(row: Epoch) -> float | None:
    """Of a span that steps fill, since a belt can run with nobody on it."""
    speed_kmh = row["speed_kmh"] or 0.0
    if speed_kmh < LEAST_KMH or stepping_share(row) < 1 or row["step_length_m"] is None:
        return None
    return vo2(speed_kmh, row["grade_pct"] or 0.0, running=is_running(row)) / ADULT_MET_VO2
