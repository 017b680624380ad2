"""Self-contained HTML documents: no script, no outside request, and every value escaped.

A package's templates extend `document.html`, which takes a `title`, and may import from `blocks.html`.
"""

import math
from functools import cache
from pathlib import Path

import jinja2

from ingest.errors import InputError
from stream_core.live_view.clock import clock

UNKNOWN = "–"


@cache
def environment(*packages: str) -> jinja2.Environment:
    """Finds templates in each package's `templates` folder, and then among the shared ones."""
    env = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (*packages, "recordings.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    env.filters |= {"number": number, "clock": clock}
    return env


def number(value: float | None, digits: int = 1) -> str:
    """
    >>> [number(value) for value in (1.26, -2, -0.01, None, math.nan)]
    ['1.3', '−2.0', '0.0', '–', '–']
    """
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z.{digits}f}".replace("-", "−")


def p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else number(p, 3)


def save(document: str, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(document, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another --out") from None
