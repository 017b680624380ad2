"""The Lab view: all of a person's sensors on one time axis."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

from dashboard.pages.common import forms
from dashboard.pages.common.people import Person
from dashboard.pages.recorder.control import RecorderControl
from dashboard.pages.views import geometry
from dashboard.pages.views.figures import figure, plottable
from dashboard.pages.views.person_view import PersonView
from dashboard.server_client import ServerClient
from ingest.errors import InputError
from ingest.settings import Metric
from stream_core.energy.publication import INPUT_NAMES
from stream_core.live_view.clock import clock
from stream_core.metrics.reductions import LEVELS, METRIC_NAMES
from stream_core.processor import Row
from stream_core.quality.calibration import FACES
from stream_core.results import Details, SpanRow, Status, Window

_TABS = {
    "running": "Running",
    "energy": "Minutes and energy",
    "heart": "Heart and gas",
    "movement": "Movement metrics",
    "signal": "Signal quality",
    "teach": "Teach",
    "calibration": "Calibration",
    "methods": "Methods",
}
_CONSTANTS = {"faces": FACES, "forms": forms, "input_names": INPUT_NAMES, "own_metrics": get_args(Metric)}
_WINDOW, _MOST_METRICS = "window", 8
_PERCENTS = (100 * LEVELS).tolist()


class LabPage(PersonView):
    """Shows every figure, chart, table and setting, and the recorder's control."""

    TITLE, FOLDER, PERIOD_S = "Lab", "lab", 0.08
    WHOLE_PERSON = SPECTRUM = True

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        named = self.argument("metrics", absent="enmo_mg,mad_mg")
        self.trends = tuple(dict.fromkeys(named.split(",") if named else ()))[:_MOST_METRICS]
        self._tabs = {key: name for key, name in _TABS.items() if not (self.replay and key == "teach")}
        self._tab = tab if (tab := self.argument("tab")) in self._tabs else "running"
        self._over = self.argument("over") or _WINDOW
        self.on({"tab": self._open_tab, "metric": self._add_or_remove, "over": self._reduce_over})
        if not self.replay:
            RecorderControl(self, lambda: self.people, lambda: self.status.get("sensor"), lambda: self.ready)

    def draw(self, person: Person, status: Status, details: Details) -> None:
        choices = plottable(details["window"])
        metrics = [key for key in self.trends if figure(key) in choices]
        feeds = {name: feed for name, feed in self.feeds.items() if feed.details}
        sensors = [each for each in person.sensors if each["sensor"] in feeds]
        spans: dict[str, Window | SpanRow] = {_WINDOW: details["window"], "all": details["spans"][0]}
        titles = {_WINDOW: "Last 5 s", "all": "Everything so far"}
        for span, own in zip(details["spans"][1:], self.feed.details["spans"][1:], strict=True):
            key = f"{own['t_s']:.0f}-{span['name']}"  # by the sensor's own time, which never moves
            spans[key], titles[key] = span, f"{span['name']}, from {clock(span['t_s'])}"
        over = self._over if self._over in spans else _WINDOW
        self.shared |= _CONSTANTS | {"sensors": sensors, "feeds": feeds, "overs": spans, "over": over}
        self.shared |= {"over_titles": titles, "named_spans": geometry.spans(details)}
        for template in ("views/traces", "lab/now", "lab/curves", "lab/stages"):
            self.fill(template)
        self.fill("lab/trends", metrics=metrics, choices=choices)
        wanted = self._tab == "heart" or {"heart", "gas"} & set(self.shared["channels"])
        tabs = {key: name for key, name in self._tabs.items() if wanted or key != "heart"}
        self.fill("lab/tabs", tabs=tabs, tab=self._tab)
        for about in map(figure, metrics):
            trends = {name: feed.trend(about.key) for name, feed in feeds.items()}
            self._plot(f"trend:{about.key}", trends, about.digits, about.scale)
        self._plot("spectrum", {name: feed.details["spectrum"] for name, feed in feeds.items()}, 3)
        quantiles = spans[over]["quantiles"] or {}
        curves = {
            name: [*zip(_PERCENTS, quantiles.get(key) or (), strict=False)]
            for key, name in METRIC_NAMES.items()
        }
        self._plot("quantiles", curves, 2)
        if self._tab == "energy":
            self._plot("mvpa", {"MVPA": details["mvpa_curve"]}, 1)

    def _plot(self, chart: str, points: Mapping[str, Sequence[Any]], digits: int, scale: float = 1) -> None:
        lines = [
            {"label": label, "x": [x for x, _ in pairs], "y": [y and y * scale for _, y in pairs]}
            for label, pairs in points.items()
        ]
        self.connection.emit_changed("chart", chart, {"lines": lines, "digits": digits})

    async def _open_tab(self, values: Row) -> None:
        self._tab, self.changed = values["value"], True
        self.connection.emit("address", {"tab": self._tab})

    async def _add_or_remove(self, values: Row) -> None:
        key, adding = values["value"], "remove" not in values
        others = tuple(each for each in self.trends if each != key)
        if adding and len(others) >= _MOST_METRICS:
            raise InputError(f"{_MOST_METRICS} metrics are on show: remove one first")
        self.trends, self.changed = (*others, key) if adding else others, True
        self.connection.emit("address", {"metrics": ",".join(self.trends)})

    async def _reduce_over(self, values: Row) -> None:
        self._over, self.changed = values["value"], True
        self.connection.emit("address", {"over": None if self._over == _WINDOW else self._over})
