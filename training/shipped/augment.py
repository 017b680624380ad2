"""Makes one bout look like another person's, or one session like another device's.

Turning the sensor is left out: it changes no feature.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from ingest.block import Floats
from training.shipped.datasets import FS_HZ


def piece(acc: Floats, samples: int, pace: float, wobble: float, rng: Generator) -> Floats:
    """So many samples from anywhere in a bout, played faster by `pace`. A short bout repeats."""
    speed = pace * np.exp(wobble * drift(samples, 0.7, rng)[:, 0])
    place = np.cumsum(speed)
    place += rng.uniform(0, max(len(acc) - place[-1] - 1, 0))
    columns = [ndimage.map_coordinates(axis, [place], order=3, mode="grid-wrap") for axis in acc.T]
    return np.column_stack(columns)


def one_stride(acc: Floats, rng: Generator) -> Floats:
    """A stride or two that join up. Repeated, they are a long, even flight of stairs with no landing."""
    start = rng.integers(max(len(acc) - 6 * FS_HZ, 1))
    part = acc[start : start + 6 * FS_HZ]
    lags = np.arange(FS_HZ, min(4 * FS_HZ, len(part) - FS_HZ))
    misfit = [np.square(part[lag : lag + FS_HZ] - part[:FS_HZ]).sum() for lag in lags]
    return part[: lags[np.argmin(misfit)]] if misfit else acc


def reshaped(acc: Floats, size: float, shear: float, rng: Generator) -> Floats:
    """The movement made larger by `size` and mixed between the axes, as elsewhere on the same body part."""
    slow = ndimage.uniform_filter1d(acc, 2 * FS_HZ, axis=0, mode="reflect")
    smooth = ndimage.gaussian_filter1d(acc - slow, 2.0, axis=0)
    sharp = (acc - slow - smooth) * np.exp(rng.normal(0, 1.5 * shear))  # a firmer or looser strap
    mixed: Floats = slow + size * (smooth + sharp) @ (np.eye(3) + rng.normal(0, shear, (3, 3)))
    return mixed


def tilted(acc: Floats, degrees: float, rng: Generator) -> Floats:
    return acc @ Rotation.from_rotvec(rng.normal(0, degrees, 3), degrees=True).as_matrix()


def fidgeting(acc: Floats, size_g: float, rng: Generator) -> Floats:
    """With spells of movement that has no rhythm, which the laboratory's postures lack."""
    spells = np.clip(drift(len(acc), 2.0, rng)[:, :1] + 0.5, 0, 1.5)
    shakes = drift(len(acc), rng.uniform(0.03, 0.15), rng) * rng.uniform(0.2, 1, 3)
    turns = Rotation.from_rotvec(size_g * spells * drift(len(acc), rng.uniform(0.25, 0.8), rng))
    moved: Floats = turns.apply(acc) + size_g * spells * shakes
    return moved


def plain_posture(acc: Floats, rng: Generator) -> Floats:
    """Half a minute at one of a bout's angles, with made-up sway that says nothing of the posture."""
    start, samples = rng.integers(max(len(acc) - FS_HZ, 1)), 30 * FS_HZ
    down = np.median(acc[start : start + FS_HZ], axis=0)
    sway = (
        drift(samples, rng.uniform(0.1, 1), rng) * rng.uniform(0.2, 1, 3) * 0.005 * np.exp(rng.normal(0, 0.9))
    )
    tremor = drift(samples, 0.02, rng) * rng.uniform(0.5, 1, 3) * 0.002 * np.exp(rng.normal(0, 0.6))
    still: Floats = Rotation.from_rotvec(sway).apply(down / np.linalg.norm(down)) + tremor
    return still


def device(acc: Floats, rng: Generator) -> Floats:
    """With another sensor's range, calibration error and noise."""
    acc = tilted(acc, 180, rng) * rng.normal(1, 0.02, 3) + rng.normal(0, 0.025, 3)
    acc += (
        rng.normal(0, 1, acc.shape)
        * rng.choice([0, 0, 0, 0, 0.001, 0.002, 0.004, 0.007])
        * rng.uniform(0.7, 1.3, 3)
    )
    limit_g = rng.choice([2, 4, 16, 16])
    clipped: Floats = acc.clip(-limit_g, limit_g)
    return clipped


def drift(samples: int, seconds: float, rng: Generator) -> Floats:
    """(samples, 3) of smooth noise with an SD of 1, which changes over about `seconds`."""
    kernel = signal.windows.gaussian(2 * round(3 * seconds * FS_HZ) + 1, seconds * FS_HZ)
    noise = rng.normal(0, 1 / np.linalg.norm(kernel), (samples + len(kernel) - 1, 3))
    return np.asarray(signal.fftconvolve(noise, kernel[:, None], "valid", axes=0), np.float64)
