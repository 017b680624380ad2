"""Writes numbers, fields and lists as text. A field's label, unit and digits come from its declaration."""

import math
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from recordings.storage.format import About
from stream_core.fields import value
from stream_core.metrics import reductions
from stream_core.results import FIELDS, Epoch, SpanRow

UNKNOWN = "–"
_MOST_LISTED = 8


def number(value: float | None, digits: int = 1) -> str:
    """
    >>> [number(value) for value in (1.26, -2, -0.01, None, math.nan)]
    ['1.3', '−2.0', '0.0', '–', '–']
    """
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z.{digits}f}".replace("-", "−")


def percent(share: float) -> str:
    return number(100 * share)


def p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else number(p, 3)


def header(key: str) -> tuple[str, str]:
    """A field's label and unit. A unit that only repeats the label is left out."""
    field = FIELDS[key]
    return field.label, "" if field.shown_unit == field.label.lower() else field.shown_unit


def title(key: str) -> str:
    """
    >>> title("contact_s"), title("steps")
    ('Ground contact, ms', 'Steps')
    """
    return ", ".join(filter(None, header(key)))


def text(key: str, given: float | str | list[str] | None, more_digits: int = 0) -> str:
    """
    >>> text("contact_s", 0.2321), text("intensity", "light"), text("met", None)
    ('232', 'light', '–')
    """
    if not isinstance(given, int | float):
        return (", ".join(given) if isinstance(given, list) else given) or UNKNOWN
    if key == "pace_min_km":
        return "{}:{:02}".format(*divmod(round(60 * given), 60))
    field = FIELDS[key]
    return number(given * field.scale, field.digits + field.finer + more_digits)


def texts(row: Mapping[str, object], keys: Iterable[str]) -> list[str]:
    return [text(key, value(row, key)) for key in keys]


def values(rows: Iterable[Epoch | SpanRow], key: str) -> list[Any]:
    """A field's values, without those that are unknown or empty."""
    return [given for row in rows if (given := value(row, key)) not in (None, "", [])]


def known_keys(rows: Sequence[Epoch], keys: Iterable[str]) -> list[str]:
    return [key for key in keys if values(rows, key)]


def mean(rows: Iterable[Epoch | SpanRow], key: str) -> float | None:
    return sum(known) / len(known) if (known := values(rows, key)) else None


def unit_of(metric: str) -> str:
    """That of one of Marin's metrics."""
    return FIELDS[reductions.KEYS_OF[metric][0]].shown_unit or "index"


def date(seconds: float) -> str:
    """In this machine's time zone, with its offset on that day: `2026-07-01 14:30 UTC+2`.

    A start that is worked out from a later sample can fall a rounding error short of its minute.

    >>> date(1_800_000_000 - 3e-7) == date(1_800_000_000) != date(1_800_000_000 - 0.1)
    True
    """
    at = time.localtime(round(seconds, 3))
    hours, minutes = divmod(abs(at.tm_gmtoff) // 60, 60)
    offset = f"{'-' if at.tm_gmtoff < 0 else '+'}{hours}{f':{minutes:02}' if minutes else ''}"
    return f"{time.strftime('%Y-%m-%d %H:%M', at)} UTC{offset if at.tm_gmtoff else ''}"


def started(about: About) -> str:
    """When a recording began. Of a file without a date, `started_at` is only when it was imported."""
    undated = about.file_clock is not None and not re.match(r"\d{4}-", about.file_clock)
    return "No date" if undated else date(about.started_at)


def listed(items: Iterable[str]) -> str:
    """
    >>> listed(["hip", "chest", "hip", "foot"])
    'hip, chest and foot'
    """
    *first, last = dict.fromkeys(items)
    return f"{', '.join(first)} and {last}" if first else last


def short_list(names: Iterable[str]) -> str:
    """A list short enough for a message."""
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _MOST_LISTED} more" if len(unique) > _MOST_LISTED else ""
    return ", ".join(name[:60] for name in unique[:_MOST_LISTED]) + more


def merged_notes(notes: Iterable[str]) -> list[str]:
    """Joins the notes that differ only in their file.

    >>> merged_notes(["a.csv: 50 Hz", "b.csv: 50 Hz", "Left out: c"])
    ['a.csv, b.csv: 50 Hz', 'Left out: c']
    """
    files: dict[str, list[str]] = {}
    for note in notes:
        about = re.fullmatch(r"([^:]+\.[a-z]\w+)(: .*)", note, re.IGNORECASE)
        files.setdefault(about[2] if about else note, []).extend([about[1]] if about else [])
    return [short_list(names) + rest for rest, names in files.items()]
