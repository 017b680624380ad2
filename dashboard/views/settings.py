"""The fields of the wearer and methods forms, and how what was typed becomes settings."""

import math
import re
from collections.abc import Mapping
from typing import Any

from dashboard import units
from ingest.errors import InputError
from ingest.settings import Settings
from stream_core.energy.cut_points import CUT_POINTS
from stream_core.energy.equations import EQUATIONS
from stream_core.processor import Row

OWN = "(own)"
WEARER = {
    "mass_kg": "Mass (kg)",
    "height_cm": "Height (cm)",
    "age_y": "Age (years)",
    "grade_pct": "Grade (%)",
    "target_min": "MVPA target (min)",
}
METHODS = {"range_g": "Sensor range (g)", "cycling_met": "Cycling counts as (MET)"}
PUBLISHED: Mapping[str, Mapping[str, Any]] = {"cut_points": CUT_POINTS, "equation": EQUATIONS}
OWN_NUMBERS = {
    "cut_points": {"light": "Light from", "moderate": "Moderate from", "vigorous": "Vigorous from"},
    "equation": {"intercept": "VO₂ (ml/kg/min) =", "slope": "+ metric ×", "quadratic": "+ metric² ×"},
}
_NUMBERS = WEARER | METHODS
_BOUNDS = {"<=": "at most", ">=": "at least", ">": "above"}


def typed_number(text: str, label: str) -> float | None:
    if not text.strip():
        return None
    try:
        if math.isfinite(value := float(text.replace(",", ".").replace("−", "-"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{label} must be a number")


def changes(form: Row, settings: Row) -> Row:
    """Only the fields that were edited, so that what somebody else has changed meanwhile stays."""
    keys = dict.fromkeys(name.partition(".")[0] for name in form["edited"])
    return checked({key: _value(key, form, settings) for key in keys if key in Settings.__struct_fields__})


def checked(changed: Row) -> Row:
    """Raises `InputError` in the form's own words."""
    try:
        Settings().changed(changed)
    except InputError as error:
        if not (bound := re.search(r"setting (\w+): Expected float ([<>]=?) (\S+)", str(error))):
            raise
        key, limit = bound[1], float(bound[3])
        label, most = ("Speed", f"{limit:g} km/h") if key == "speed_kmh" else (_NUMBERS[key], f"{limit:g}")
        raise InputError(f"{label} must be {_BOUNDS[bound[2]]} {most}") from None
    return changed


def _value(key: str, form: Row, settings: Row) -> Any:
    text = form[key].strip()
    if not text:
        return None
    if key in _NUMBERS:
        return typed_number(text, _NUMBERS[key])
    if key == "speed_kmh":
        return units.chosen().kmh(text)
    if key in OWN_NUMBERS and text == OWN:
        own = settings[key] if isinstance(settings.get(key), dict) else {}
        own = own | {"metric": form[f"{key}.metric"]}
        own |= {name: typed_number(form[f"{key}.{name}"], label) for name, label in OWN_NUMBERS[key].items()}
        return {name: value for name, value in own.items() if value is not None}
    return text != "off" if key == "autocalibrate" else text
