"""From a recipe to a model."""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier

from stream_core.activity import graph
from stream_core.activity.features.upright import Upright
from stream_core.activity.model import Model
from training import export
from training.shipped import sessions
from training.shipped.datasets import wearings
from training.shipped.recipes import Recipe
from training.shipped.sessions import Examples

SEED = 2013
LAYERS = (128, 64)
_RATES = (2e-3, 2e-3, 2e-3, 1e-3, 1e-3, 3e-4, 1e-4)  # of learning, for each pass
_JITTER = 0.25  # SDs of noise on every input, so that no one feature is leant on
_DECAY = 0.05
_BLOCK = 8192

Person = tuple[str, str]  # dataset and name


def examples(recipe: Recipe, data: Path) -> dict[Person, list[Examples]]:
    """Each person's are drawn from their own seed, so leaving one out changes no other."""
    found: dict[Person, list[Examples]] = {}
    for source in recipe.sources:
        people = wearings(data, source.dataset, source.sensor)
        for wearing in people:
            key = f"{source.dataset} {source.sensor} {wearing.person}"
            rng = np.random.default_rng([SEED, zlib.crc32(key.encode())])
            made = sessions.examples(source, wearing, 60 * source.minutes / len(people), rng)
            found.setdefault((source.dataset, wearing.person), []).append(made)
    return found


def fit(recipe: Recipe, people: Mapping[Person, list[Examples]]) -> Model:
    parts = [part for each in people.values() for part in each]
    x = np.concatenate([part.values for part in parts])
    labels = [recipe.merged.get(label, label) for part in parts for label in part.labels.tolist()]
    classes = tuple(label for label in recipe.classes if label in set(labels))
    y = np.array([classes.index(label) for label in labels])
    weight = (np.bincount(y).mean() / np.bincount(y)) ** 0.5
    mean, scale = x.mean(axis=0, dtype=float), x.std(axis=0, dtype=float) + 1e-3
    x = ((x - mean) / scale).astype(np.float32)
    rng = np.random.default_rng(SEED)
    network = MLPClassifier(LAYERS, alpha=_DECAY, batch_size=256, random_state=SEED, shuffle=False)
    for rate in _RATES:
        for rows in np.array_split(rng.permutation(len(x)), len(x) // _BLOCK + 1):
            noisy = x[rows] + _JITTER * rng.standard_normal((len(rows), x.shape[1]), np.float32)
            network.partial_fit(noisy, y[rows], classes=range(len(classes)), sample_weight=weight[y[rows]])
            network._optimizer.learning_rate_init = rate  # scikit-learn has no schedule for Adam
    about = (f"shipped {recipe.name}", classes, recipe.sites, "upright", Upright.NAMES)
    return Model(*about, mean, scale, export.network(network), graph.transitions(classes))
