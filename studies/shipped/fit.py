"""Trains a shipped model from its recipe."""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from sklearn.neural_network import MLPClassifier

from stream_core.activity import features, graph
from stream_core.activity.features.upright import Upright
from stream_core.activity.model import Model
from studies.activity import export
from studies.shipped import sequences
from studies.shipped.datasets import CREDITS, wearings
from studies.shipped.recipes import POSTURES, Recipe
from studies.shipped.sequences import LabelledFeatures

_SEED, _LAYERS, _DECAY = 2013, (128, 64), 0.04
_BLOCK, _BLOCKS, _AVERAGED = 8192, 140, 50  # the mean of the last blocks' weights varies less with the seed
_JITTER, _BORROWED = 0.25, 0.1  # noise in SDs, and the share of values taken from another row
_ANGLES = np.array([n.startswith(("up_", "tilt", "lean", "first", "farthest")) for n in Upright.NAMES])
_UP, _FARTHEST = (Upright.NAMES.index(name) for name in ("up_known", "farthest_from_first"))

Person = tuple[str, str]  # dataset and name


def examples(recipe: Recipe, data: Path) -> dict[Person, list[LabelledFeatures]]:
    """Each person's are drawn from their own seed and bouts, so leaving one out changes no other."""
    found: dict[Person, list[LabelledFeatures]] = {}
    kind = features.extractor(recipe.extractor)
    for source in recipe.sources:
        people = [w for w in wearings(data, source.dataset, source.sensor) if w.has(source.only)]
        for wearing in people:
            key = f"{source.dataset} {source.sensor} {wearing.person}"
            rng = np.random.default_rng([_SEED, zlib.crc32(key.encode())])
            made = sequences.examples(kind, source, wearing, 60 * source.minutes / len(people), rng)
            found.setdefault((source.dataset, wearing.person), []).append(made)
    return found


def fit(recipe: Recipe, people: Mapping[Person, list[LabelledFeatures]]) -> Model:
    parts = [part for each in people.values() for part in each]
    x = np.concatenate([part.values for part in parts])
    labels = [recipe.merged.get(label, label) for part in parts for label in part.labels.tolist()]
    classes = tuple(sorted(set(labels), key=recipe.classes.index))
    y = np.array([classes.index(label) for label in labels])
    placed = np.isin(labels, POSTURES) & ((x[:, _UP] > 0) | (x[:, _FARTHEST] > 0.1))
    odds = (np.bincount(y) ** -0.5 * [recipe.stairs if label == "stairs" else 1 for label in classes])[y]
    if recipe.lying is not None:  # a resting arm barely tells the two, so their shares weigh heavily
        lying, sitting = (y == classes.index(label) for label in ("lying", "sitting"))
        odds[lying] *= recipe.lying * odds[sitting].sum() / odds[lying].sum()
    mean, scale = x.mean(axis=0, dtype=float), (x.std(axis=0, dtype=float) + 1e-3) / (1 + _ANGLES)
    x = ((x - mean) / scale).astype(np.float32)
    rng, kept = np.random.default_rng(_SEED), []
    network = MLPClassifier(
        _LAYERS, alpha=_DECAY, batch_size=512, learning_rate_init=2e-3, random_state=_SEED, shuffle=False
    )
    for rows in rng.choice(len(x), (_BLOCKS, _BLOCK), p=odds / odds.sum()):
        blind = np.flatnonzero(placed[rows] & (rng.random(_BLOCK) < recipe.by_angle))
        network.partial_fit(_blurred(x[rows], blind, rng), y[rows], classes=range(len(classes)))
        kept.append([array.copy() for array in (*network.coefs_, *network.intercepts_)])
    for array, *each in zip((*network.coefs_, *network.intercepts_), *kept[-_AVERAGED:], strict=True):
        array[:] = np.mean(each, axis=0)
    real = [dataset for dataset, _ in people if dataset in CREDITS]
    card = {
        "data": [CREDITS[name] for name in sorted(set(real))],
        "people": len(real),
        "limits": recipe.limits,
    }
    about = (f"shipped {recipe.name}", classes, recipe.sites, recipe.extractor, Upright.NAMES)
    return Model(*about, mean, scale, export.network(network), graph.transitions(classes), card)


def _blurred(x: NDArray[np.float32], blind: NDArray[np.int64], rng: Generator) -> NDArray[np.float32]:
    """So that no one feature is leant on. The `blind` postures swap all but their angles with each other."""
    x[blind] = np.where(_ANGLES, x[blind], x[np.roll(blind, 1)])
    chance = rng.random(x.shape, np.float32)
    x = np.where((chance < _BORROWED) & ~_ANGLES, np.roll(x, 1, axis=0), x)
    noise = (chance * 64 % 1 - 0.5) * np.where(_ANGLES, 0.1, _JITTER * 12**0.5)  # uniform, from the low bits
    return np.asarray(x + noise, np.float32)
