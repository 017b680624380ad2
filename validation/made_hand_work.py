"""Hand work from the joint angles of an arm. No model is trained on it, so it can probe them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from ingest.block import GRAVITY_MS2, Floats

FS_HZ, SECONDS = 100, 20
_T_S = np.arange(FS_HZ * SECONDS) / FS_HZ
_UPPER_ARM_M, _FOREARM_M = 0.31, 0.24
_Joints = tuple[float, float, float, float, float]


class HandTask(NamedTuple):
    """Degrees of the shoulder's flexion, abduction and rotation, the elbow's flexion, and pronation."""

    pose: _Joints
    stroke: _Joints  # from the pose to the stroke's far end
    hz: tuple[float, float]
    rests: float = 0.0  # the share of a cycle that the hand stays at the ends


TASKS = {
    "brushing teeth": HandTask((40, 35, 35, 125, 20), (2, 3, 4, 3, 5), (2.0, 6.0)),
    "eating": HandTask((20, 15, 25, 80, 20), (25, 15, 15, 55, -50), (0.15, 0.6), 0.5),
    "cutting food": HandTask((15, 20, 30, 85, 60), (9, 1, 3, -9, 3), (1.0, 3.0)),
    "combing": HandTask((95, 40, 20, 105, 10), (-30, 20, -20, 25, 25), (0.5, 1.8), 0.15),
    "stirring or wiping": HandTask((25, 20, 20, 70, 60), (16, 8, 22, -16, 8), (0.8, 2.8)),
    "clapping": HandTask((25, 15, 10, 90, 0), (2, 3, 22, 4, 8), (1.5, 4.0)),
}
DEVICES = ((50, 8.0, 0.001), (20, 8.0, 0.004), (32, 1.5, 3 / 63))  # Hz, range in g, and g per step


def wrist(task: HandTask, rng: Generator) -> Floats:
    """In g, on axes whose z runs up the forearm. Pace, size, pose and evenness are drawn anew each time."""
    hz = np.exp(rng.uniform(*np.log(task.hz)))
    cycles = np.cumsum(hz * np.exp(rng.uniform(0.02, 0.2) * _wander(1 / hz, 1, rng)), axis=0) / FS_HZ
    turn = 2 * np.pi * (cycles + rng.normal(0, 0.08, 5))  # joints that lag each other round the path
    way = np.sin(turn + rng.uniform(0, 0.4) * np.sin(turn))  # out faster than back
    way = ndimage.gaussian_filter1d((way / (1 - task.rests)).clip(-1, 1), 0.05 * FS_HZ / hz, axis=0)
    # Faster strokes are shorter.
    size = rng.lognormal(0, 0.35) * (np.sqrt(np.prod(task.hz)) / hz) ** (0 if task.rests > 0.3 else 0.7)
    stroke = size * np.array(task.stroke) * rng.lognormal(0, 0.3, 5) * np.exp(0.2 * _wander(1.5, 5, rng))
    pose = task.pose + rng.normal(0, 12, 5) + rng.uniform(1, 10) * _wander(rng.uniform(1, 3), 5, rng)
    flexion, abduction, rotation, elbow, pronation = np.radians(pose + stroke * (way + 1) / 2).T
    upper = Rotation.from_euler("YXZ", np.column_stack((-flexion, -abduction, rotation)))
    fore = upper * Rotation.from_euler("YZ", np.column_stack((-elbow, pronation)))
    place_m = upper.apply((0, 0, -_UPPER_ARM_M)) + fore.apply((0, 0, -_FOREARM_M))
    felt = np.gradient(np.gradient(place_m, axis=0), axis=0) * FS_HZ**2 / GRAVITY_MS2 + (0, 0, 1)
    acc: Floats = fore.inv().apply(felt) + rng.uniform(0.003, 0.03) * _wander(0.02, 3, rng)
    return acc


def recorded(acc: Floats, device: tuple[int, float, float], rng: Generator) -> Floats:
    """By a sensor that is turned at random."""
    fs_hz, range_g, step_g = device
    acc = signal.resample_poly(Rotation.random(rng=rng).apply(acc), fs_hz, FS_HZ, padtype="edge")
    return np.round(acc.clip(-range_g, range_g) / step_g) * step_g


def _wander(seconds: float, columns: int, rng: Generator) -> Floats:
    noise = rng.normal(size=(len(_T_S), columns))
    smooth: Floats = ndimage.gaussian_filter1d(noise, seconds * FS_HZ, axis=0, truncate=3)
    return smooth * np.sqrt(2 * np.sqrt(np.pi) * seconds * FS_HZ)
