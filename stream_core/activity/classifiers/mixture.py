"""A Gaussian mixture for each class, with all classes equally likely (Doron et al. 2013)."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.classifiers.base import Arrays, Classifier, product, require, softmax


class Mixture(Classifier):
    """Gaussian mixtures. Their arrays are by class and then by component: `weights`, `means` (features),
    and `whiteners` (features, features), the triangular factor of the inverse covariance.
    """

    NAME = "mixture"

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        weights = self.floats("weights", classes, None)
        means = self.floats("means", *weights.shape, features)
        whiteners = self.floats("whiteners", *weights.shape, features, features)
        diagonals = np.diagonal(whiteners, axis1=2, axis2=3)
        require(weights.min() > 0 and diagonals.min() > 0, "a Gaussian has no weight or no width")
        self._log_peaks = (np.log(weights) + np.log(diagonals).sum(axis=2)).ravel()
        self._whiteners = np.ascontiguousarray(whiteners.transpose(2, 0, 1, 3)).reshape(features, -1)
        self._centres = (means[..., None] * whiteners).sum(axis=2).ravel()

    def probabilities(self, x: Floats) -> Floats:
        gaussians = len(self._log_peaks)
        z = (product(x, self._whiteners) - self._centres).reshape(len(x), gaussians, self.features)
        softmax(shares := self._log_peaks - 0.5 * (z * z).sum(axis=2))
        by_class: Floats = shares.reshape(len(x), self.classes, gaussians // self.classes).sum(axis=2)
        return by_class
