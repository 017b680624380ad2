"""Feature extractors, by the name that a model file gives."""

from pkgutil import resolve_name

from ingest.errors import InputError
from stream_core.activity.features.base import Extractor

# Named rather than imported, so that a process loads only those that it uses.
EXTRACTORS = {
    "upright": "upright:Upright",
    "arm": "upright:Arm",
    "svelte": "svelte:Svelte",
    "musa": "musa:Musa",
}


def extractor(name: str) -> type[Extractor]:
    if name not in EXTRACTORS:
        raise InputError(f"unknown features {name[:40]!r}: this release has {', '.join(EXTRACTORS)}")
    found: type[Extractor] = resolve_name(f"{__name__}.{EXTRACTORS[name]}")
    return found
