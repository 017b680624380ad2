"""What the rest of the pipeline reads into an activity's name."""

import re

POSTURES = ("lying", "sitting", "standing")


def is_cycling(label: str | None) -> bool:
    """A lab may have several kinds.

    >>> is_cycling("Indoor_cycling"), is_cycling("recycling")
    (True, False)
    """
    return label is not None and "cycling" in re.split(r"[\W_]", label.lower())
