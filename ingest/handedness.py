"""Whether a source's axes are right-handed. No signal shows it: a runner's mirror image runs as well."""

import re
from typing import Literal

Axes = Literal["right_handed", "mirrored", "unknown"]

# Apple's Core Motion reverses all three signs, and so does a browser on iOS. An app may have put them right.
_PASSED_ON = re.compile(r"useracceleration|accelerometeracceleration|includinggravity")
_OPPOSITE: dict[Axes, Axes] = {"right_handed": "mirrored", "mirrored": "right_handed", "unknown": "unknown"}


def by_name(name: str) -> Axes:
    """What a heading or a key says of the acceleration under it.

    >>> by_name("acc_x"), by_name("motionUserAccelerationX(G)")
    ('right_handed', 'unknown')
    """
    return "unknown" if _PASSED_ON.search(re.sub(r"[^a-z]", "", name.lower())) else "right_handed"


def in_order(axes: Axes, letters: str) -> Axes:
    """The axes once they are read in this order. Swapping two of them is a mirror image.

    >>> in_order("right_handed", "zyx"), in_order("right_handed", "yzx")
    ('mirrored', 'right_handed')
    """
    return _OPPOSITE[axes] if letters in ("xzy", "yxz", "zyx") else axes
