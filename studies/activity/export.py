"""Converts fitted scikit-learn estimators to classifiers that need only NumPy. Columns follow `classes_`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ingest.block import Floats
from stream_core.activity.classifiers.base import Arrays
from stream_core.activity.classifiers.forest import Forest
from stream_core.activity.classifiers.instances import Neighbours, SupportVectors
from stream_core.activity.classifiers.mixture import Mixture
from stream_core.activity.classifiers.network import Network
from stream_core.activity.features.base import Ints


def forest(fitted: Any) -> Forest:
    """From a `RandomForestClassifier` or an `ExtraTreesClassifier`."""
    trees = [estimator.tree_ for estimator in fitted.estimators_]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])
    children = np.concatenate([np.column_stack((tree.children_left, tree.children_right)) for tree in trees])
    leaf = children[:, :1] < 0
    children = np.where(leaf, np.arange(len(leaf))[:, None], children + np.repeat(roots, sizes)[:, None])
    exact = np.concatenate([tree.threshold for tree in trees])
    threshold = exact.astype(np.float32)
    # Features are compared as float32, so rounding a threshold down changes no decision.
    threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
    arrays = {
        "roots": roots.astype(np.int32),
        "feature": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int16),
        "threshold": threshold,
        "children": children.astype(np.int32),
        "votes": (np.concatenate([tree.value[:, 0] for tree in trees]) * leaf).astype(np.float32),
    }
    return Forest(arrays, fitted.n_features_in_, len(fitted.classes_))


def network(fitted: Any) -> Network:
    """From an `MLPClassifier` with rectifiers and three or more classes."""
    arrays: dict[str, Any] = {}
    for layer, (weights, bias) in enumerate(zip(fitted.coefs_, fitted.intercepts_, strict=True)):
        arrays |= {f"weights_{layer}": weights.astype(np.float16), f"bias_{layer}": bias.astype(np.float16)}
    return Network(arrays, fitted.n_features_in_, len(fitted.classes_))


def mixture(fitted: Sequence[Any]) -> Mixture:
    """From a `GaussianMixture` with full covariances for each class."""
    sources = {"weights": "weights_", "means": "means_", "whiteners": "precisions_cholesky_"}
    arrays = {name: np.array([getattr(one, source) for one in fitted]) for name, source in sources.items()}
    return Mixture(arrays, fitted[0].n_features_in_, len(fitted))


def neighbours(x: Floats, y: Ints, k: int) -> Neighbours:
    """Sorted, so that the file does not tell who made which row, or when."""
    order = np.lexsort((x[:, 0], y))
    rows = x[order].astype(np.float32)
    arrays: Arrays = {"rows": rows, "labels": y[order], "k": np.array([min(k, len(x))])}
    return Neighbours(arrays, x.shape[1], int(y.max()) + 1)


def support_vectors(fitted: Any) -> SupportVectors:
    """From an `SVC` with a Gaussian kernel and a number for `gamma`."""
    count = len(fitted.classes_)
    labels = np.repeat(np.arange(count), fitted.n_support_)
    coefficients, intercepts = np.zeros((len(labels), count)), np.zeros((count, count))
    coefficients[labels[:, None] != np.arange(count)] = np.abs(fitted.dual_coef_.T).ravel()
    intercepts[np.triu_indices(count, 1)] = fitted.intercept_ * (-1 if count == 2 else 1)  # its own sign rule
    rows = fitted.support_vectors_.astype(np.float32)
    arrays = {"rows": rows, "labels": labels, "coefficients": coefficients}
    arrays |= {"intercepts": intercepts - intercepts.T, "gamma": np.array([fitted.gamma])}
    return SupportVectors(arrays, fitted.n_features_in_, count)
