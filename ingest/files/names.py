"""Compares and lists the names of columns, sheets, files and sensors."""

import re
from collections.abc import Iterable, Sequence

from ingest.errors import InputError


def normalised(name: str) -> str:
    """`Mass (kg)` becomes `mass_kg`, and `VO₂` becomes `vo2`."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("₂", "2")).strip("_")


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The indices of the names that are `wanted`, else have it as whole words, else hold it anywhere."""
    key, keys = f"_{normalised(wanted)}_", [f"_{normalised(name)}_" for name in names]
    exact, whole = [i for i, k in enumerate(keys) if k == key], [i for i, k in enumerate(keys) if key in k]
    return exact or whole or [i for i, k in enumerate(keys) if key.strip("_") in k]


def listed(names: Iterable[str]) -> str:
    """Names for a message: on one line, and free of anything that a terminal would act on."""
    text = "".join(c if c.isprintable() else " " for c in ", ".join(filter(None, names))[:241])
    return text if len(text) <= 240 else text[:239] + "…"


def ambiguous(what: str, names: Iterable[str], part: str | None) -> InputError:
    cause = f"{part[:40]!r} does not name one of its {what}" if part else f"it holds several {what}"
    return InputError(f"{cause} ({listed(names)}): choose one with --part")
