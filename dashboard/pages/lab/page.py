"""The Lab view: all of a person's sensors on one time axis."""

from collections.abc import Iterable, Sequence
from typing import Any, get_args

import panel as pn

from dashboard.pages.common import forms
from dashboard.pages.recorder.control import RecorderControl
from dashboard.pages.views.figures import figure, plottable
from dashboard.pages.views.person_view import PersonView
from dashboard.server_client import ServerClient
from ingest.errors import InputError
from ingest.settings import Metric
from recordings.report.formatting import METRIC_NAMES, REDUCTION_NAMES, reductions_of
from stream_core.energy.source import INPUT_NAMES
from stream_core.live_view.clock import clock
from stream_core.metrics.reductions import LEVELS
from stream_core.processor import Row
from stream_core.quality.calibration import FACES

_TABS = {
    "running": "Running",
    "energy": "Minutes and energy",
    "movement": "Movement metrics",
    "signal": "Signal quality",
    "teach": "Teach",
    "calibration": "Calibration",
    "methods": "Methods",
}
_CONSTANTS: Row = {
    "metric_names": METRIC_NAMES,
    "reduction_names": REDUCTION_NAMES,
    "reductions_of": reductions_of,
    "faces": FACES,
    "forms": forms,
    "input_names": INPUT_NAMES,
    "own_metrics": get_args(Metric),
}
_WINDOW, _MOST_METRICS = "Last 5 s", 8


class LabPage(PersonView):
    """Shows every figure, chart, table and setting, and the recorder's control."""

    TITLE, FOLDER, PERIOD_S = "Lab", "lab", 0.08
    WHOLE_PERSON = SPECTRUM = True

    def __init__(self, server: ServerClient) -> None:
        super().__init__(server)
        named = (self.argument("metrics") or "enmo_mg,mad_mg").split(",")
        self.trends = tuple(dict.fromkeys(named))[:_MOST_METRICS]
        self._tabs = {key: name for key, name in _TABS.items() if not (self.replay and key == "teach")}
        self._tab = tab if (tab := self.argument("tab")) in self._tabs else "running"
        self._over = _WINDOW
        self.on({"tab": self._open_tab, "metric": self._toggle_metric, "over": self._reduce_over})
        if not self.replay:
            RecorderControl(self, lambda: self.people, lambda: self.status.get("sensor"))

    def template(self, **values: Any) -> pn.Template:
        return super().template(live=not self.replay, **values)

    def draw(self, shown: Row) -> None:
        status, plottable_fields = shown["status"], plottable(shown["window"])
        sensors = [each for each in shown["person"].sensors if self.feeds[each["sensor"]].details]
        whole, *named = shown["spans"]
        spans = {_WINDOW: shown["window"], "Everything so far": whole}
        spans |= {f"{span['name']}, from {clock(span['t_s'])}": span for span in named}
        over = self._over if self._over in spans else _WINDOW
        metrics = [key for key in self.trends if figure(key) in plottable_fields]
        windows = {each["sensor"]: self.feeds[each["sensor"]].details["window"] for each in sensors}
        shown = shown | _CONSTANTS | {"sensors": sensors, "windows": windows, "overs": spans, "over": over}
        missing = self.controls and self.controls.guide(status, shown["still_g"])
        self.fill("views/traces", sensors=sensors)
        self.fill("lab/now", **shown)
        self.fill("lab/trends", metrics=metrics, plottable_fields=plottable_fields, **shown)
        self.fill("lab/curves", **shown)
        self.fill("lab/stages", **shown)
        self.fill("lab/tabs", tabs=self._tabs, tab=self._tab, missing=missing, feeds=self.feeds, **shown)
        self._plot(list(windows), metrics, spans[over], shown["mvpa_curve"])

    def _plot(self, sensors: list[str], metrics: list[str], span: Row, mvpa_curve: list[Any]) -> None:
        feeds, emit = {name: self.feeds[name] for name in sensors}, self.connection.emit_changed
        for about in map(figure, metrics):
            lines = [_line(name, feed.trend(about.key), about.scale) for name, feed in feeds.items()]
            emit("chart", f"trend:{about.key}", {"lines": lines, "digits": about.digits})
        lines = [_line(name, feed.details["spectrum"]) for name, feed in feeds.items()]
        emit("chart", "spectrum", {"lines": lines, "digits": 3})
        curves = span["quantiles"] or {}
        shares = (100 * LEVELS).tolist()
        lines = [
            _line(name, zip(shares, curves.get(key) or (), strict=False))
            for key, name in METRIC_NAMES.items()
        ]
        emit("chart", "quantiles", {"lines": lines, "digits": 2})
        if self._tab == "energy":
            emit("chart", "mvpa", {"lines": [_line("MVPA", mvpa_curve)], "digits": 1})

    async def _open_tab(self, values: Row) -> None:
        self._tab, self.changed = values["value"], True
        self.connection.emit("address", {"tab": self._tab})

    async def _toggle_metric(self, values: Row) -> None:
        key = values["value"]
        if key not in self.trends and len(self.trends) >= _MOST_METRICS:
            raise InputError(f"{_MOST_METRICS} metrics are on show: remove one first")
        others = tuple(each for each in self.trends if each != key)
        self.trends, self.changed = others if key in self.trends else (*others, key), True
        self.connection.emit("address", {"metrics": ",".join(self.trends)})

    async def _reduce_over(self, values: Row) -> None:
        self._over, self.changed = values["value"], True


def _line(label: str, points: Iterable[Sequence[Any]], scale: float = 1) -> Row:
    pairs = list(points)
    return {"label": label, "x": [x for x, _ in pairs], "y": [y and y * scale for _, y in pairs]}
