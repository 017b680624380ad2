"""A random forest, walked one level at a time for all trees and rows together."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.classifiers.base import Arrays, Classifier, require

MAX_DEPTH, MAX_TREES = 200, 2000
_ROWS = 256  # at a time, to bound memory


class Forest(Classifier):
    """A random forest, with the nodes of all trees in one list. A leaf is its own left and right child.

    Arrays: `roots` (trees), `feature` and `threshold` (nodes), `children` (nodes, 2) and
    `votes` (nodes, classes).
    """

    NAME = "forest"

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        self._threshold = self.floats("threshold", None)
        nodes = len(self._threshold)
        self._roots = self.integers("roots", None, below=nodes)
        self._feature = self.integers("feature", nodes, below=features)
        self._children = self.integers("children", nodes, 2, below=nodes)
        require(len(self._roots) <= MAX_TREES, f"it has over {MAX_TREES} trees")
        leaf = (self._children == np.arange(nodes)[:, None]).all(axis=1)
        votes = self.floats("votes", nodes, classes)
        total = votes.sum(axis=1, keepdims=True)
        require(votes.min() >= 0 and total[leaf].all(), "a leaf has no votes")
        self._votes = votes / np.where(total > 0, total, 1)
        level, self._depth, seen = self._roots, 0, 0
        while len(level := level[~leaf[level]]):
            self._depth, seen = self._depth + 1, seen + len(level)
            require(self._depth <= MAX_DEPTH and seen <= nodes, "a tree has no end")
            level = self._children[level].ravel()

    def probabilities(self, x: Floats) -> Floats:
        parts = [self._vote(x[start : start + _ROWS]) for start in range(0, len(x), _ROWS)]
        return np.concatenate([np.empty((0, self.classes)), *parts])

    def _vote(self, x: Floats) -> Floats:
        values = x.astype(np.float32).ravel()  # as scikit-learn compares them
        starts, children = np.arange(len(x))[:, None] * self.features, self._children.ravel()
        node = np.tile(self._roots, (len(x), 1))
        for _ in range(self._depth):
            node = children[2 * node + (values[starts + self._feature[node]] > self._threshold[node])]
        shares: Floats = self._votes[node].sum(axis=1) / len(self._roots)
        return shares
