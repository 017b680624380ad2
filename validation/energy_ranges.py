"""How often the likely range of MET holds what was measured, for each kind of evidence that can be tried."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from ingest.settings import Settings
from stream_core.energy import by_activity, evidence
from stream_core.energy.equations import EQUATIONS
from stream_core.energy.physiology import ADULT_MET_VO2
from validation import energy_heart, energy_speed
from validation.data import data_dir
from validation.markdown import table


def wrist_minutes() -> tuple[np.ndarray, np.ndarray]:
    """Hildebrand's MET and the measured one. ENMO is that of a normal magnitude with the minute's moments."""
    rows = pd.read_csv(data_dir() / "energy" / "wrist100.csv").dropna()
    rows = rows[(rows["vm_sd_g"] > 0) & (rows["met"] > 0)]
    above, sd = rows["vm_mean_g"] - 1, rows["vm_sd_g"]
    enmo_mg = 1000 * (above * stats.norm.cdf(above / sd) + sd * stats.norm.pdf(above / sd))
    vo2 = [EQUATIONS["hildebrand_wrist"].vo2(each, Settings()) for each in enmo_mg]
    return np.array(vo2) / ADULT_MET_VO2, rows["met"].to_numpy()


def _leg_met(activity: str, spm: float) -> float | None:
    row = {"activity": activity, "mad_mg": 300.0, "cadence_spm": spm, "steps": spm, "covered_s": 60.0}
    return by_activity.leg_met(row, {activity: 1.0})


def cases() -> Iterator[tuple[str, float, np.ndarray, np.ndarray]]:
    """Each name, with the factor in use, the estimates and the measured MET."""
    errors, ranges = energy_heart.left_out(with_rest=True), evidence.RANGES
    rides = np.array([ride.met for ride in errors])
    by_heart = rides + np.array(list(errors.values()))
    yield "`heart_rate`: rides, each person left out", ranges["heart_rate"], by_heart, rides
    yield "`activity`: rides at the set MET", evidence.RIDE_RANGE, 0 * rides + Settings().cycling_met, rides
    walks = energy_heart.walks()
    by_cadence = np.array([_leg_met("walking", spm) for spm in walks["cadence_spm"]])
    yield "`activity`: walks, by a given cadence", ranges["activity"], by_cadence, walks["met"].to_numpy()
    _, kmh, vo2 = energy_speed.measured()
    runs = vo2[kmh > 7] / ADULT_MET_VO2
    yield "`activity`: runs at 8 to 12 km/h", ranges["activity"], 0 * runs + _leg_met("running", 160), runs
    yield "`movement`: a wrist at 2 to 9 km/h", ranges["movement"], *wrist_minutes()


def tables() -> dict[str, str]:
    rows = []
    for name, factor, estimated, measured in cases():
        apart = np.maximum(ratio := estimated / measured, 1 / ratio)
        bias, held = f"{100 * (np.median(ratio) - 1):+.0f} %", f"{100 * np.mean(apart <= factor):.0f} %"
        rows.append((name, len(ratio), bias, f"{np.percentile(apart, 80):.2f}", factor, held))
    head = ("Evidence", "Cases", "Median error", "Factor that holds four in five", "In use", "It holds")
    return {"energy_ranges": table(head, rows)}
