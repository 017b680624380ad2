"""k nearest neighbours and the support vector machine: the classifiers that keep training rows."""

from abc import abstractmethod

import numpy as np

from ingest.block import Floats
from stream_core.activity.classifiers.base import Arrays, Classifier, product, require

_BATCH = 32  # rows at a time, so that their distances stay in the processor's cache
_ODDS_PER_MARGIN = 3.0  # in logarithms: a row on the margin wins its pair by 95 to 5


class _Instances(Classifier):
    """Arrays: `rows` (n, features), and the class of each in `labels`."""

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        rows = self.floats("rows", None, features)
        self._labels = self.integers("labels", len(rows), below=classes)
        self._across, self._squares = np.ascontiguousarray(-2 * rows.T), (rows * rows).sum(axis=1)

    @abstractmethod
    def _shares(self, squared_distances: Floats) -> Floats: ...

    def probabilities(self, x: Floats) -> Floats:
        parts = [self._shares(self._distances(x[at : at + _BATCH])) for at in range(0, len(x), _BATCH)]
        return np.concatenate([np.empty((0, self.classes)), *parts])

    def _distances(self, x: Floats) -> Floats:
        x = np.ascontiguousarray(x)
        squared = product(x, self._across)
        squared += self._squares
        squared += (x * x).sum(axis=1, keepdims=True)
        return np.maximum(squared, 0, out=squared)


class Neighbours(_Instances):
    """The nearest `k` rows vote, and any as near as the k-th, so the order of the rows decides nothing."""

    NAME = "knn"

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        self._k = int(self.integers("k", 1, low=1, below=len(self._labels) + 1)[0])

    def _shares(self, squared_distances: Floats) -> Floats:
        reach = np.partition(squared_distances, self._k - 1)[:, self._k - 1, None]
        asked, near = np.divmod(np.flatnonzero(squared_distances <= reach), len(self._labels))
        votes = np.bincount(asked * self.classes + self._labels[near], minlength=len(reach) * self.classes)
        by_class = votes.reshape(-1, self.classes)
        shares: Floats = by_class / by_class.sum(axis=1, keepdims=True)
        return shares


class SupportVectors(_Instances):
    """An SVM with a Gaussian kernel, and a decision for each pair of classes. `rows` are in order of class.

    Also `gamma`, `coefficients` (n, classes) of each row against each class, and `intercepts`
    (classes, classes). The pairs are coupled into shares by the formula of Price et al. (1995).
    """

    NAME = "svm"

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        self._gamma = float(self.floats("gamma", 1)[0])
        self._intercepts = self.floats("intercepts", classes, classes)
        require(self._gamma > 0 and (np.diff(self._labels) >= 0).all(), "its support vectors do not fit")
        self._starts = self._labels.searchsorted(np.arange(1, classes))
        self._coefficients = np.split(self.floats("coefficients", len(self._labels), classes), self._starts)

    def _shares(self, squared_distances: Floats) -> Floats:
        kernels = np.split(np.exp(np.maximum(-self._gamma * squared_distances, -60)), self._starts, axis=1)
        pulls = np.stack(list(map(product, kernels, self._coefficients)), axis=1)
        margins = pulls - pulls.transpose(0, 2, 1) + self._intercepts  # of each class over each other
        # A class has even odds against itself, which supplies the 1 of 1 / (1 + Σ odds against).
        shares = 1 / np.exp(np.clip(-_ODDS_PER_MARGIN * margins, -60, 60)).sum(axis=2)
        whole: Floats = shares / shares.sum(axis=1, keepdims=True)
        return whole
