"""The activity names that have a meaning to the rest of the pipeline."""

import re
from collections.abc import Iterable
from functools import lru_cache

POSTURES = ("lying", "sitting", "standing")
LABELS = (*POSTURES, "walking", "running", "cycling", "stairs")
LOCOMOTION = LABELS[len(POSTURES) :]
OTHER = "other"
"""Movement that is none of the `LABELS`. No model or lesson has to hold it."""


def spelt_as(label: str, known: Iterable[str]) -> str:
    """A label as it is already known, whatever its case and spacing.

    >>> spelt_as(" Walking", LABELS), spelt_as("Rowing", LABELS)
    ('walking', 'Rowing')
    """
    key = label.casefold().split()
    return next((each for each in known if each.casefold().split() == key), label)


@lru_cache(maxsize=256)
def is_cycling(label: str | None) -> bool:
    """Whether a label names cycling, of which a lab may have several kinds.

    >>> is_cycling("Indoor_cycling"), is_cycling("recycling")
    (True, False)
    """
    return label is not None and "cycling" in re.split(r"[\W_]", label.lower())
