"""Made-up signals for what the datasets lack: daily clutter, other bicycles, postures with no tell-tale."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ingest.block import GRAVITY_MS2, Floats
from ingest.settings import TRUNK, WRISTS, Site
from studies.shipped.augment import drift
from studies.shipped.datasets import FS_HZ


def posture(down: Floats, samples: int, rng: Generator) -> Floats:
    """At this angle, with sway that says nothing of the posture: the fine movement differs by laboratory."""
    sway = drift(samples, rng.uniform(0.1, 1), rng) * rng.uniform(0.2, 1, 3) * rng.lognormal(np.log(0.006), 1)
    tremor = drift(samples, rng.uniform(0.02, 0.06), rng) * rng.uniform(0.4, 1, 3)
    bursts = np.exp(rng.uniform(0, 0.9) * drift(samples, rng.uniform(0.3, 2), rng)[:, :1])
    still: Floats = Rotation.from_rotvec(sway * bursts**0.5).apply(unit(down))
    return still + tremor * bursts * rng.lognormal(np.log(0.002), 0.7)


def clutter(acc: Floats, site: Site, rng: Generator) -> Floats:
    """A posture with what could pass for pedalling or steps: fidgeting, scrubbing, or a ride in a car."""
    samples, largest_g = len(acc), 0.35 if site in WRISTS else 0.12
    size_g, kind = largest_g * rng.uniform(0.35, 1) ** 2, rng.random()
    if kind < 0.15:
        return acc + road(samples, rng.uniform(0.01, 0.05), rng)
    spells = np.clip(drift(samples, 2.0, rng)[:, :1] + rng.uniform(0.3, 1.5), 0, 1.3)
    shakes = drift(samples, rng.uniform(0.03, 0.2), rng) * rng.uniform(0.2, 1, 3)
    if kind < 0.4:
        angle = phase(samples, rng.uniform(0.6, 5), 0.2, rng)
        shakes = 0.4 * shakes + 1.4 * np.outer(np.sin(angle), unit(rng.normal(size=3)))
    rotations = size_g * rng.uniform(0.3, 1.5) * spells * drift(samples, rng.uniform(0.25, 1.2), rng)
    moved: Floats = Rotation.from_rotvec(rotations).apply(acc) + size_g * spells * shakes
    return moved


def road(samples: int, size_g: float, rng: Generator) -> Floats:
    rough = drift(samples, rng.uniform(0.012, 0.04), rng) * rng.uniform(0.4, 1, 3)
    swell = drift(samples, rng.uniform(0.3, 1.5), rng) * rng.uniform(0, 0.6)
    return size_g * (rough * np.exp(0.4 * drift(samples, 0.7, rng)[:, :1]) + swell)


def pedalling(up: Floats, seated: Floats, site: Site, samples: int, rng: Generator) -> Floats:
    """At 50 to 105 rpm. `up` and `seated` are what this sensor reads in a walk and in a chair."""
    crank = phase(samples, rng.uniform(50, 105) / 60, 0.02, rng)

    def wave(harmonic: int) -> Floats:
        return np.sin(harmonic * crank + rng.uniform(0, 2 * np.pi))

    if site in (*TRUNK, *WRISTS):  # they rock sideways once a turn, and bob with each push
        lean_deg = rng.uniform(-40, 10) if site in TRUNK else rng.uniform(35, 95)
        pitch = np.full(samples, np.radians(lean_deg))
        sizes = np.array([[0.3, 0.15, 1.0], [0.7, 0.6, 0.2], [0.2, 0.15, 0.3], [0.3, 0.3, 0.1]])
        usual_g = 0.075 if site in TRUNK else 0.055
        sizes *= rng.lognormal(0, 0.4, sizes.shape) * rng.lognormal(np.log(usual_g), 0.3)
        moving = np.column_stack([wave(harmonic) for harmonic in (1, 2, 3, 4)]) @ sizes
    else:  # the thigh swings about the hip
        swing = np.radians(rng.uniform(17, 25)) * (wave(1) + rng.uniform(0, 0.12) * wave(2))
        pitch, speed = np.radians(rng.uniform(40, 75)) + swing, np.gradient(swing) * FS_HZ
        below_hip_m = rng.uniform(0.08, 0.25 if site == "pocket" else 0.42)
        moving = np.c_[np.gradient(speed) * FS_HZ, speed**2, 0 * speed] * below_hip_m / GRAVITY_MS2
        moving += np.column_stack([wave(harmonic) for harmonic in (1, 2, 3, 4)]) @ rng.normal(0, 0.03, (4, 3))
    moving += drift(samples, rng.uniform(0.03, 0.3), rng) * rng.uniform(0.004, 0.02)
    body = moving + np.column_stack((np.sin(pitch), np.cos(pitch), 0 * pitch))
    up = unit(up)
    forward = unit(seated - (seated @ up) * up)
    acc: Floats = body @ np.array([forward, up, np.cross(forward, up)])
    return acc


def phase(samples: int, hz: float, wobble: float, rng: Generator) -> Floats:
    angle: Floats = 2 * np.pi * hz / FS_HZ * np.cumsum(np.exp(wobble * drift(samples, 0.6, rng)[:, 0]))
    return angle


def unit(vector: Floats) -> Floats:
    direction: Floats = vector / np.linalg.norm(vector)
    return direction
