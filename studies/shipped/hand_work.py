"""Made-up hand work, as a wrist feels it. No dataset that may be trained on has any."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ingest.block import GRAVITY_MS2, Floats
from studies.shipped.augment import drift
from studies.shipped.datasets import FS_HZ
from studies.shipped.synthetic import phase, unit

_UP = np.array([0.0, 0.0, 1.0])
_Movement = tuple[Floats, Floats]  # the forearm's rotation vectors, and the wrist's acceleration in g


def hand_work(hanging: Floats, samples: int, rng: Generator) -> Floats:
    """One kind of movement, or two at once. `hanging` is what this sensor reads in a walk."""
    kinds = (_scrubbing, _strokes, _reaching, _levering)
    turn, moving = (kind := kinds[rng.choice(4, p=(0.22, 0.16, 0.17, 0.45))])(samples, rng)
    if rng.random() < (0.15 if kind is _levering else 0.5):
        more, size = kinds[rng.choice(3, p=(0.25, 0.1, 0.65))](samples, rng), rng.uniform(0.2, 0.7)
        turn, moving = turn + size * more[0], moving + size * more[1]
    turn = turn + drift(samples, rng.uniform(0.5, 3), rng) * rng.uniform(0.02, 0.3)
    moving = moving + drift(samples, rng.uniform(0.02, 0.12), rng) * rng.lognormal(np.log(0.02), 0.6)
    raised = np.radians(rng.uniform(45, 170)) * unit(np.cross(hanging, rng.normal(size=3)))
    seat = Rotation.align_vectors([Rotation.from_rotvec(raised).apply(hanging)], [_UP])[0]
    acc: Floats = (seat * Rotation.from_rotvec(turn)).apply(_UP + moving)
    return acc


def _scrubbing(samples: int, rng: Generator) -> _Movement:
    """Quick and short, to and fro or in circles: brushing, whisking, shaking a bottle."""
    angle = phase(samples, rng.uniform(2.4, 6.5), rng.uniform(0.02, 0.15), rng)
    size = _spells(samples, rng) * np.exp(rng.uniform(np.log(0.1), np.log(1.1)))
    line = Rotation.from_rotvec(drift(samples, 2, rng) * rng.uniform(0, 0.6))
    return size * _cycle(angle, rng) * rng.uniform(0, 0.2), size * line.apply(_cycle(angle, rng))


def _strokes(samples: int, rng: Generator) -> _Movement:
    """Slower and longer, and less even than steps: combing, wiping, stirring, sawing."""
    hz = np.exp(rng.uniform(np.log(0.4), np.log(2.4)))
    angle, size = phase(samples, hz, rng.uniform(0.06, 0.3), rng), _spells(samples, rng)
    moving = size * _cycle(angle, rng) * rng.uniform(0.1, 0.55) * hz**0.5
    moving[:, 2] *= rng.uniform(0.2, 1)
    turn = size * _cycle(angle, rng) * rng.uniform(0.05, 0.6) / max(hz, 1)
    return turn, moving + _knocks(np.diff(angle // (2 * np.pi), prepend=0) > 0, rng) * (rng.random() < 0.3)


def _levering(samples: int, rng: Generator) -> _Movement:
    """Strokes about a joint, as even as steps and at their pace. Turning and speeding up then go together."""
    hz, size_g = np.exp(rng.uniform(np.log((0.5, 0.08)), np.log((3.6, 1.4))))
    angle, arm_m = phase(samples, hz, rng.uniform(0.01, 0.2), rng), rng.uniform(0.15, 0.55)
    angle += rng.uniform(0, 0.45) * np.sin(angle + rng.uniform(0, 2 * np.pi))  # one way is the quicker
    waves = np.column_stack((np.sin(angle), np.cos(angle) * rng.uniform(0, 0.5)))
    waves = np.tanh((dwell := rng.uniform(0.1, 1.3)) * waves) / np.tanh(dwell) * _spells(samples, rng) ** 0.5
    radians = min(size_g * GRAVITY_MS2 / (2 * np.pi * hz) ** 2 / arm_m, 0.6)
    turn = radians * waves @ np.array([unit(each) for each in rng.normal(size=(2, 3))])
    place_m = Rotation.from_rotvec(-turn).apply(arm_m * unit(rng.normal(size=3)))
    place_m += radians * arm_m * waves @ rng.normal(0, rng.uniform(0, 0.7), (2, 3))  # the joint moves too
    return turn, np.gradient(np.gradient(place_m, axis=0), axis=0) * FS_HZ**2 / GRAVITY_MS2


def _reaching(samples: int, rng: Generator) -> _Movement:
    """From place to place on paths of least jerk (Flash & Hogan 1985): eating, tidying, gesturing."""
    pose, start = np.zeros((samples, 6)), 0  # a rotation vector, and a position in m
    arrived, usual_s, pause_s = np.zeros(samples, bool), rng.uniform(0.45, 1.3), rng.uniform(0, 1) ** 2
    reach = np.repeat([rng.uniform(0.15, 0.6), rng.uniform(0.04, 0.14) * usual_s], 3)
    while start < samples:
        length = round(usual_s * rng.uniform(0.6, 1.5) * FS_HZ)
        u = np.minimum(np.arange(samples - start) / length, 1)[:, None]
        pose[start:] += (rng.normal(0, reach) - pose[start]) * u**3 * (10 - 15 * u + 6 * u * u)
        arrived[start + length : start + length + 1] = rng.random() < 0.4
        start += round(length * rng.uniform(0.6, 1) + rng.exponential(pause_s) * FS_HZ)
    moving = np.gradient(np.gradient(pose[:, 3:], axis=0), axis=0) * FS_HZ**2 / GRAVITY_MS2
    return pose[:, :3], moving + _knocks(arrived, rng)


def _cycle(angle: Floats, rng: Generator) -> Floats:
    """A closed path, mostly along one line, with overtones."""
    waves = np.column_stack([np.sin(n * angle + rng.uniform(0, 2 * np.pi)) for n in (1, 1, 2, 2, 3)])
    sizes = np.array([1, *rng.uniform(0, (0.6, 0.4, 0.25, 0.2))])
    path: Floats = (waves * sizes) @ np.array([unit(each) for each in rng.normal(size=(5, 3))])
    return path


def _spells(samples: int, rng: Generator) -> Floats:
    size: Floats = (1 + rng.uniform(0.05, 0.5) * drift(samples, rng.uniform(0.3, 1.5), rng)[:, :1]).clip(0.1)
    return size


def _knocks(when: np.typing.NDArray[np.bool_], rng: Generator) -> Floats:
    jolts = when[:, None] * rng.normal(0, rng.uniform(0.1, 1), (len(when), 3))
    knocks: Floats = ndimage.gaussian_filter1d(jolts, 1.2, axis=0, order=1) * 3
    return knocks
