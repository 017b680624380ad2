"""The unit of speed or pace that the viewer of the present tab has chosen."""

from weakref import WeakKeyDictionary

import panel as pn
from bokeh.document import Document

from stream_core.live_view.speed_units import UNITS as UNITS
from stream_core.live_view.speed_units import SpeedUnit as SpeedUnit

_chosen: WeakKeyDictionary[Document, SpeedUnit] = WeakKeyDictionary()


def choose(name: str) -> None:
    if pn.state.curdoc is not None and name in UNITS:
        _chosen[pn.state.curdoc] = UNITS[name]


def chosen() -> SpeedUnit:
    return (pn.state.curdoc and _chosen.get(pn.state.curdoc)) or UNITS["km/h"]


def speed(kmh: float | None) -> str:
    return f"{chosen().figure(kmh)} {chosen().name}"
