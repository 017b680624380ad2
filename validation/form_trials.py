"""Scripted runs for the form alerts, and what the alerts made of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ingest.settings import Site
from simulators.script import Bout
from simulators.steps import mean_timing
from simulators.wearer import Accelerometer, Wearer
from stream_core.gait.drift import FormDrift
from stream_core.gait.processor import Gait
from stream_core.results import Alert, StepRow
from validation.drive import drive

CHANGE_AT_S, AFTER_S = 200.0, 130.0
SITES: tuple[Site, ...] = ("lumbar", "hip", "chest")

Speed = Callable[[float], float | None]
"""The speed that is entered at each moment."""


def runner(seed: int) -> tuple[Bout, float]:
    """A steady run and a height, which differ from seed to seed."""
    return Bout("run", CHANGE_AT_S, 10 + seed % 5), 160.0 + 5 * (seed % 7)


def steady(seed: int, seconds: float, fatigue: float = 0.0) -> Wearer:
    bout, height_cm = runner(seed)
    return Wearer([replace(bout, seconds=seconds)], height_cm=height_cm, seed=seed, fatigue=fatigue)


def form_change(seed: int, contact: float = 1.0, cadence: float = 1.0) -> Wearer:
    """Contact time and cadence are multiplied by these factors at `CHANGE_AT_S`."""
    bout, height_cm = runner(seed)
    step_s, contact_s = mean_timing(bout, height_cm)
    after = replace(bout, seconds=AFTER_S, contact_s=contact * contact_s, step_s=step_s / cadence)
    return Wearer([bout, after], height_cm=height_cm, seed=seed)


def speed_change(seed: int, kmh: float) -> Wearer:
    """Faster for even seeds, slower for odd ones."""
    bout, height_cm = runner(seed)
    after = Bout("run", AFTER_S, bout.speed_kmh + (-kmh if seed % 2 else kmh))
    return Wearer([bout, after], height_cm=height_cm, seed=seed)


def breaks(seed: int) -> Wearer:
    bout, height_cm = runner(seed)
    again = replace(bout, seconds=60)
    return Wearer([bout, Bout("stand", 20), again, Bout("walk", 40), again], height_cm=height_cm, seed=seed)


def entered(wearer: Wearer, late_s: float = 0.0) -> Speed:
    return lambda t_s: wearer.bout_at(max(t_s - late_s, 0)).speed_kmh


def unknown(t_s: float) -> None:
    return None


def measured_steps(wearer: Wearer) -> list[StepRow]:
    """The steps that the gait processor finds in a tilted trunk sensor at 100 Hz."""
    site = SITES[wearer.seed % len(SITES)]
    acc = wearer.record(Accelerometer(site, tilt_deg=(20 * math.sin(wearer.seed), 40 * wearer.seed, -15)))
    output = drive(Gait, acc, 100, epoch_s=60, site=site, mass_kg=wearer.mass_kg, height_cm=wearer.height_cm)
    return [event.row for event in output.events if event.kind == "step"]


def alerts(steps: Iterable[StepRow], speed: Speed) -> list[Alert]:
    drift = FormDrift()
    return [alert for step in steps for alert in drift.update(step, speed(step["t_s"]))]


def delay_s(raised: Sequence[Alert]) -> float:
    """From `CHANGE_AT_S` to the first alert after it."""
    return min(
        (alert["t_s"] - CHANGE_AT_S for alert in raised if alert["t_s"] > CHANGE_AT_S), default=math.inf
    )
