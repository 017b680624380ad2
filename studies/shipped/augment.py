"""Makes one bout look like another person's, or one sequence like another device's."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from ingest.block import Floats
from studies.shipped.datasets import FS_HZ

_NOISES_G = (0, 0, 0, 0.001, 0.002, 0.004, 0.007, 0.012)


def piece(acc: Floats, samples: int, pace: float, wobble: float, rng: Generator) -> Floats:
    """So many samples from anywhere in a bout, played faster by `pace`. A short bout repeats."""
    place = np.cumsum(pace * np.exp(wobble * drift(samples, 0.7, rng)[:, 0]))
    needed = int(place[-1]) + 2
    start = rng.integers(max(len(acc) - needed, 1))
    columns = acc[start : start + needed].T
    return np.column_stack([ndimage.map_coordinates(axis, [place], mode="grid-wrap") for axis in columns])


def one_stride(acc: Floats, rng: Generator) -> Floats:
    """A stride or two that join up. Repeated, they are a long, even flight of stairs with no landing."""
    start = rng.integers(max(len(acc) - 6 * FS_HZ, 1))
    part = acc[start : start + 6 * FS_HZ]
    lags = np.arange(FS_HZ, min(4 * FS_HZ, len(part) - FS_HZ))
    misfit = [np.square(part[lag : lag + FS_HZ] - part[:FS_HZ]).sum() for lag in lags]
    return part[: lags[np.argmin(misfit)]] if misfit else acc


def shape(shear: float, rng: Generator) -> Floats:
    """(4, 4): how movement is mixed between the axes, and last, how firm the strap is."""
    matrix = np.diag([1, 1, 1, rng.lognormal(0, 1.7 * shear)])
    matrix[:3, :3] += rng.normal(0, shear, (3, 3))
    return matrix


def reshaped(acc: Floats, size: float, shape: Floats, level: float = 1.0) -> Floats:
    """As elsewhere on the same body part. `size` scales all movement, and `level` its level part again."""
    slow = ndimage.uniform_filter1d(acc, 2 * FS_HZ, axis=0, mode="reflect")
    smooth = ndimage.gaussian_filter1d(acc - slow, 2.0, axis=0)
    moving = smooth + shape[3, 3] * (acc - slow - smooth)
    vertical = slow * ((moving * slow).sum(axis=1) / (slow * slow).sum(axis=1))[:, None]
    mixed: Floats = slow + size * (level**0.4 * vertical + level * (moving - vertical)) @ shape[:3, :3]
    return mixed


def tilted(acc: Floats, degrees: float, rng: Generator) -> Floats:
    return acc @ Rotation.from_rotvec(rng.normal(0, degrees, 3), degrees=True).as_matrix()


def device(acc: Floats, rng: Generator) -> Floats:
    """With another sensor's range, calibration error and noise. Turning it changes no feature by itself."""
    acc = tilted(acc, 180, rng) * rng.normal(1, 0.02, 3) + rng.normal(0, 0.025, 3)
    acc += rng.normal(0, 1, acc.shape) * rng.choice(_NOISES_G) * rng.uniform(0.7, 1.3, 3)
    limit_g = rng.choice([2, 4, 16, 16])
    clipped: Floats = acc.clip(-limit_g, limit_g)
    return clipped


def coarse(acc: Floats, rng: Generator) -> Floats:
    """As some cheap watches give it: at a low rate, or in few bits."""
    if rng.random() < 0.1:
        slow = acc[:: (every := int(rng.integers(3, 5)))]
        acc = signal.resample_poly(slow, every, 1, padtype="edge")[: len(acc)]
    if rng.random() < 0.12:
        step_g = rng.uniform(0.015, 0.06)
        acc = np.round(acc / step_g + rng.normal(0, rng.uniform(0, 0.4), acc.shape)) * step_g
    return acc


def drift(samples: int, seconds: float, rng: Generator) -> Floats:
    """(samples, 3) of smooth noise with an SD of 1, which changes over about `seconds`."""
    kernel = signal.windows.gaussian(2 * round(3 * seconds * FS_HZ) + 1, seconds * FS_HZ)
    noise = rng.normal(0, 1 / np.linalg.norm(kernel), (samples + len(kernel) - 1, 3))
    return np.column_stack([np.convolve(axis, kernel, "valid") for axis in noise.T])
