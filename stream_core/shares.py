"""Softmax, for the compiled loops of the activity's classifiers and of the site's network."""

import math

from ingest.compiled import Vector, inlined


@inlined
def to_shares(scores: Vector) -> None:
    """Turns scores into shares that add up to 1, where they lie."""
    highest, total = -math.inf, 0.0
    for score in scores:
        highest = max(highest, score)
    for at in range(len(scores)):
        scores[at] = math.exp(scores[at] - highest)
        total += scores[at]
    for at in range(len(scores)):
        scores[at] /= total
