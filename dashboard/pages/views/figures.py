"""Writes the declared fields for the page: their values, assumptions and flags."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dashboard.pages.common.render import UNKNOWN, number, templates
from stream_core.fields import Field
from stream_core.metrics import reductions
from stream_core.processor import Row
from stream_core.results import COLUMNS, FIELDS, Window

_SETTING_NAMES = {"mass_kg": "mass", "height_cm": "height", "age_y": "age", "grade_pct": "grade"}
_BODY_TERMS = {"per_bmi": ("mass_kg", "height_cm"), "per_year": ("age_y",), "female": ("sex",)}


class ShownField(Field):
    """A field, with what a template asks of it."""

    @property
    def plotted(self) -> bool:
        return self.is_number and self.key in COLUMNS["windows"] and self.key not in ("t_s", "end_s")

    def text(self, value: Any, in_table: bool = False) -> str:
        if self.is_number:
            return number(value, self.digits + (in_table and self.finer), self.scale)
        if isinstance(value, list):
            return ", ".join(map(str, value))
        return UNKNOWN if value is None else ("no", "yes")[value] if self.type is bool else str(value)

    def assumed(self, unknown: list[str], methods: Row) -> str:
        """Names the settings that it rests on and that nobody has given."""
        equation = ("equation" in self.rests_on and methods.get("equation")) or {}
        personal = [key for term, keys in _BODY_TERMS.items() if equation.get(term) for key in keys]
        personal += ["mass_kg"] * (equation.get("gives") == "kcal_min_above_rest")
        keys = dict.fromkeys((*self.rests_on, *personal))
        names = [_SETTING_NAMES.get(key, key) for key in keys if key in unknown]
        if "hr_max_bpm" in keys and not methods.get("settings", {}).get("hr_max_bpm"):
            names.append("maximum")
        return f"{', '.join(names)} assumed" if names else ""

    def remarks(self, notes: dict[str, dict[str, str]]) -> list[str]:
        """What the present flags say of it."""
        topics = dict.fromkeys(("signal", "clipping", self.topic))
        return [text for topic in topics for text in notes.get(topic, {}).values()]


_SPECTRUM = (
    "The amplitude spectrum of the last 5 s of the magnitude, less its mean, with a Hann window. "
    "A gap gives none."
)
_CHARTS = (  # these are no fields, but their names open a method too
    Field("Spectrum", "g", _SPECTRUM, key="spectrum"),
    replace(FIELDS["eeact_mean"], key="marin", label="Marin's metrics"),
)
FIGURES = {field.key: ShownField(**vars(field)) for field in (*FIELDS.values(), *_CHARTS)}


def figure(key: str) -> ShownField:
    """A key from an address can be anything, and then goes by its own name."""
    return FIGURES.get(key) or ShownField(key, key=key)


def plottable(window: Window) -> list[ShownField]:
    """A stored window lacks the fields that are newer than it."""
    return [field for field in FIGURES.values() if field.plotted and field.key in window]


def channels_in(window: Window) -> list[str]:
    """The channels beside motion that a sensor has had. One that gives no value says why by a flag."""
    giving = {"heart": window.get("hr_bpm"), "gas": window.get("vo2_ml_min")}
    giving["treadmill"] = window.get("speed_from") == "treadmill"
    flagged = {flag.partition("_")[0] for flag in window["flags"]}
    return [name for name, given in giving.items() if given or name in flagged]


def known(keys: Iterable[str], rows: list[Row]) -> list[str]:
    """The keys that have a value in any of the rows."""
    return [key for key in keys if any(row.get(key) not in (None, []) for row in rows)]


templates.filters["figure"] = figure
templates.globals |= {"figure": figure, "known": known, "COLUMNS": COLUMNS, "reductions": reductions}
