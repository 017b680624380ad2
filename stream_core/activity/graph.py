"""A forward filter over plausible changes of activity: the live form of SVELTE's graph (Doron 2013)."""

from collections.abc import Sequence

import numpy as np

from ingest.block import Floats
from ingest.compiled import Matrix, Vector, Written, compiled

CHANGE = 0.04
"""The chance, each second, of a change to a neighbouring activity."""

_DETOUR = 0.1  # for a change that passes through another activity, which may be too brief to see
_FLOOR = 0.01  # no one second rules an activity out
_NEIGHBOURS = {
    "lying": ("sitting", "slouching"),
    "slouching": ("sitting",),
    "sitting": ("standing", "walking"),
    "standing": ("stalling", "walking", "running", "stairs", "cycling"),
    "stalling": ("walking",),
    "walking": ("running", "stairs"),
    "running": (),
    "stairs": (),
    "cycling": (),
}


def transitions(labels: Sequence[str], change: float = CHANGE) -> Floats:
    """The chance of going from each label (row) to each (column). An unknown label neighbours all others.

    >>> matrix = transitions(["lying", "sitting", "running", "juggling"])
    >>> bool(matrix[0, 2] < matrix[0, 1] == matrix[0, 3] < matrix[0, 0])
    True
    """

    def near(a: str, b: str) -> bool:
        return a not in _NEIGHBOURS or b not in _NEIGHBOURS or a in _NEIGHBOURS[b] or b in _NEIGHBOURS[a]

    matrix = np.array([[change / 3 * (1 if near(a, b) else _DETOUR) for b in labels] for a in labels])
    np.fill_diagonal(matrix, 1 - change)
    chances: Floats = matrix / matrix.sum(axis=1, keepdims=True)
    return chances


def widened(matrix: Floats, size: int) -> Floats:
    """The transitions with room for more labels, which neighbour all others."""
    wide = np.full((size, size), CHANGE / 3)
    np.fill_diagonal(wide, 1 - CHANGE)
    wide[: len(matrix), : len(matrix)] = matrix
    chances: Floats = wide / wide.sum(axis=1, keepdims=True)
    return chances


class ForwardFilter:
    """A forward filter: the probability of each label now, given all the seconds so far."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self.belief: Floats = np.full(len(matrix), 1 / len(matrix))

    def update(self, probabilities: Floats) -> int:
        """Add one second's class probabilities, and give the likeliest class."""
        return _advance(self.belief, self._matrix, probabilities)


@compiled
def _advance(belief: Written[Vector], matrix: Matrix, probabilities: Vector) -> int:
    joint, total, best = np.zeros(len(belief)), 0.0, 0
    for after in range(len(belief)):
        for before in range(len(belief)):
            joint[after] += belief[before] * matrix[before, after]
        joint[after] *= probabilities[after] + _FLOOR
        total += joint[after]
    for label in range(len(belief)):
        belief[label] = joint[label] / total
        best = label if belief[label] > belief[best] else best
    return best


def smoothed(probabilities: Floats, matrix: Floats) -> Floats:
    """Smooths the (n, classes) probabilities of consecutive seconds, as the live filter would."""
    forward, beliefs = ForwardFilter(matrix), np.empty(probabilities.shape)
    for second, row in enumerate(probabilities):
        forward.update(row)
        beliefs[second] = forward.belief
    return beliefs
