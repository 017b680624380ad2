"""How reports and comparisons name and write their figures."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from markupsafe import Markup

from recordings.report.html import number
from stream_core.metrics import reductions
from stream_core.processor import Row

SITE_NAMES = {"lumbar": "lower back", "wrist": "non-dominant wrist", "wrist_dominant": "dominant wrist"}
METRIC_NAMES = dict(zip(reductions.METRICS, ("Signed ENMO", "AD", "VA", "VM", "EEact"), strict=True))
REDUCTION_NAMES = ("Mean", "RMS", "L-CV", "L-skewness", "L-kurtosis")


class Measure(NamedTuple):
    name: str
    unit: str
    digits: int
    factor: float = 1.0  # from the stored unit

    def text(self, value: float | None, more_digits: int = 0) -> str:
        return number(None if value is None else value * self.factor, self.digits + more_digits)

    def __str__(self) -> str:
        return f"{self.name}, {self.unit}" if self.unit else self.name


MEASURES = {
    "speed_kmh": Measure("Speed", "km/h", 1),
    "grade_pct": Measure("Grade", "%", 1),
    "enmo_mg": Measure("ENMO", "mg", 0),
    "mad_mg": Measure("MAD", "mg", 0),
    "vector_cpm": Measure("Vector counts", "/min", 0),
    "mims_per_min": Measure("MIMS", "/min", 1),
    "met": Measure("Estimated", "MET", 1),
    "met_nominal": Measure("Nominal", "MET", 1),
    "met_acsm": Measure("ACSM", "MET", 1),
    "kcal_min": Measure("Gross energy", "kcal/min", 1),
    "cadence_spm": Measure("Cadence", "steps/min", 1),
    "step_s": Measure("Step time", "ms", 0, 1000),
    "contact_s": Measure("Ground contact", "ms", 0, 1000),
    "flight_s": Measure("Flight", "ms", 0, 1000),
    "contact_eff_s": Measure("Effective contact", "ms", 0, 1000),
    "flight_eff_s": Measure("Effective flight", "ms", 0, 1000),
    "kvert_kn_m": Measure("Vertical stiffness", "kN/m", 1),
    "kvert_eff_kn_m": Measure("Effective stiffness", "kN/m", 1),
    "kleg_kn_m": Measure("Leg stiffness", "kN/m", 1),
    "peak_force_bw": Measure("Peak force", "× weight", 2),
    "oscillation_cm": Measure("Oscillation", "cm", 1),
    "asymmetry_pct": Measure("Asymmetry", "%", 1),
    "rms_ms2": Measure("RMS", "m/s²", 2),
    "kurtosis": Measure("Kurtosis", "", 2),
    "spectral_energy": Measure("Total energy", "(m/s²)²", 1),
    "median_freq_hz": Measure("Median frequency", "Hz", 2),
}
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


def headers(fields: Iterable[str]) -> list[str | tuple[str, str]]:
    return [MEASURES[field][:2] for field in fields]


def texts(row: Row, fields: Iterable[str]) -> list[str]:
    return [MEASURES[field].text(row[field]) for field in fields]


def reductions_of(metric: str) -> list[str]:
    """A metric's fields, in the order of `REDUCTION_NAMES`."""
    return [field for field in reductions.FIELDS if field.startswith(f"{metric}_")]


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
