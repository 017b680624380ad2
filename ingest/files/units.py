"""Detects the unit of acceleration from the size of gravity, and refuses epoch counts."""

import numpy as np

from ingest.block import Floats
from ingest.errors import InputError
from ingest.files.samples import RawSamples, measured
from ingest.files.scales import PER_G, per_g
from ingest.gravity import turning_gravity

EPOCH_COUNTS = "it holds epoch counts, not raw acceleration: export the raw samples (in ActiLife, as RAW)"
_WINDOW_ROWS, _CALM_S = 1000, 2
_NEAR = (0.8, 1.25)  # what gravity may read, in g
_STEADY, _CALM = 0.1, 0.03  # the magnitude's SD over its mean: gravity's on any scale, and gravity's alone


def choose_unit(samples: RawSamples, acc: Floats, fs_hz: float, user_unit: str | None) -> str:
    """The user's unit, else the file's, else the one in which gravity reads 1 g. Adds to the notes."""
    stated, note = user_unit or samples.unit, samples.notes.append
    if not has_gravity(acc := acc[measured(acc)], stated, fs_hz):
        cure = "give the app's whole export, or its" if samples.true_times else "export"
        note(f"the signal starts with no gravity in it: {cure} total acceleration, not linear")
        return stated or samples.usual_unit
    size, sure = _gravity(acc, round(_CALM_S * fs_hz))
    # Gravity keeps the mean magnitude at 1 g or above, and even a runner's foot stays under 5 g.
    fitting = [
        name for name in ("g", "mg", "m/s2") if _NEAR[0] < size / PER_G[name] < (_NEAR[1] if sure else 5)
    ]
    fitting += ["mm/s2"] * (0.93 < size / PER_G["mm/s2"] < 1.1)  # 8192 counts per g must not pass for it
    unit = stated or next(iter(fitting), samples.usual_unit)
    if not stated and fitting and unit != "g":
        note(f"unit {unit}, from the size of gravity (override with --unit)")
    # Whole numbers with no unit are as likely to be a chip's counts.
    most = _NEAR[1] if sure else 1.6 if not stated and not (acc % 1).any() else 5
    if not _NEAR[0] < size / per_g(unit) < most:
        note(
            f"in {unit}, gravity reads {size / per_g(unit):.3g} g: check the unit (--unit), "
            "which can also be the counts per g"
        )
    return unit


def is_doubtful(acc: Floats, unit: str) -> bool:
    """Whether the values are far from what a body-worn sensor gives in that unit."""
    acc = acc[measured(acc)]
    return not len(acc) or not _NEAR[0] < np.linalg.norm(acc, axis=1).mean() / per_g(unit) < 5


def refuse_counts(acc: Floats) -> None:
    """Raise for epoch counts: whole, never negative, and varying far more than a signal with gravity."""
    acc = acc[measured(acc)]
    if len(acc) < 3 or acc.min() < 0 or acc.max() < 50 or (acc % 1).any():
        return
    sizes = np.linalg.norm(acc, axis=1)
    like_milli_g = 850 < sizes.mean() < 1300
    if sizes.std() > (0.75 if like_milli_g else 0.25) * sizes.mean():
        raise InputError(EPOCH_COUNTS)


def has_gravity(acc: Floats, unit: str | None = None, fs_hz: float | None = None) -> bool:
    """Whether values include gravity. It keeps its direction or, in a sensor that turns, a steady 1 g."""
    sizes = np.linalg.norm(acc := acc[measured(acc)], axis=1)
    if not len(acc) or (size := sizes.mean()) < 0.5:
        return False
    windows = np.array_split(acc, max(len(acc) // _WINDOW_ROWS, 1))
    if np.median([np.linalg.norm(w.mean(0)) / np.linalg.norm(w, axis=1).mean() for w in windows]) > 0.22:
        return True
    if not (turning := turning_gravity(acc, fs_hz or len(acc))):
        return False
    units = [unit] if unit else ["g", "mg", "m/s2", "mm/s2"]
    return bool(sizes.std() < _STEADY * size) or any(0.9 < turning / per_g(one) < _NEAR[1] for one in units)


def _gravity(acc: Floats, rows: int) -> tuple[float, bool]:
    """The magnitude where it is steady, which is surely gravity's. Else its mean, which can be more."""
    sizes = np.linalg.norm(acc, axis=1)
    windows = sizes[: len(sizes) // rows * rows].reshape(-1, rows)
    means, spreads = windows.mean(axis=1), windows.std(axis=1)
    calm = means[(1e-9 * means < spreads) & (spreads < _CALM * means)]  # a frozen value says nothing
    return (float(np.median(calm)), True) if len(calm) >= 2 else (float(sizes.mean()), False)
