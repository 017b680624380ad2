"""A small multilayer perceptron."""

import math

import numpy as np

from ingest.block import Floats
from ingest.compiled import Cube, Vector, Written, compiled
from stream_core.activity.classifiers.base import Arrays, Classifier, require, softmax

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
        rows = np.ascontiguousarray(x)[:, None, :]  # one at a time, as in `product`
        for layer in self._layers:
            rows = rows @ layer[0]
            _add_bias(rows, layer[1], -math.inf if layer is self._layers[-1] else 0.0)
        softmax(shares := rows[:, 0])
        return shares


@compiled
def _add_bias(rows: Written[Cube], bias: Vector, least: float) -> None:
    for i in range(len(rows)):
        for k in range(len(bias)):
            rows[i, 0, k] = max(rows[i, 0, k] + bias[k], least)
