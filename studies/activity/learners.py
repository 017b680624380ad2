"""Fits one candidate to some rows, and gives the very model that would run live."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.svm import SVC

from ingest.block import Floats
from stream_core.activity import features, graph
from stream_core.activity.classifiers.base import Classifier
from stream_core.activity.features.base import Ints
from stream_core.activity.model import Model
from studies.activity import export
from studies.activity.examples import Examples
from studies.activity.grid import Candidate

Draw = Mapping[str, float]
"""A value for each hyperparameter."""

MAX_CORRELATION = 0.7
SEARCH_ROWS, _SEARCH_TREES = 1500, 15
_TREES, _ROWS_PER_TREE, _LEAVES = 60, 5000, 1000  # these bound a model's size, and its cost live
_MIN_ROWS = 4  # of a class, for two Gaussians
_LEAST_SD = 1e-6


def _forest(x: Floats, y: Ints, draw: Draw, quick: bool) -> Classifier:
    width = x.shape[1]
    forest = RandomForestClassifier(
        _SEARCH_TREES if quick else _TREES,
        max_features=min(math.ceil(draw["tried"] * math.sqrt(width)), width),
        min_samples_leaf=int(draw["leaf"]),
        max_leaf_nodes=_LEAVES,
        max_depth=40,
        max_samples=min(len(x), _ROWS_PER_TREE),
        class_weight="balanced",
        random_state=0,
    )
    return export.forest(forest.fit(x, y))


def _neighbours(x: Floats, y: Ints, draw: Draw, quick: bool) -> Classifier:
    return export.neighbours(x, y, min(int(draw["k"]), int(np.bincount(y).min())))


def _support_vectors(x: Floats, y: Ints, draw: Draw, quick: bool) -> Classifier:
    machine = SVC(C=draw["C"], gamma=draw["gamma"] / x.shape[1], class_weight="balanced")
    return export.support_vectors(machine.fit(x, y))


def _mixture(x: Floats, y: Ints, draw: Draw, quick: bool) -> Classifier:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # its score will tell
        each = (x[y == label] for label in range(y.max() + 1))
        fitted = [GaussianMixture(2, reg_covar=draw["ridge"], random_state=0).fit(rows) for rows in each]
    return export.mixture(fitted)


class Learner(NamedTuple):
    """How one kind of model is fitted, and the ranges of its hyperparameters."""

    fit: Callable[[Floats, Ints, Draw, bool], Classifier]
    ranges: Mapping[str, tuple[float, float]]  # drawn evenly on a log scale; whole ends give whole values
    most_rows: int


LEARNERS = {
    "forest": Learner(_forest, {"tried": (0.5, 2.0), "leaf": (1, 30)}, 30_000),
    "knn": Learner(_neighbours, {"k": (1, 50)}, 4000),
    "svm": Learner(_support_vectors, {"C": (0.1, 30.0), "gamma": (0.1, 10.0)}, 4000),
    "mixture": Learner(_mixture, {"ridge": (0.001, 0.3)}, 30_000),
}


def draws(model: str, count: int, seed: int) -> list[Draw]:
    rng = np.random.default_rng(seed)

    def one(low: float, high: float) -> float:
        value = math.exp(rng.uniform(math.log(low), math.log(high)))
        return round(value) if isinstance(low, int) else float(f"{value:.2g}")

    return [{name: one(*ends) for name, ends in LEARNERS[model].ranges.items()} for _ in range(count)]


def balanced(label: Ints, rows: Ints, most: int, seed: int) -> Ints:
    """At most so many of the rows, with the commonest labels thinned first."""
    mixed = np.random.default_rng(seed).permutation(rows)
    by_label = mixed[np.argsort(label[mixed], kind="stable")]
    rank = np.arange(len(rows)) - label[by_label].searchsorted(label[by_label])
    return np.sort(by_label[np.argsort(rank, kind="stable")[:most]])


def learnable(label: Ints, rows: Ints) -> Ints:
    """The labels that these rows can teach."""
    return np.flatnonzero(np.bincount(label[rows]) >= _MIN_ROWS)


def uncorrelated(z: Floats) -> list[int]:
    """Of standardised columns, each one that correlates with none kept before it."""
    strong, kept = np.abs(z.T @ z) > MAX_CORRELATION * len(z), list[int]()
    for column in np.flatnonzero(z.any(axis=0)).tolist():
        if not strong[column, kept].any():
            kept.append(column)
    return kept


def fit(
    candidate: Candidate, draw: Draw, data: Examples, rows: Ints, seed: int, *, quick: bool = False
) -> Model:
    """Nothing but `rows` is seen, whether for scaling, for dropping features or for fitting."""
    learner, labels = LEARNERS[candidate.model], learnable(data.label, rows)
    rows = rows[np.isin(data.label[rows], labels)]
    rows = rows if data.outlier is None else rows[~data.outlier[rows]]
    rows = balanced(data.label, rows, SEARCH_ROWS if quick else learner.most_rows, seed)
    names, columns = features.extractor(candidate.extractor).NAMES, candidate.columns(body=data.has_body)
    at = np.array([names.index(column) for column in columns])
    x = data.values[candidate.extractor][np.ix_(rows, at)].astype(np.float64)
    mean, varies = x.mean(axis=0), x.std(axis=0) > _LEAST_SD
    scale = np.where(varies, x.std(axis=0), 1.0)
    z = (x - mean) / scale * varies
    kept = (uncorrelated(z) if candidate.metric else np.flatnonzero(varies).tolist()) or [0]
    classifier = learner.fit(z[:, kept], labels.searchsorted(data.label[rows]), draw, quick)
    classes = tuple(data.classes[label] for label in labels)
    about = (f"own: {candidate}", classes, (), candidate.extractor, tuple(columns[i] for i in kept))
    return Model(*about, mean[kept], scale[kept], classifier, graph.transitions(classes))
