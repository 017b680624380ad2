"""Bokeh figures and Panel widgets on a page.

A page makes `self.chart = self.slot("chart")` in its `__init__`, and places it in `page.html` with
`{{ slot("chart") }}`, on a card and outside any part that `show` fills. A refresh then calls
`self.chart.draw(plot, data)`, where `plot(data)` starts from `chart()` and takes colours from `theme.colour`.

The content policy allows no `eval` and no other host, so widgets take no icons. Bokeh reads "$$…$$" in a
title or an axis label as TeX: give it users' text as `PlainText`. To change a figure in place, do so
within `pn.io.unlocked()`.
"""

from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from typing import Any

import panel as pn
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.model import Model
from bokeh.models import Axis, Grid, LayoutDOM, Plot
from bokeh.models.annotations.labels import Title
from bokeh.models.annotations.legends import ColorBar, Legend
from bokeh.plotting import figure
from panel.viewable import Viewable

from dashboard.pages.common import theme, units
from dashboard.pages.common.inline import common_file

Content = LayoutDOM | Viewable | None
_FONT = "Inter, system-ui, sans-serif"

silence(EMPTY_LAYOUT)  # a slot is empty until its tab has told its theme


class Slot:
    """A place on a page that holds a Bokeh layout or a Panel object, and is as wide as its parent."""

    def __init__(self) -> None:
        self.root = pn.Column(sizing_mode="stretch_width", margin=0)
        self._drawn: tuple[Any, ...] = ()

    def draw(self, make: Callable[..., Content], *data: Any) -> None:
        """Show `make(*data)`, unless the data, compared by `==`, the theme and the units are as last time."""
        if (wanted := (make, data, theme.chosen(), units.chosen())) != self._drawn:
            self.show(make(*data))
            self._drawn = wanted

    def show(self, content: Content) -> None:
        """Widgets follow the theme by themselves. A figure does so only through `draw`."""
        self._drawn = ()
        if isinstance(content, LayoutDOM):
            content = pn.pane.Bokeh(content, sizing_mode="stretch_width", margin=0)
        for part in [] if content is None else content.select(Viewable):
            if isinstance(part, pn.pane.Bokeh):
                for model in part.object.references():
                    _style(model)
            elif _stylesheet() not in part.stylesheets:
                part.stylesheets = [_stylesheet(), *part.stylesheets]
        self.root.objects = [] if content is None else [content]


def chart(height: int = 260, **options: Any) -> figure:
    """A figure as wide as its slot. It has no tools unless they are named, so a finger scrolls the page."""
    defaults: dict[str, Any] = {"sizing_mode": "stretch_width", "tools": "", "toolbar_location": None}
    made = figure(height=height, **(defaults | options))
    made.toolbar.logo = None
    return made


def load_extensions(names: Iterable[str]) -> None:
    """Send this tab the scripts of those of Panel's extensions, and of no other.

    Panel would send every page the scripts that any has used. `pn.extension` prevents that too, but it
    rewrites the signatures of all Panel's classes at each call.
    """
    assert pn.state.curdoc is not None
    pn.state._extensions_[pn.state.curdoc] = names = list(names)
    for name in names:
        import_module(pn.extension._imports[name])


@cache
def _stylesheet() -> str:
    return common_file("slots.css")


def _style(model: Model) -> None:
    """Gives everything but the data the page's colours and font."""
    colour = theme.colour

    def text(prefix: str, token: str) -> dict[str, str]:
        style = {"font": _FONT, "font_size": "12px", "font_style": "normal", "color": colour(token)}
        return {f"{prefix}text_{key}": value for key, value in style.items()}

    if isinstance(model, Plot):
        card = colour("surface")  # a clear figure would keep traces of its size before
        model.update(background_fill_color=card, border_fill_color=card, outline_line_color=None)
        model.stylesheets = [_stylesheet(), *model.stylesheets]
    elif isinstance(model, Axis):
        model.update(**text("axis_label_", "soft"), **text("major_label_", "soft"))
        model.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
    elif isinstance(model, Grid):
        model.update(grid_line_color=colour("line"))
    elif isinstance(model, Title):
        model.update(**text("", "ink") | {"text_font_size": "14px", "text_font_style": "bold"})
    elif isinstance(model, Legend | ColorBar):
        model.update(**text("label_" if isinstance(model, Legend) else "major_label_", "soft"))
        model.update(
            **text("title_", "soft"), background_fill_color=colour("surface"), border_line_color=None
        )
