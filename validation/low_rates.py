"""What is left of each result when real walks and jogs are sampled at a low rate."""

from collections import defaultdict

import numpy as np
from scipy.interpolate import CubicSpline

import kinelive
from stream_core.fields import value
from stream_core.results import Epoch
from validation.data import data_dir
from validation.markdown import table

_PEOPLE, _SECONDS, _RATES_HZ = 3, 45, (10, 12.5, 17)
_KEYS = ("enmo_mg", "vector_cpm", "mims", "steps", "cadence_spm")
_SETS = (  # folder, rate, site, and the keys of a walk and of a jog
    ("sisfall", 200, "hip", "D01_R01/waist", "D03_R01/waist"),
    ("selfback", 100, "wrist", "walk_mod/wrist", "jogging/wrist"),
    ("motionsense", 50, "pocket", "wlk_7/pocket", "jog_9/pocket"),
)


def tables() -> dict[str, str]:
    pairs: dict[tuple[str, float], list[tuple[Epoch, Epoch]]] = defaultdict(list)
    for folder, fs_hz, site, *keys in _SETS:
        for path in sorted((data_dir() / "activity" / folder).glob("*.npz"))[:_PEOPLE]:
            for gait, key in zip(("walk", "jog"), keys, strict=True):
                with np.load(path) as person:
                    acc = person[key][: _SECONDS * fs_hz] / 1000
                t, full = np.arange(len(acc)) / fs_hz, kinelive.analyze(acc, fs_hz=fs_hz, site=site).epochs
                for low_hz in _RATES_HZ:
                    slow = CubicSpline(t, acc)(np.arange(0, t[-1], 1 / low_hz))
                    low = kinelive.analyze(slow, fs_hz=low_hz, site=site).epochs
                    pairs[f"{gait} at the {site}", low_hz] += list(zip(full, low, strict=False))[1:]
    rows = [
        (name.capitalize(), f"{low_hz:g}", *(_ratio(both, key) for key in _KEYS), _same_activity(both))
        for (name, low_hz), both in pairs.items()
    ]
    head = ("Three people", "Hz", "ENMO", "Counts", "MIMS", "Steps", "Cadence", "Same activity")
    return {"low_rates": table(head, rows)}


def _ratio(pairs: list[tuple[Epoch, Epoch]], key: str) -> str:
    known = [(a, b) for full, low in pairs if (a := value(full, key)) and (b := value(low, key)) is not None]
    return (
        f"{sum(b for _, b in known) / sum(a for a, _ in known):.2f}" if 2 * len(known) > len(pairs) else "–"
    )


def _same_activity(pairs: list[tuple[Epoch, Epoch]]) -> str:
    same = [full["activity"] == low["activity"] for full, low in pairs if low["activity"]]
    return f"{100 * sum(same) / len(same):.0f} %" if same else "–"
