"""Trials of the activity models: one person's real bouts, joined, from a sensor turned at random."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ingest.block import Floats
from ingest.settings import Settings
from stream_core.activity.features.base import MAX_BATCH_S
from stream_core.activity.given_posture import GEOMETRY
from stream_core.activity.model import Model
from stream_core.activity.personal import PersonalModel
from stream_core.activity.recogniser import Prediction, Recogniser
from studies.shipped.datasets import FS_HZ, LabelledBout, Wearing
from studies.shipped.recipes import LABELS, POSTURES
from validation.drive import placed

SCENES = ("after a walk", "postures first", "alone")
BOUT_S, SETTLE_S = 30, 4
_SHORTEST_S, _MOST_BOUTS = 12, 4  # of a posture; of one activity


class Second(NamedTuple):
    truth: str
    since_s: int  # since its bout began
    prediction: Prediction

    @property
    def right(self) -> bool:
        return self.truth == self.prediction.label


class Player:
    """Gives bouts to the live recogniser, one after another."""

    def __init__(
        self, model: Model, rng: Generator, personal: PersonalModel | None = None, fs_hz: int = FS_HZ
    ):
        self.personal, self._model, self._fs_hz = personal or PersonalModel(), model, fs_hz
        self._recogniser, self._turn, self._now_s = Recogniser(), Rotation.random(rng=rng).as_matrix(), 0
        self._settings = Settings(site=model.sites[0])
        self._recogniser.configure(model.sites[0], model, GEOMETRY[model.name.split()[-1]])

    def give(self, posture: str) -> None:
        self._recogniser.postures.give(posture, self._now_s)

    def play(self, label: str, acc: Floats, *, teach: bool = False) -> list[Second]:
        fs_hz, start_s, predictions = self._fs_hz, self._now_s, []
        truth = "sitting" if label == "lying" and label not in self._model.classes else label
        acc = acc[: len(acc) // fs_hz * fs_hz] @ self._turn
        for piece in np.split(acc, range(MAX_BATCH_S * fs_hz, len(acc), MAX_BATCH_S * fs_hz)):
            t_s = self._now_s + np.arange(len(piece)) / fs_hz
            block = placed(t_s, fs_hz, self._now_s * fs_hz, piece)
            self._recogniser.update(block, self._settings)
            self._now_s += len(piece) // fs_hz
            lesson = (truth, start_s) if teach else None
            predictions += self._recogniser.predict(self._now_s, self.personal, lesson)
        return [Second(truth, prediction.end_s - start_s, prediction) for prediction in predictions]


def seeded(wearing: Wearing, purpose: str) -> Generator:
    return np.random.default_rng(zlib.crc32(f"{wearing.person} {wearing.sensor} {purpose}".encode()))


def part(bout: LabelledBout, start_s: int, seconds: int = BOUT_S) -> Floats:
    """From a bout, and earlier if it is too short. A brief posture is repeated back and forth."""
    acc = bout.acc
    while bout.label in POSTURES and len(acc) < _SHORTEST_S * FS_HZ:
        acc = np.concatenate((acc, acc[::-1]))
    return acc[: (start_s + seconds) * FS_HZ][-seconds * FS_HZ :]


def trial(model: Model, wearing: Wearing, scene: str, *, given: bool = False) -> list[Second]:
    """If `given`, the user says which posture a sequence begins with."""
    rng, seconds = seeded(wearing, scene), []
    for bouts in _sequences(wearing, scene, rng):
        player = Player(model, rng)
        if given and bouts[0].label in POSTURES:
            player.give(bouts[0].label)
        for bout in bouts:
            seconds += player.play(bout.label, part(bout, int(rng.integers(10, 150))))
    return seconds


def _sequences(wearing: Wearing, scene: str, rng: Generator) -> list[list[LabelledBout]]:
    bouts: list[LabelledBout] = []
    for label in LABELS:
        own = [bout for bout in wearing.bouts if bout.label == label]
        own = [bout for bout in own if label in POSTURES or len(bout.acc) > (SETTLE_S + 1) * FS_HZ]
        own += [replace(bout) for bout in own if len(bout.acc) > 5 * BOUT_S * FS_HZ]  # for a second part
        bouts += [own[i] for i in rng.permutation(len(own))[:_MOST_BOUTS]]
    if scene == "alone":
        return [[bout] for bout in bouts if bout.label not in POSTURES or not bout.brief]
    bouts = [bouts[i] for i in rng.permutation(len(bouts))]
    opening = ("walking",) if scene == "after a walk" else ("standing", "sitting", "lying", "walking")
    first = [found for label in opening if (found := next((b for b in bouts if b.label == label), None))]
    if not first or first[0].label != opening[0]:
        return []
    bouts = first + [bout for bout in bouts if bout not in first]
    return [bouts if scene == "after a walk" else sorted(bouts, key=lambda bout: bout.label not in POSTURES)]


def settled(seconds: Sequence[Second]) -> list[Second]:
    """From the fifth second of each bout."""
    return [second for second in seconds if second.since_s > SETTLE_S]


def recalls(seconds: Sequence[Second]) -> dict[str, float]:
    counted = settled(seconds)
    hits = {label: [second.right for second in counted if second.truth == label] for label in LABELS}
    return {label: float(np.mean(each)) for label, each in hits.items() if each}


def mean_recall(seconds: Sequence[Second]) -> float:
    return float(np.mean(list(recalls(seconds).values())))


def delays_s(seconds: Sequence[Second]) -> Iterator[float]:
    """From each change of activity to the first second that shows the new one: infinite if none does."""
    starts = [i for i in range(1, len(seconds)) if seconds[i].since_s <= seconds[i - 1].since_s]
    for start, stop in zip(starts, [*starts[1:], len(seconds)], strict=True):
        if seconds[start].since_s == 1 and seconds[start].truth != seconds[start - 1].truth:
            yield next((second.since_s for second in seconds[start:stop] if second.right), np.inf)
