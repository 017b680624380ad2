"""The activity names that have a meaning to the rest of the pipeline."""

import re

POSTURES = ("lying", "sitting", "standing")


def is_cycling(label: str | None) -> bool:
    """Whether a label names cycling, of which a lab may have several kinds.

    >>> is_cycling("Indoor_cycling"), is_cycling("recycling")
    (True, False)
    """
    return label is not None and "cycling" in re.split(r"[\W_]", label.lower())
