"""The units that a file's acceleration can be in: a name, or a number of counts per g."""

import re

from ingest.errors import InputError

_G_MS2 = 9.80665
PER_G = {
    "g": 1.0,
    "mg": 1000.0,
    "m/s2": _G_MS2,
    "cm/s2": _G_MS2 * 100,
    "mm/s2": _G_MS2 * 1000,
    "ft/s2": _G_MS2 / 0.3048,
}
_COUNTS = " counts/g"


def checked_unit(unit: object) -> str:
    """A unit as it is shown.

    >>> checked_unit("mm/s²"), checked_unit(64)
    ('mm/s2', '64 counts/g')
    """
    if (text := re.sub(r"\^2|²", "2", str(unit).strip())) in PER_G:
        return text
    number = text.removesuffix(_COUNTS)
    if re.fullmatch(r"[0-9]{1,7}(\.[0-9]+)?", number) and 0.1 <= float(number) <= 1e6:
        return f"{float(number):.15g}{_COUNTS}"
    raise InputError(f"unknown unit {text[:20]!r}: use {', '.join(PER_G)}, or the counts per g, such as 64")


def per_g(unit: object) -> float:
    """What 1 g reads in a unit."""
    return PER_G.get(name := checked_unit(unit)) or float(name.removesuffix(_COUNTS))
