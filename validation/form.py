"""The tables of signal indicators and form alerts, in docs/methods/metrics.md and running.md."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.indicators import STUDIED, Indicators
from stream_core.gait.processor import Gait
from validation import form_trials as trials
from validation.data import data_dir
from validation.drive import drive
from validation.form_trials import alerts, delay_s, entered, measured_steps, unknown
from validation.markdown import table

SEEDS = range(1000, 1020)  # the limits were set on seeds below 100
LATE_S = 15
PROVOT = {"lumbar": (15.85, 1.77, 2.67), "tibia": (24.04, 3.08, 6.22), "foot": (43.58, 12.06, 7.70)}


def tables() -> dict[str, str]:
    """Markdown tables by name. The outdoor run's is left out where the reference data is absent."""
    found = {"form_indicators": _indicators(), "form_caught": _caught(), "form_quiet": _quiet()}
    if (data_dir() / "outdoor_run").is_dir():
        found["form_outdoor"] = _outdoor()
    return found


def _indicators() -> str:
    wearer, rows = Wearer("run 60 at 12", mass_kg=76, seed=SEEDS[0]), []
    for site in STUDIED:
        output = drive(Indicators, wearer.record(Accelerometer(site, 1344)), 1344, site=site)
        ours = (output.column(name).mean() for name in ("rms_ms2", "kurtosis", "median_freq_hz"))
        cells = (f"{value:.2f} ({theirs:.2f})" for value, theirs in zip(ours, PROVOT[site], strict=True))
        rows.append((site, *cells, f"{output.column('spectral_energy').mean():.0f}"))
    return table(("Site", "RMS, m/s²", "Kurtosis", "Median frequency, Hz", "Energy, (m/s²)²"), rows)


def _caught() -> str:
    changes = {
        "Contact +5 %": (1.05, 1.0),
        "Contact −5 %": (0.95, 1.0),
        "Cadence +5 %": (1.0, 1.05),
        "Cadence −5 %": (1.0, 0.95),
        "Stiffness −5 % (contact +2.7 %, cadence −2.7 %)": (1.027, 0.973),
    }
    rows = []
    for name, factors in changes.items():
        delays: tuple[list[float], list[float]] = [], []
        for seed in SEEDS:
            steps = measured_steps(wearer := trials.form_change(seed, *factors))
            for found, speed in zip(delays, (entered(wearer), unknown), strict=True):
                found.append(delay_s(alerts(steps, speed)))
        rows.append((name, *(_within(found, 60) for found in delays)))
    tired = [measured_steps(trials.steady(seed, 900, fatigue=0.05)) for seed in SEEDS[::2]]
    firsts = (
        [next((alert["t_s"] for alert in alerts(steps, speed)), math.inf) for steps in tired]
        for speed in (lambda _: 12.0, unknown)
    )
    rows.append(("Fatigue: contact +5 % in 10 min", *(_within(found, 900) for found in firsts)))
    return table(("Change", "Speed entered", "Speed unknown"), rows)


def _within(delays_s: Sequence[float], limit_s: float) -> str:
    caught = sum(delay <= limit_s for delay in delays_s)
    middle = f", median {median(delays_s):.0f} s" if math.isfinite(median(delays_s)) else ""
    return f"{caught} of {len(delays_s)} within {limit_s} s{middle}"


def _quiet() -> str:
    cases = {f"Steady running, {len(SEEDS) // 2} hours": [trials.steady(seed, 1800) for seed in SEEDS]}
    for kmh in (0.5, 1, 2):
        cases[f"{len(SEEDS)} changes of ±{kmh} km/h"] = [trials.speed_change(seed, kmh) for seed in SEEDS]
    cases[f"{len(SEEDS)} runs with a stop and a walk"] = [trials.breaks(seed) for seed in SEEDS]
    rows = []
    for name, wearers in cases.items():
        known = blind = 0
        for wearer in wearers:
            steps = measured_steps(wearer)
            known += len(alerts(steps, entered(wearer, LATE_S)))
            blind += len(alerts(steps, unknown))
        rows.append((name, str(known), str(blind)))
    return table(
        ("No change of form", f"Alerts, speed entered {LATE_S} s late", "Alerts, speed unknown"), rows
    )


def _outdoor() -> str:
    acc = np.loadtxt(data_dir() / "outdoor_run" / "hip_100hz.csv", delimiter=",", skiprows=1)
    events = drive(Gait, acc, 100, epoch_s=60, site="hip", mass_kg=67, height_cm=180).events
    steps = [event.row for event in events if event.kind == "step"]
    minutes = sum(step["step_s"] or 0 for step in steps if step["gait"] == "running") / 60
    rows = []
    for name, speed in (("Unknown", unknown), ("Declared constant", lambda _: 10.0)):
        messages = [alert["message"] for alert in alerts(steps, speed)]
        rows.append((name, f"{minutes:.0f}", str(len(messages)), "; ".join(messages) or "–"))
    return table(("Speed", "Minutes of running", "Alerts", "Messages"), rows)
