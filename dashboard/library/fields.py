"""The settings that an upload or a re-analysis can be given, as the fields of a form."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from dashboard import units
from dashboard.views.people import site_name
from dashboard.views.settings import checked, typed_number
from ingest.settings import SITES
from stream_core.energy.cut_points import CUT_POINTS, CutPoints
from stream_core.energy.equations import EQUATIONS, Equation
from stream_core.energy.source import INPUT_NAMES
from stream_core.processor import Row

_MEANT = {"default": None, "on": True, "off": False}


class Field(NamedTuple):
    key: str
    label: str
    choices: Mapping[str, str] | None = None

    @property
    def title(self) -> str:
        return self.label.format(speed=units.chosen().name)

    def text(self, value: Any) -> str:
        """A setting as this field would have it."""
        if self.key == "speed_kmh":
            return units.chosen().figure(value)
        if isinstance(value, dict):
            return str(value.get("name", "our own"))
        value = next((word for word, meant in _MEANT.items() if value is meant), value)
        return f"{value:g}" if isinstance(value, float) else (self.choices or {}).get(value, str(value))

    def parse(self, text: str) -> Any:
        if self.choices:
            return _MEANT.get(text, text)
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
    Field("person", "Person"),
    Field("mass_kg", "Mass (kg)"),
    Field("height_cm", "Height (cm)"),
    Field("age_y", "Age (years)"),
    Field("sex", "Sex", {"f": "female", "m": "male"}),
    Field("speed_kmh", "Speed ({speed})"),
    Field("grade_pct", "Grade (%)"),
)
SITE = Field("site", "Sensor worn at", {site: site_name(site) for site in SITES})
METHODS = (
    Field("cut_points", "Cut-points", _published(CUT_POINTS)),
    Field("equation", "Energy equation", _published(EQUATIONS)),
    Field("counts_filter", "Counts filter", {"normal": "normal", "low_frequency": "low-frequency extension"}),
    Field("autocalibrate", "Automatic calibration", {"on": "on", "off": "off"}),
    Field("range_g", "Sensor range (g)"),
)


def filled(fields: Iterable[Field], values: Row, prefix: str = "") -> Row:
    """The settings whose fields are not empty, each checked."""
    texts = ((field, values.get(prefix + field.key, "").strip()) for field in fields)
    return checked({field.key: field.parse(text) for field, text in texts if text})
