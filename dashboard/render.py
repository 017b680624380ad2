"""HTML from templates. Every value is escaped, so users' text stays text."""

from pathlib import Path
from typing import Any

import jinja2

from dashboard import units
from stream_core.live_view.clock import clock

ASSETS = Path(__file__).with_name("assets")
UNKNOWN = "–"


def number(value: float | None, digits: int = 0, scale: float = 1) -> str:
    return UNKNOWN if value is None else f"{value * scale:z.{digits}f}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


templates = jinja2.Environment(
    loader=jinja2.PackageLoader("dashboard"),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters |= {"number": number, "clock": clock, "speed": units.speed, "sentence": sentence}


def html(template: str, /, **values: Any) -> str:
    return templates.get_template(f"{template}.html").render(values)
