"""Strings one person's bouts into sequences, so that a model also learns from what came before a window."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.settings import WRISTS
from stream_core.activity.features.base import Extractor, extract_array
from stream_core.activity.labels import OTHER
from studies.shipped import augment, synthetic
from studies.shipped.datasets import FS_HZ, LabelledBout, Wearing
from studies.shipped.hand_work import hand_work
from studies.shipped.recipes import GAITS, POSTURES, WITH_OTHER, TrainingData

_KINDS = {"single": 0.47, "mixed": 0.38, "at rest": 0.15}
_OFTEN = dict(zip(WITH_OTHER, (1.1, 1.3, 1.3, 2.0, 0.85, 0.9, 1.7, 5.0), strict=True))
_FIRST = {"standing": 1.5, "lying": 0.55}  # a sensor is mostly put on upright
_PACE = {"walking": (0.8, 1.17), "running": (0.88, 1.25), "cycling": (0.8, 1.45), "stairs": (0.82, 1.15)}
# People mostly take stairs at 90 to 130 steps/min. In these tasks it was about 70, and in D06 about 190.
_OWN_PACE = {"stairs_": (0.9, 1.7), "D05": (0.9, 1.7), "D06": (0.48, 0.72)}
_SYNTHETIC = 0.5  # a label of which this person has no bout is drawn less often
_LONG_S = 8  # shorter bouts are drawn less often
_UNSURE_S = (0.5, 1.8)  # after a change: the old label holds until the first, and the new from the second


class LabelledFeatures(NamedTuple):
    """Rows of features, with a label for each."""

    values: NDArray[np.float32]
    labels: NDArray[np.str_]


def examples(
    kind: type[Extractor], source: TrainingData, wearing: Wearing, seconds: float, rng: Generator
) -> LabelledFeatures:
    values, labels = [], []
    while seconds > 0:
        acc, marks = _Sequence(source, wearing, rng).generate()
        acc = augment.device(acc, rng)
        end_s, rows = extract_array(kind, augment.coarse(acc, rng) if source.site in WRISTS else acc, FS_HZ)
        new, old = (marks[((end_s - back_s) * FS_HZ).astype(int).clip(0)] for back_s in _UNSURE_S)
        kept = (old == new) & (new != "")
        values.append(rows[kept].astype(np.float32))
        labels.append(new[kept])
        seconds -= len(acc) / FS_HZ
    return LabelledFeatures(np.concatenate(values), np.concatenate(labels))


class _Sequence:
    """One made-up wearer: the build, the pace and the sensor's seat hold throughout."""

    def __init__(self, source: TrainingData, wearing: Wearing, rng: Generator) -> None:
        self._site, self._rng = source.site, rng
        names = (*WITH_OTHER, "changing")
        self._bouts = {name: [b for b in wearing.bouts if b.label == name] for name in names}
        self._labels = [label for label in source.only if self._bouts[label]]
        self._can_pedal = "cycling" in source.only and self._bouts["walking"] and self._bouts["sitting"]
        if self._can_pedal:
            self._labels = list(dict.fromkeys((*self._labels, "cycling")))
        if OTHER in source.only and self._bouts["walking"] and not self._bouts[OTHER]:
            self._labels.append(OTHER)
        self._size, self._pace = rng.lognormal(0, 0.13), rng.random()
        self._shape = augment.shape(0.1 if self._site in WRISTS else 0.15, rng)
        self._level = rng.uniform(*source.level)
        self._plain = rng.random() < (0.1 if self._site in WRISTS else 0.3)

    def generate(self) -> tuple[Floats, NDArray[np.str_]]:
        """The samples, and a label for each."""
        rng = self._rng
        kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
        choice = [label for label in self._labels if kind != "at rest" or label in POSTURES] or self._labels
        parts: list[tuple[Floats, str]] = []
        if kind != "single" and rng.random() < 0.2:  # switched on while in the hand or on a table
            parts.append((synthetic.posture(rng.normal(size=3), int(rng.integers(2, 10)) * FS_HZ, rng), ""))
        for index in range(1 if kind == "single" else 6):
            early = 0 if index else 0.6 if kind == "single" else 2.5
            odds = np.array([_OFTEN[label] * _FIRST.get(label, 1) ** early for label in choice])
            odds *= [1 if self._bouts[label] and label != OTHER else _SYNTHETIC for label in choice]
            odds[[label == "walking" and index < 2 and kind == "mixed" for label in choice]] *= 3
            label = str(rng.choice(choice, p=odds / odds.sum()))
            seconds = rng.uniform(*((8, 25) if kind != "single" else (12, 60 if label in POSTURES else 35)))
            if index and label in GAITS and rng.random() < 0.03:  # the sensor has been moved
                turn = augment.tilted(np.eye(3), 60, rng)
                parts = [(acc @ turn, before) for acc, before in parts]
            if self._bouts["changing"] and parts and {label, parts[-1][1]} == set(POSTURES[1:]) and index % 2:
                parts.append((self._bout("changing").acc, ""))
            make = self._posture if label in POSTURES else self._other if label == OTHER else self._movement
            parts.append((make(label, round(seconds * FS_HZ)), label))
        marks = np.repeat([label for _, label in parts], [len(acc) for acc, _ in parts])
        return _joined([acc for acc, _ in parts], rng), marks

    def _bout(self, label: str) -> LabelledBout:
        lengths = np.array([min(len(bout.acc), _LONG_S * FS_HZ) for bout in self._bouts[label]])
        return self._bouts[label][self._rng.choice(len(lengths), p=lengths / lengths.sum())]

    def _down(self, bout: LabelledBout) -> Floats:
        start = self._rng.integers(max(len(bout.acc) - FS_HZ, 1))
        down: Floats = bout.acc[start : start + FS_HZ].mean(axis=0)
        return down

    def _posture(self, label: str, samples: int) -> Floats:
        rng, bout = self._rng, self._bout(label)
        if self._plain or bout.brief:
            acc = synthetic.posture(self._down(bout), samples, rng)
        else:
            acc = augment.piece(bout.acc, samples, rng.uniform(0.85, 1.2), 0.05, rng)
            acc = augment.reshaped(acc, self._size * rng.lognormal(0, 0.15), augment.shape(0.05, rng))
        if rng.random() < (0.06 if label == "lying" else 0.16):
            acc = synthetic.clutter(acc, self._site, rng)
        return augment.tilted(acc, {"lying": 8, "sitting": 4, "standing": 1}[label], rng)

    def _other(self, _: str, samples: int) -> Floats:
        rng = self._rng
        if self._bouts[OTHER] and rng.random() < 0.15:
            acc = augment.piece(self._bout(OTHER).acc, samples, rng.uniform(0.8, 1.2), 0.05, rng)
            return augment.tilted(augment.reshaped(acc, self._size, self._shape), 20, rng)
        return hand_work(self._down(self._bout("walking")), samples, rng)

    def _movement(self, label: str, samples: int) -> Floats:
        rng = self._rng
        if label == "cycling" and self._can_pedal and (not self._bouts[label] or rng.random() < 0.15):
            up, seated = (self._down(self._bout(each)) for each in ("walking", "sitting"))
            acc = synthetic.pedalling(up, seated, self._site, samples, rng)
        else:
            bout = self._bout(label)
            low, high = next((r for task, r in _OWN_PACE.items() if bout.task.startswith(task)), _PACE[label])
            pace = low + (high - low) * (self._pace if rng.random() < 0.5 else rng.random())
            even = label == "stairs" and (rng.random() < 0.3 or len(bout.acc) < _LONG_S * FS_HZ / 2)
            acc = augment.one_stride(bout.acc, rng) if even else bout.acc
            acc = augment.piece(acc, samples, pace, rng.uniform(0, 0.06), rng)
            power = rng.uniform(0.1, 0.8) if label == "running" else rng.uniform(0.6, 1.6)
            size = self._size * pace**power * rng.lognormal(0, 0.06)
            acc = augment.reshaped(acc, size, self._shape @ augment.shape(0.04, rng), self._level)
        if label == "cycling" and rng.random() < 0.3:
            acc = acc + synthetic.road(samples, rng.uniform(0.02, 0.2 if self._site in WRISTS else 0.08), rng)
        return augment.tilted(acc, 6 if label == "cycling" else 1, rng)


def _joined(parts: list[Floats], rng: Generator) -> Floats:
    """Each part eases in from where the last one ended."""
    acc, edge, half = np.concatenate(parts), 0, FS_HZ // 2
    for before, after in pairwise(parts):
        edge += len(before)
        size = min(round(rng.uniform(0.05, 1.5) * FS_HZ), len(after))
        fade = np.cos(np.linspace(0, np.pi / 2, size))[:, None] ** 2
        acc[edge : edge + size] += fade * (before[-half:].mean(axis=0) - after[:half].mean(axis=0))
    return acc
