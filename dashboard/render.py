"""HTML from templates. Every value is escaped, so users' text stays text."""

from pathlib import Path
from typing import Any

import jinja2
import panel as pn

from dashboard import units
from stream_core.clock import clock

ASSETS = Path(__file__).with_name("assets")
UNKNOWN = "–"


def number(value: float | None, digits: int = 0, scale: float = 1) -> str:
    return UNKNOWN if value is None else f"{value * scale:z.{digits}f}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def script(name: str) -> str:
    return (ASSETS / f"{name}.js").read_text(encoding="utf-8")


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


class Pane:
    """A part of the page that one template fills."""

    def __init__(self, template: str) -> None:
        self._template = templates.get_template(f"{template}.html")
        self.view = pn.pane.HTML("", margin=0, disable_math=True)

    def show(self, **values: Any) -> None:
        self.view.object = self._template.render(values)
