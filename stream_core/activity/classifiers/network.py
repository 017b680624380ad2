"""A small multilayer perceptron."""

import numpy as np

from ingest.block import Floats
from stream_core.activity.classifiers.base import Arrays, Classifier, product, require, softmax

_MAX_LAYERS = 6  # so many, of checked weights, cannot overflow


class Network(Classifier):
    """A perceptron of the arrays `weights_0`, `bias_0`, `weights_1` and so on, with rectifiers between."""

    NAME = "network"

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        super().__init__(arrays, features, classes)
        self._layers: list[tuple[Floats, Floats]] = []
        width = features
        while f"weights_{(layer := len(self._layers))}" in arrays:
            weights = self.floats(f"weights_{layer}", width, None)
            width = weights.shape[1]
            self._layers.append((weights, self.floats(f"bias_{layer}", width)))
        require(0 < len(self._layers) <= _MAX_LAYERS and width == classes, "its layers do not fit")

    def probabilities(self, x: Floats) -> Floats:
        for weights, bias in self._layers[:-1]:
            x = np.maximum(product(x, weights) + bias, 0)
        weights, bias = self._layers[-1]
        return softmax(product(x, weights) + bias)
