"""The fields of the settings forms, and how what was typed becomes settings."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dashboard.pages.common import units
from dashboard.pages.common.render import site_name, templates
from ingest.errors import InputError
from ingest.settings import ASSUMED, SITES, SettingError, Settings
from stream_core.activity.labels import POSTURES
from stream_core.energy.cut_points import CUT_POINTS, CutPoints
from stream_core.energy.equations import EQUATIONS, Equation
from stream_core.energy.publication import INPUT_NAMES
from stream_core.processor import Row

OWN = "(own)"
OWN_NUMBERS = {
    "cut_points": {"light": "Light from", "moderate": "Moderate from", "vigorous": "Vigorous from"},
    "equation": {"intercept": "VO₂ (ml/kg/min) =", "slope": "+ metric ×", "quadratic": "+ metric² ×"},
}
_FITTED_NUMBERS = {"per_year": "+ age ×", "female": "+ if female", "per_bmi": "+ BMI ×"}
_FITTED_NUMBERS |= {"rate": "Rate", "held_from": "Held from"}
_SPECIAL_CHOICES = {"default": None, "on": True, "off": False}


class FormField(NamedTuple):
    """The input for one setting."""

    key: str
    label: str
    choices: Mapping[str, str] | None = None

    @property
    def title(self) -> str:
        return self.label.format(speed=units.chosen().name)

    def text(self, value: Any) -> str:
        """A setting as this field would show it."""
        if self.key == "speed_kmh":
            return units.chosen().figure(value)
        if isinstance(value, dict):
            return str(value.get("name", "our own"))
        value = next((choice for choice, meant in _SPECIAL_CHOICES.items() if value is meant), value)
        return f"{value:g}" if isinstance(value, float) else (self.choices or {}).get(value, str(value))

    def parse(self, text: str) -> Any:
        if self.choices:
            return _SPECIAL_CHOICES.get(text, text)
        if self.key == "person":
            return text
        return units.chosen().kmh(text) if self.key == "speed_kmh" else typed_number(text, self.title)


def _published(entries: Mapping[str, CutPoints | Equation]) -> dict[str, str]:
    sources = {name: entry.source for name, entry in entries.items()}
    return {"default": "by site and age"} | {
        name: f"{s.citation} · {s.site} · {INPUT_NAMES[s.metric]} · {s.population}"
        for name, s in sources.items()
    }


WEARER = (
    FormField("person", "Person"),
    FormField("mass_kg", "Mass (kg)"),
    FormField("height_cm", "Height (cm)"),
    FormField("age_y", "Age (years)"),
    FormField("sex", "Sex", {"f": "female", "m": "male"}),
    FormField("speed_kmh", "Speed ({speed})"),
    FormField("grade_pct", "Grade (%)"),
)
SITE = FormField("site", "Sensor worn at", {site: site_name(site) for site in SITES})
METHODS = (
    FormField("cut_points", "Cut-points", _published(CUT_POINTS)),
    FormField("equation", "Energy equation", _published(EQUATIONS)),
    FormField(
        "counts_filter", "Counts filter", {"normal": "normal", "low_frequency": "low-frequency extension"}
    ),
    FormField("autocalibrate", "Automatic calibration", {"on": "on", "off": "off"}),
    FormField("range_g", "Sensor range (g)"),
)
_LIVE_ONLY = FormField("target_min", "MVPA target (min)"), FormField("cycling_met", "Cycling counts as (MET)")
HEART = FormField("hr_max_bpm", "Maximum heart rate"), FormField("hr_rest_bpm", "Resting heart rate")
MORE = (
    FormField("posture", "Posture now", {posture: posture for posture in POSTURES}),
    FormField("contact_ms", "Measured contact (ms)"),
    FormField("contact_at_kmh", "It was measured at (km/h)"),
)
INPUTS = {field.key: field for field in (*WEARER, *HEART, *MORE, SITE, *METHODS, *_LIVE_ONLY)}
templates.globals |= {"INPUTS": INPUTS, "ASSUMED": ASSUMED}


def own_labels(key: str, own: Row) -> dict[str, str]:
    """Those of `OWN_NUMBERS`. An equation from `kinelive fit` can have another unit or form."""
    labels = dict(OWN_NUMBERS[key])
    if own.get("gives") == "kcal_min_above_rest":
        labels["intercept"] = "kcal/min above rest ="
    if "form" in own:
        labels["slope"] = "+ ln(1 + metric) ×" if own["form"] == "log" else "+ e^(rate × metric) ×"
        del labels["quadratic"]
    return labels | {name: label for name, label in _FITTED_NUMBERS.items() if name in own}


def typed_number(text: str, label: str) -> float | None:
    if not text.strip():
        return None
    try:
        if math.isfinite(value := float(text.replace(",", ".").replace("−", "-"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{label} must be a number")


def filled(fields: Iterable[FormField], form: Row, prefix: str = "") -> Row:
    """The settings whose fields are not empty, each checked."""
    texts = ((field, form.get(prefix + field.key, "").strip()) for field in fields)
    return checked({field.key: field.parse(text) for field, text in texts if text})


def changes(form: Row, settings: Row) -> Row:
    """The settings whose fields were edited, so that what somebody else has changed meanwhile stays."""
    keys = dict.fromkeys(name.partition(".")[0] for name in form["edited"])
    return checked({key: _value(key, form, settings) for key in keys if key in INPUTS})


def edited(form: Row, **shown: str) -> Row:
    """The texts that differ from those that the form was opened with. A browser rewrites line breaks."""
    return {key: form[key] for key, text in shown.items() if form[key].splitlines() != text.splitlines()}


def checked(changed: Row) -> Row:
    """Raises `InputError` in the form's own words."""
    try:
        Settings().changed(changed)
    except SettingError as error:
        if not error.path:  # two settings contradict each other
            raise InputError(error.problem) from None
        unit = " km/h" if error.path == "speed_kmh" else ""
        raise InputError(f"{_label(error.path)} {error.problem}{unit}") from None
    return changed


def _label(path: str) -> str:
    """What the forms call a setting, or a part of one."""
    key, _, part = path.partition(".")
    label = "Speed" if key == "speed_kmh" else INPUTS[key].label
    if part in (numbers := OWN_NUMBERS.get(key, {}) | _FITTED_NUMBERS):
        return f"{label}: “{numbers[part]}”"
    return f"{label}: {part}" if part else label


def _value(key: str, form: Row, settings: Row) -> Any:
    text = form[key].strip()
    if key in OWN_NUMBERS and text == OWN:
        own = settings[key] if isinstance(settings.get(key), dict) else {}
        own = own | {"metric": form[f"{key}.metric"]}
        paths = {name: f"{key}.{name}" for name in own_labels(key, own) if f"{key}.{name}" in form}
        own |= {name: typed_number(form[path], _label(path)) for name, path in paths.items()}
        return {name: value for name, value in own.items() if value is not None}
    return INPUTS[key].parse(text) if text else None
