"""How reports and comparisons name and write their figures."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from markupsafe import Markup

from recordings.report.html import number
from stream_core.metrics import reductions
from stream_core.processor import Row
from stream_core.results import FIELDS

SITE_NAMES = {"lumbar": "lower back", "wrist": "non-dominant wrist", "wrist_dominant": "dominant wrist"}
METRIC_NAMES, REDUCTION_NAMES = reductions.METRIC_NAMES, tuple(reductions.REDUCTION_NAMES.values())
FORM = (
    *("cadence_spm", "contact_s", "flight_s", "kvert_kn_m", "kleg_kn_m"),
    *("peak_force_bw", "oscillation_cm", "asymmetry_pct"),
)
PROVOT = (
    *("step_s", "contact_eff_s", "flight_eff_s", "kvert_eff_kn_m"),
    *("rms_ms2", "kurtosis", "spectral_energy", "median_freq_hz"),
)


class Table(NamedTuple):
    """As the `table` macro takes it."""

    headers: Sequence[str | tuple[str, str]]
    rows: Sequence[Sequence[object]]
    caption: str | None = None
    left: Sequence[int] = ()


Part = Table | Markup | list[Table | Markup] | str
"""A table, a chart, a row of those side by side, or a note."""


class Section(NamedTuple):
    """`methods` are sentences on what it used."""

    title: str
    parts: Sequence[Part]
    methods: Sequence[str] = ()


def methods_of(sections: Iterable[Section]) -> list[str]:
    return list(dict.fromkeys(sentence for section in sections for sentence in section.methods))


def mean(rows: Iterable[Row], field: str) -> float | None:
    values = [row[field] for row in rows if row[field] is not None]
    return sum(values) / len(values) if values else None


def title(key: str) -> str:
    """
    >>> title("contact_s"), text("contact_s", 0.2321), title("kurtosis")
    ('Ground contact, ms', '232', 'Kurtosis')
    """
    return ", ".join(filter(None, (FIELDS[key].label, FIELDS[key].shown_unit)))


def text(key: str, value: float | None, more_digits: int = 0) -> str:
    field = FIELDS[key]
    return number(None if value is None else value * field.scale, field.digits + field.finer + more_digits)


def headers(fields: Iterable[str]) -> list[str | tuple[str, str]]:
    return [(FIELDS[field].label, FIELDS[field].shown_unit) for field in fields]


def texts(row: Row, fields: Iterable[str]) -> list[str]:
    return [text(field, row.get(field)) for field in fields]


def reductions_of(metric: str) -> list[str]:
    """A metric's fields, in the order of `REDUCTION_NAMES`."""
    return list(reductions.KEYS_OF[metric])


def unit_of(metric: str) -> str:
    return "index" if metric == "eeact" else "m/s²"


def date(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M} UTC"


def listed(items: Iterable[str]) -> str:
    """
    >>> listed(["hip", "chest", "hip", "foot"])
    'hip, chest and foot'
    """
    *first, last = dict.fromkeys(items)
    return f"{', '.join(first)} and {last}" if first else last
