"""The equations from speed: their fit to Slade's measured energy, and their error on people left out."""

import csv

import numpy as np

from stream_core.energy import by_speed, physiology
from stream_core.energy.gas import ASSUMED_RER, KCAL_PER_L_CO2, KCAL_PER_L_O2
from validation.data import data_dir
from validation.markdown import table

RUNNING_KMH = 7.0  # Slade's people walked up to 6.3 km/h, and ran from 8.1
_J_PER_ML = 4.184 * (KCAL_PER_L_O2 + KCAL_PER_L_CO2 * ASSUMED_RER)


def measured() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The person, km/h and VO₂ in ml/kg/min of each trial."""
    with (data_dir() / "energy" / "slade_speeds.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    kmh, watts, kg = (
        np.array([float(row[key]) for row in rows]) for key in ("speed_kmh", "gross_w", "mass_kg")
    )
    return np.array([row["person"] for row in rows]), kmh, 60 * watts / kg / _J_PER_ML


def fit(kmh: np.ndarray, vo2: np.ndarray) -> by_speed.LevelCost:
    v, runs = kmh / 3.6, kmh >= RUNNING_KMH
    walk_v2, walk = np.polyfit(v[~runs] ** 2, vo2[~runs], 1)
    return by_speed.LevelCost(
        walk, walk_v2, (vo2[runs] - physiology.ADULT_MET_VO2) @ v[runs] / (v[runs] @ v[runs])
    )


def left_out() -> np.ndarray:
    """Each trial's VO₂, by the equations that the other people give."""
    people, kmh, vo2 = measured()
    fits = {person: fit(kmh[people != person], vo2[people != person]) for person in set(people)}
    return np.array(
        [
            by_speed.vo2(at, 0, running=at >= RUNNING_KMH, level=fits[who])
            for who, at in zip(people, kmh, strict=True)
        ]
    )


def tables() -> dict[str, str]:
    (_, kmh, vo2), ours, rows = measured(), left_out(), []
    for speed in sorted(set(kmh)):
        at, acsm = (
            kmh == speed,
            physiology.acsm_met(speed, 0, "running" if speed >= RUNNING_KMH else "walking"),
        )
        mean = vo2[at].mean()
        off = (f"{100 * (estimate / mean - 1):+.0f} %" for estimate in (ours[at].mean(), 3.5 * acsm))
        each = f"{100 * np.abs(ours[at] / vo2[at] - 1).mean():.0f} %"
        rows.append((f"{speed:g}", int(at.sum()), f"{mean / 3.5:.1f}", next(off), each, next(off)))
    head = (
        "km/h",
        "People",
        "Measured MET",
        "Error of the mean",
        "Mean error of one person",
        "The ACSM's mean",
    )
    return {"energy_speed": table(head, rows)}
