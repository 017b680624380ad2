"""Detects the unit of acceleration from the size of gravity, and refuses epoch counts."""

import numpy as np

from ingest.block import UNITS_PER_G, Floats
from ingest.errors import InputError
from ingest.files.samples import RawSamples, complete

EPOCH_COUNTS = "it holds epoch counts, not raw acceleration: export the raw samples (in ActiLife, as RAW)"
_WINDOW_ROWS = 1000


def choose_unit(samples: RawSamples, acc: Floats, user_unit: str | None) -> str:
    """The user's unit, else the file's, else the one in which gravity reads 1 g. Adds to the notes."""
    gravity, mean, note = has_gravity(acc), _mean_magnitude(acc), samples.notes.append
    # Gravity keeps the mean magnitude at 1 g or above, and even a runner's foot stays under 5 g.
    detected = next((unit for unit, per_g in UNITS_PER_G.items() if gravity and 0.8 < mean / per_g < 5), None)
    if not (user_unit or samples.unit) and detected not in (None, "g"):
        note(f"unit {detected}, from the size of gravity (override with --unit)")
    unit = user_unit or samples.unit or detected or samples.usual_unit
    if not gravity:
        cure = "give the app's whole export, or its" if samples.true_times else "export"
        note(f"the signal starts with no gravity in it: {cure} total acceleration, not linear")
    elif detected != unit:
        note(f"in {unit}, gravity reads {mean / UNITS_PER_G[unit]:.3g} g: check the unit (--unit)")
    return unit


def refuse_counts(acc: Floats) -> None:
    """Raise for epoch counts: whole, never negative, and varying far more than a signal with gravity."""
    acc = _real(acc)
    if len(acc) < 3 or acc.min() < 0 or acc.max() < 50 or (acc % 1).any():
        return
    sizes = np.linalg.norm(acc, axis=1)
    like_milli_g = 850 < sizes.mean() < 1300
    if sizes.std() > (0.75 if like_milli_g else 0.25) * sizes.mean():
        raise InputError(EPOCH_COUNTS)


def has_gravity(acc: Floats) -> bool:
    """Whether values in any unit include gravity. Without it, they average to little even in motion."""
    if _mean_magnitude(acc) < 0.5:
        return False
    windows = np.array_split(acc := _real(acc), max(len(acc) // _WINDOW_ROWS, 1))
    return bool(np.median([np.linalg.norm(w.mean(0)) / _mean_magnitude(w) for w in windows]) > 0.22)


def _mean_magnitude(acc: Floats) -> float:
    return float(np.linalg.norm(acc, axis=1).mean()) if len(acc := _real(acc)) else 0.0


def _real(acc: Floats) -> Floats:
    return acc[complete(acc) & (np.abs(acc) > 1e-30).any(axis=1)]
