"""Textbook relations between oxygen uptake, energy, body size and treadmill speed."""

from ingest.settings import Settings

ADULT_MET_VO2, CHILD_MET_VO2 = 3.5, 6.0  # ml O₂/kg/min in 1 MET; the second is Hildebrand's
_ML_O2_PER_KCAL = 200.0


def kcal_per_min(vo2: float, mass_kg: float) -> float:
    return vo2 * mass_kg / _ML_O2_PER_KCAL


def vo2_of(kcal_min: float, mass_kg: float) -> float:
    return kcal_min * _ML_O2_PER_KCAL / mass_kg


def corrected_met(vo2: float, settings: Settings) -> float | None:
    """Uptake as a multiple of this adult's own rest (Kozey 2010)."""
    return vo2 / rest if (rest := resting_vo2(settings)) else None


def resting_vo2(settings: Settings) -> float | None:
    """An adult's own, estimated by Harris–Benedict."""
    kg, cm, age = (settings.known(key) for key in ("mass_kg", "height_cm", "age_y"))
    if settings.known("sex") == "m":
        kcal_day = 66.4730 + 5.0033 * cm + 13.7516 * kg - 6.7550 * age
    else:
        kcal_day = 655.0955 + 1.8496 * cm + 9.5634 * kg - 4.6756 * age
    return vo2_of(kcal_day / 1440, kg) if age >= 18 and kcal_day > 0 else None


def stepping_met(steps_per_min: float) -> float:
    """Straight lines through rest and the usual adult thresholds: 100 steps/min is moderate, 130 vigorous."""
    if steps_per_min < 100:
        return 1 + 0.02 * max(steps_per_min, 0.0)
    return min(3 + 0.1 * (steps_per_min - 100), 6.0)


def acsm_met(speed_kmh: float, grade_pct: float, gait: str | None) -> float | None:
    """The ACSM's walking or running equation. Neither holds downhill."""
    if gait is None and not 6 < speed_kmh < 8:  # between the two, people do either
        gait = "walking" if speed_kmh <= 6 else "running"
    if gait is None or grade_pct < 0:
        return None
    m_per_min, grade = speed_kmh * 1000 / 60, grade_pct / 100
    level, climb = (0.1, 1.8) if gait == "walking" else (0.2, 0.9)
    return (3.5 + level * m_per_min + climb * m_per_min * grade) / ADULT_MET_VO2
