"""RMSSD on real RR intervals, as they are and with artefacts put in."""

from collections.abc import Callable

import numpy as np

from stream_core.heart.beats import WINDOW_S, Beats
from validation.data import data_dir
from validation.markdown import table

_EVERY = 50  # beats from one artefact to the next


def _missed(rr_ms: np.ndarray) -> np.ndarray:
    merged = rr_ms.copy()
    merged[_EVERY + 1 :: _EVERY] += merged[_EVERY:-1:_EVERY]
    return np.delete(merged, np.s_[_EVERY:-1:_EVERY])


def _extra(rr_ms: np.ndarray) -> np.ndarray:
    split, at = rr_ms.copy(), np.arange(_EVERY, len(rr_ms), _EVERY)
    split[at] *= 0.6
    return np.insert(split, at, 0.4 * rr_ms[at])


def _premature(rr_ms: np.ndarray) -> np.ndarray:
    moved, early = rr_ms.copy(), 0.3 * rr_ms[_EVERY:-1:_EVERY]
    moved[_EVERY:-1:_EVERY] -= early
    moved[_EVERY + 1 :: _EVERY] += early
    return moved


FAULTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": np.copy,
    "a missed beat": _missed,
    "an extra beat": _extra,
    "a beat 30 % early": _premature,
}


def recordings() -> list[np.ndarray]:
    return [
        np.load(path)["rr_ms"].astype(float) for path in sorted((data_dir() / "heart/galaxy").glob("*.npz"))
    ]


def by_minute(rr_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each minute's RMSSD by Kinelive, the same by the plain formula, and its largest relative difference."""
    beats, t_s = Beats(WINDOW_S), np.cumsum(rr_ms) / 1000
    for at_s, interval in zip(t_s.tolist(), rr_ms.tolist(), strict=True):
        beats.update(at_s, interval, 0.0, possible=250 <= interval <= 2400)
    rows = []
    for end_s in range(2 * WINDOW_S, int(t_s[-1]) - 2, WINDOW_S):
        inside = np.flatnonzero((t_s >= end_s - WINDOW_S) & (t_s < end_s))
        steps = rr_ms[inside] - rr_ms[inside - 1]
        ours = beats.variability(end_s).rmssd_ms
        rows.append(
            (np.nan if ours is None else ours, np.sqrt(np.mean(steps**2)), max(abs(steps) / rr_ms[inside]))
        )
    return tuple(np.array(rows).T)


def errors_pct(fault: str) -> tuple[np.ndarray, np.ndarray]:
    """Ours and the plain formula's, in the minutes that had no step of 20 % before the fault was put in."""
    found = []
    for rr_ms in recordings():
        (_, truth, largest), (ours, plain, _) = by_minute(rr_ms), by_minute(FAULTS[fault](rr_ms))
        found.append(100 * (np.array([ours, plain]) / truth - 1)[:, largest < 0.2])
    return tuple(np.hstack(found))


def tables() -> dict[str, str]:
    rows = []
    for fault in FAULTS:
        ours, plain = map(np.abs, errors_pct(fault))
        given = ours[~np.isnan(ours)]
        cells = (f"{error:.1f} %" for error in (np.median(given), np.percentile(given, 95), np.median(plain)))
        rows.append((fault, f"{len(given)} of {len(ours)}", *cells))
    head = (f"In every {_EVERY} beats", "Minutes with a figure", "Median error", "95th percentile")
    return {"rmssd": table((*head, "Median without the filter"), rows)}
