"""The base class of classifiers, and checks on the arrays of a model file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ingest.block import Floats
from ingest.compiled import Matrix, Written, compiled
from ingest.errors import InputError
from stream_core.shares import to_shares

Arrays = Mapping[str, NDArray[Any]]

_MAX_VALUE = 1e30


class Classifier(ABC):
    """Predicts classes from arrays that may come from any file, so a subclass checks them when built."""

    NAME: ClassVar[str]  # its key in `CLASSIFIERS`

    def __init__(self, arrays: Arrays, features: int, classes: int) -> None:
        self.arrays, self.features, self.classes = dict(arrays), features, classes

    @abstractmethod
    def probabilities(self, x: Floats) -> Floats:
        """(n, features) to (n, classes), each row summing to 1 and, to the last bit, independent of n.

        `x @ w` is not independent of n, since BLAS picks its kernel by size: use `product`.
        """

    def floats(self, name: str, *shape: int | None) -> Floats:
        """One of the arrays, finite and of this shape. `None` stands for any size but 0."""
        return checked(self.arrays, name, shape).astype(np.float64)

    def integers(self, name: str, *shape: int | None, low: int = 0, below: int) -> NDArray[np.int64]:
        array = checked(self.arrays, name, shape)
        in_range = array.dtype.kind in "iu" and low <= array.min() and array.max() < below
        require(in_range, f"{name} is out of range")
        return array.astype(np.int64)


def require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(f"the model is damaged ({fault}): copy the file again, or train it again")


def checked(arrays: Arrays, name: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
    require(name in arrays, f"{name} is missing")
    array = np.asarray(arrays[name])
    fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    require(fits and array.size and array.dtype.kind in "fiu", f"{name} has the wrong shape or type")
    require(float(array.min()) > -_MAX_VALUE and float(array.max()) < _MAX_VALUE, f"{name} is not finite")
    return array


def product(x: Floats, weights: Floats) -> Floats:
    """`x @ weights`, one row at a time."""
    return (np.ascontiguousarray(x)[:, None, :] @ weights)[:, 0]


@compiled
def softmax(scores: Written[Matrix]) -> None:
    """Turns each row of scores into shares."""
    for row in scores:
        to_shares(row)
