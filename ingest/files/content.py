"""What the values themselves show: their unit, and whether they are raw acceleration at all."""

import numpy as np

from ingest.block import UNITS_PER_G, Floats
from ingest.errors import InputError
from ingest.files.samples import complete

EPOCH_COUNTS = "it holds epoch counts, not raw acceleration: export the raw samples (in ActiLife, as RAW)"
NO_ROWS = "no rows of samples were found: each row needs three numbers, for x, y and z"
_WINDOW_ROWS = 1000


def refuse_counts(acc: Floats) -> None:
    """Counts are whole, never negative, and vary far more than anything that rides on gravity."""
    acc = _real(acc)
    if len(acc) < 3 or acc.min() < 0 or acc.max() < 50 or (acc % 1).any():
        return
    sizes = np.linalg.norm(acc, axis=1)
    like_milli_g = 850 < sizes.mean() < 1300
    if sizes.std() > (0.75 if like_milli_g else 0.25) * sizes.mean():
        raise InputError(EPOCH_COUNTS)


def size(acc: Floats) -> float:
    """The mean magnitude."""
    return float(np.linalg.norm(acc, axis=1).mean()) if len(acc := _real(acc)) else 0.0


def unit_by_gravity(acc: Floats) -> str | None:
    """Gravity keeps the mean magnitude at 1 g or above, and even a runner's foot stays under 5 g."""
    mean = size(acc)
    return next((unit for unit, per_g in UNITS_PER_G.items() if 0.8 < mean / per_g < 5), None)


def has_gravity(acc: Floats) -> bool:
    """In any unit. Without gravity, the values are small at rest and average to little in motion."""
    if size(acc) < 0.5:
        return False
    windows = np.array_split(acc := _real(acc), max(len(acc) // _WINDOW_ROWS, 1))
    return bool(np.median([np.linalg.norm(window.mean(0)) / size(window) for window in windows]) > 0.22)


def _real(acc: Floats) -> Floats:
    return acc[complete(acc) & (np.abs(acc) > 1e-30).any(axis=1)]
