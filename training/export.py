"""Fitted scikit-learn estimators to classifiers that need only NumPy. Columns follow `classes_`."""

from typing import Any

import numpy as np

from stream_core.activity.classifiers.forest import Forest
from stream_core.activity.classifiers.network import Network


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
    arrays = {}
    for layer, (weights, bias) in enumerate(zip(fitted.coefs_, fitted.intercepts_, strict=True)):
        arrays |= {f"weights_{layer}": weights.astype(np.float16), f"bias_{layer}": bias.astype(np.float16)}
    return Network(arrays, fitted.n_features_in_, len(fitted.classes_))
