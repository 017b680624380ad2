"""When each foot lands and leaves: the truth from which every sensor's signal is drawn."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ingest.block import Floats
from simulators.script import STEPPING, Activity, Bout

RAMP_S = 3.0  # speed and form take this long to reach those of a new bout
WANDER_S = 12.0  # time constant of the slow part of the variability
FATIGUE_PER_S, MAX_FATIGUE = 1 / 600, 0.2
MAX_CONTACT_SHARE = 0.95  # of a running step, so that some flight is always left
STAIRS_STEP_S, STAIRS_AS_KMH = 0.6, 5.0  # at the hip, stairs are as intense as a walk at this speed

# SD as a share of the mean, of (step time, contact time), which rise and fall together in part.
JITTER, WANDER, CORRELATION = np.array([0.013, 0.020]), np.array([0.007, 0.010]), 0.4


class Beat(NamedTuple):
    """A step, from one foot strike to the next, or up to a second without steps."""

    t_s: float
    step_s: float
    contact_s: float
    mean_step_s: float  # without variability, so that what rests on it is continuous
    speed_kmh: float
    foot: int  # 0 left, 1 right
    activity: Activity


def mean_timing(bout: Bout, height_cm: float) -> tuple[float, float]:
    """The mean step time and ground contact time of a bout with steps, in seconds, when fresh."""
    size = math.sqrt(height_cm / 178.6)  # dynamic similarity: times go with the root of leg length
    if bout.activity == "stairs":
        return STAIRS_STEP_S * size, 1.28 * STAIRS_STEP_S * size
    if bout.activity == "walk":
        step_s = 0.535 * size * (bout.speed_kmh / 5) ** -0.42  # 113 steps/min at 5 km/h
        return step_s, 1.22 * step_s  # stance is 61 % of a stride
    # Power laws through the medians of 19 runners at 9, 12.6 and 16.2 km/h (Fukuchi et al. 2017).
    step_s = bout.step_s or 0.380 * size * (bout.speed_kmh / 9) ** -0.25
    return step_s, bout.contact_s or 0.275 * size * (bout.speed_kmh / 9) ** -0.58


def beats(
    script: Sequence[Bout], height_cm: float, seed: int, asymmetry: float, fatigue: float, repeat: bool
) -> Iterator[Beat]:
    """The script as beats that follow each other without a gap. Without `repeat`, it ends standing."""
    rng = np.random.default_rng([seed, 0])
    wander = _pair(rng)
    t_s = end_s = 0.0
    foot, previous, form = 0, "stand", np.zeros(3)
    for _ in itertools.count() if repeat else range(1):
        run_s = 0.0
        for bout in script:
            end_s += bout.seconds
            start_s, aim = t_s, _aim(bout, height_cm)
            origin = form if bout.activity == previous else _setting_off(bout, aim, t_s)
            previous = bout.activity
            while bout.activity not in STEPPING and t_s < end_s:
                length_s = end_s - t_s if end_s - t_s < 1.5 else 1.0
                yield _stepless(t_s, length_s, bout.activity)
                t_s = end_s if end_s - t_s < 1.5 else t_s + length_s
            while t_s < end_s:
                tired = min(fatigue * FATIGUE_PER_S * run_s, MAX_FATIGUE) if bout.activity == "run" else 0.0
                share = min((t_s - start_s) / RAMP_S, 1.0)
                form = (1 - share) * origin + share * aim * (1 + tired / 3, 1 + tired, 1)
                kept = math.exp(-form[0] / WANDER_S)
                wander = kept * wander + math.sqrt(1 - kept**2) * _pair(rng)
                scale = 1 + JITTER * _pair(rng) + WANDER * wander + asymmetry * (foot - 0.5)
                step_s, contact_s = (form[:2] * scale).tolist()
                if bout.activity == "run":
                    contact_s = min(contact_s, MAX_CONTACT_SHARE * step_s)
                    run_s += step_s
                yield Beat(t_s, step_s, contact_s, float(form[0]), float(form[2]), foot, bout.activity)
                t_s, foot = t_s + step_s, 1 - foot
    while True:
        yield _stepless(t_s, 1.0, "stand")
        t_s += 1.0


def _aim(bout: Bout, height_cm: float) -> Floats:
    """Step time, contact time and speed once a bout is under way."""
    if bout.activity not in STEPPING:
        return np.zeros(3)
    speed_kmh = STAIRS_AS_KMH if bout.activity == "stairs" else bout.speed_kmh
    return np.array([*mean_timing(bout, height_cm), speed_kmh])


def _setting_off(bout: Bout, aim: Floats, t_s: float) -> Floats:
    """Step time, contact time and speed as a gait begins. A script's first bout is already under way."""
    if t_s == 0:
        return aim
    slower: Floats = aim * ((1.05, 1.12, 0.8) if bout.activity == "run" else (1.1, 1.1, 0.8))
    return slower


def _stepless(t_s: float, length_s: float, activity: Activity) -> Beat:
    return Beat(t_s, length_s, length_s, 1.0, 0.0, 0, activity)


def _pair(rng: np.random.Generator) -> Floats:
    """Two standard normal values with the correlation of step and contact time."""
    first, second = rng.standard_normal(2)
    return np.array([first, CORRELATION * first + math.sqrt(1 - CORRELATION**2) * second])
