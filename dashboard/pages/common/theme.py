"""The theme that the viewer of the present tab has chosen, and its colours, which `base.css` defines."""

import re
from functools import cache
from weakref import WeakKeyDictionary

import panel as pn
from bokeh.document import Document

from dashboard.pages.common.inline import common_file

_THEMES = "light", "dark"  # in the order of their rules in base.css
_chosen: WeakKeyDictionary[Document, str] = WeakKeyDictionary()


def choose(name: str | None) -> None:
    if pn.state.curdoc is not None and name in _THEMES:
        _chosen[pn.state.curdoc] = name


def chosen() -> str:
    return (pn.state.curdoc and _chosen.get(pn.state.curdoc)) or _THEMES[0]


def colour(token: str) -> str:
    """A token of `base.css`, for a canvas, which cannot read CSS.

    >>> colour("c0"), colour("surface")
    ('#0072b2', '#fff')
    """
    return _tokens()[chosen()][token]


@cache
def _tokens() -> dict[str, dict[str, str]]:
    rules = re.findall(r"^:root[^{]*\{(.*?)\}", common_file("base.css"), re.MULTILINE | re.DOTALL)
    colours = (dict(re.findall(r"--([\w-]+): (#\w+);", rule)) for rule in rules)
    return dict(zip(_THEMES, colours, strict=False))
