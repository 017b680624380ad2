"""Epoch rows written by hand, and simulated runs that have been through the pipeline."""

from datetime import UTC, datetime

import numpy as np

from recordings.runs.run import Run, SensorEpochs, merged
from simulators.devices import Device
from simulators.instruments import Instruments
from simulators.wearer import Accelerometer, Wearer


def rows(*stretches, noise=0.0, seed=0):
    """Each stretch is its seconds and its fields, or `None` for a gap. A field can be a function of time."""
    rng, t_s, metres, found = np.random.default_rng(seed), 0, 0.0, []
    for seconds, fields in stretches:
        for at_s in range(t_s, t_s + seconds, 5) if fields is not None else ():
            row = {key: given(at_s) if callable(given) else given for key, given in fields.items()}
            for key in ("cadence_spm", "contact_s", "hr_bpm"):
                row[key] = row.get(key) and row[key] * (1 + noise * rng.normal())
            cadence = row["cadence_spm"]
            metres += 5 * (row.get("speed_kmh") or 0) / 3.6
            steps = {"steps": round(cadence / 12), "step_s": 60 / cadence} if cadence else {"steps": 0}
            found.append({"t_s": float(at_s), "covered_s": 5.0, "distance_m": metres, **steps, **row})
        t_s += seconds
    return found


def running(speed_kmh=12.0, **more):
    form = {"gait": "running", "cadence_spm": 168.0, "contact_s": 0.24, "oscillation_cm": 8.0}
    return form | {"speed_kmh": speed_kmh, "speed_from": speed_kmh and "treadmill"} | more


def walking(speed_kmh=5.0, **more):
    return running(speed_kmh, gait="walking", cadence_spm=108.0, contact_s=None) | more


def run_of(*stretches, noise=0.0, seed=0, **about):
    epochs = merged([SensorEpochs(rows(*stretches, noise=noise, seed=seed))])
    return Run(**{"person": "Ana", "start": datetime(2026, 3, 4, 9, 30, tzinfo=UTC)} | about, epochs=epochs)


def simulated(script, person, site="lumbar", channels=(), **form):
    """A sensor's items, for `record`."""
    wearer = Wearer(script, **form)
    items = Device("any", wearer, Accelerometer(site, 50))._scripted(5.0)
    yield {"person": person, "site": site, "mass_kg": 70, "simulated": True}
    yield from Instruments(channels, 70).among(items, wearer.bout_at) if channels else items
