"""Strings one person's bouts into sessions, so that a model also learns from what came before a window."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.settings import TRUNK, WRISTS
from stream_core.activity.features.base import extract_array
from stream_core.activity.features.upright import Upright
from training.shipped import augment
from training.shipped.datasets import FS_HZ, Bout, Wearing
from training.shipped.recipes import LABELS, Source

_POSTURES = LABELS[:3]
_OFTEN = {
    "lying": 1.0,
    "sitting": 1.3,
    "standing": 1.1,
    "walking": 1.9,
    "running": 0.7,
    "cycling": 0.9,
    "stairs": 1.5,
}
_FIRST = {"standing": 4.0, "sitting": 1.5}  # a sensor is mostly put on upright
_PACE = {"walking": (0.78, 1.18), "running": (0.88, 1.25), "cycling": (0.8, 1.45), "stairs": (0.85, 1.2)}
# People take stairs at 90 to 130 steps/min. In these tasks it was about 70, and in D06 over 200.
_OWN_PACE = {"stairs_": (0.9, 1.65), "D05": (0.9, 1.65), "D06": (0.5, 1.0)}
_ALONE_S = ((15, 40), (20, 110))  # in motion, and in a posture
_LONG_S = 8  # shorter bouts are drawn less often
_BRIEF_S = 10  # a shorter posture shows its angle, but not how the wearer rests in it
_PLAIN = 0.3  # of the other postures, reduced to their angle too: the fine movement differs by device
_UNSURE_S = (0.5, 1.8)  # after a change: the old label holds until the first, and the new from the second


class Examples(NamedTuple):
    values: NDArray[np.float32]
    labels: NDArray[np.str_]


def examples(source: Source, wearing: Wearing, seconds: float, rng: Generator) -> Examples:
    values, labels = [], []
    while seconds > 0:
        acc, marks = _session(source, wearing, rng)
        end_s, rows = extract_array(Upright, augment.device(acc, rng), FS_HZ)
        old, new = (marks[((end_s - back_s) * FS_HZ).astype(int).clip(0)] for back_s in _UNSURE_S[::-1])
        kept = (old == new) & (new != "")
        values.append(rows[kept].astype(np.float32))
        labels.append(new[kept])
        seconds -= len(acc) / FS_HZ
    return Examples(np.concatenate(values), np.concatenate(labels))


def _session(source: Source, wearing: Wearing, rng: Generator) -> tuple[Floats, NDArray[np.str_]]:
    """The samples, and a label for each."""
    bouts = {label: [bout for bout in wearing.bouts if bout.label == label] for label in source.only}
    changes = [bout for bout in wearing.bouts if bout.label == "changing"]
    labels = [label for label in bouts if bouts[label]]
    postures = [label for label in labels if label in _POSTURES]
    kind = rng.choice(["single", "mixed", "at rest"], p=[0.6, 0.22, 0.18])
    parts: list[tuple[Floats, str]] = []
    if kind == "mixed" and rng.random() < 0.15:  # switched on while it lay on a table
        parts.append(
            (augment.tilted(np.tile([0.0, 0.0, 1.0], (rng.integers(5, 15) * FS_HZ, 1)), 180, rng), "")
        )
    size = np.exp(rng.normal(0, 0.12))
    for index in range(1 if kind == "single" else 5):
        choice = (postures or labels) if kind == "at rest" else labels
        odds = np.array(
            [_OFTEN[c] * (_FIRST.get(c, 1) if kind != "single" and not index else 1) for c in choice]
        )
        label = str(rng.choice(choice, p=odds / odds.sum()))
        lengths = np.array([min(len(bout.acc), _LONG_S * FS_HZ) for bout in bouts[label]]) ** 1.5
        bout = bouts[label][rng.choice(len(lengths), p=lengths / lengths.sum())]
        seconds = rng.uniform(*(_ALONE_S[label in _POSTURES])) if kind == "single" else rng.uniform(8, 25)
        if len(bout.acc) < _BRIEF_S * FS_HZ and label in _POSTURES:
            if kind == "single":
                continue
            bout = replace(bout, acc=augment.plain_posture(bout.acc, rng))
        elif index and label in _POSTURES and source.site not in WRISTS and rng.random() < _PLAIN:
            bout = replace(bout, acc=augment.plain_posture(bout.acc, rng))
        parts.append((_varied(source, bout, round(seconds * FS_HZ), size, rng), label))
        if changes and label == "sitting" and rng.random() < 0.3:
            parts.append((changes[rng.integers(len(changes))].acc, label))
    if not parts:
        return _session(source, wearing, rng)
    marks = np.repeat([label for _, label in parts], [len(acc) for acc, _ in parts])
    return _joined([acc for acc, _ in parts], rng), marks


def _varied(source: Source, bout: Bout, samples: int, size: float, rng: Generator) -> Floats:
    acc, label = bout.acc, bout.label
    if label in _POSTURES:
        if len(acc) < samples:
            acc = np.concatenate((acc, acc[::-1]))
        acc = augment.piece(_near(acc, samples, rng), samples, rng.uniform(0.85, 1.2), 0.05, rng)
        acc = augment.reshaped(acc, size * np.exp(rng.normal(0, 0.15)), 0.05, rng)
        if rng.random() < (0.05 if label == "lying" else 0.1):
            largest_g = 0.3 if source.site in WRISTS else 0.12
            acc = augment.fidgeting(acc, largest_g * rng.uniform(0.3, 1) ** 2, rng)
        return augment.tilted(acc, 2 if label == "standing" else 6, rng)
    pace = rng.uniform(
        *next((r for task, r in _OWN_PACE.items() if bout.task.startswith(task)), _PACE[label])
    )
    if label == "stairs" and rng.random() < 0.25:
        acc = augment.one_stride(acc, rng)
    acc = augment.piece(_near(acc, samples, rng), samples, pace, rng.uniform(0, 0.06), rng)
    size *= pace ** rng.uniform(0.3, 1.2) * np.exp(rng.normal(0, 0.1))
    return augment.tilted(augment.reshaped(acc, size, 0.17 if source.site in TRUNK else 0.1, rng), 1.5, rng)


def _near(acc: Floats, samples: int, rng: Generator) -> Floats:
    start = rng.integers(max(len(acc) - 2 * samples, 1))
    return acc[start : start + 2 * samples]


def _joined(parts: list[Floats], rng: Generator) -> Floats:
    """Each part eases in from where the last one ended."""
    acc, edge = np.concatenate(parts), 0
    for before, after in pairwise(parts):
        edge += len(before)
        size = min(round(rng.uniform(0.05, 1.5) * FS_HZ), len(after))
        fade = np.cos(np.linspace(0, np.pi / 2, size))[:, None] ** 2
        acc[edge : edge + size] += fade * (
            before[-FS_HZ // 2 :].mean(axis=0) - after[: FS_HZ // 2].mean(axis=0)
        )
    return acc
