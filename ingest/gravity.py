"""Finds gravity in a signal whose direction turns, so that its mean vector is short."""

import numpy as np

from ingest.block import Floats

_STEADY = 0.33  # SD of the magnitude over its mean. Movement without gravity keeps passing near zero
_ALIGNED = 0.6  # each second's mean vector over the mean magnitude. Without gravity it stays under 0.55


def turning_gravity(acc: Floats, fs_hz: float) -> float:
    """The size of gravity in the signal's own unit, or 0 if none shows.

    It shows as a steady magnitude however fast the sensor turns, or in hard movement, second by second.

    >>> angle = np.arange(500) / 10
    >>> round(turning_gravity(np.c_[np.sin(angle), np.cos(angle), 0 * angle], 100), 3)
    1.0
    >>> turning_gravity(np.c_[np.sin(angle), 0 * angle, 0 * angle], 100)
    0.0
    """
    sizes = np.linalg.norm(acc, axis=1)
    if sizes.std() < _STEADY * (size := float(sizes.mean())):
        return size
    seconds = np.array_split(acc, max(int(len(acc) / fs_hz), 1))
    pull = float(np.median([np.linalg.norm(second.mean(0)) for second in seconds]))
    return pull if len(seconds) > 1 and pull > _ALIGNED * size else 0.0
