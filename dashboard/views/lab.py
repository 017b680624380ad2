"""All of a person's sensors on one time axis, with every figure, table and setting."""

from collections.abc import Iterable, Sequence
from typing import Any, get_args

from dashboard.app.server_client import ServerClient
from dashboard.library.control import Control
from dashboard.views import settings
from dashboard.views.figures import figure, plottable
from dashboard.views.focus import Focus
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
_WORDS: Row = {
    "metric_names": METRIC_NAMES,
    "reduction_names": REDUCTION_NAMES,
    "reductions_of": reductions_of,
    "faces": FACES,
    "form": settings,
    "input_names": INPUT_NAMES,
    "own_metrics": get_args(Metric),
}
_WINDOW, _MOST_METRICS = "Last 5 s", 8


class Lab(Focus):
    TITLE, PERIOD_S = "Lab", 0.08
    WHOLE_PERSON = SPECTRUM = True

    def __init__(self, link: ServerClient) -> None:
        super().__init__(link)
        named = (self.shell.argument("metrics") or "enmo_mg,mad_mg").split(",")
        self.trends = tuple(dict.fromkeys(named))[:_MOST_METRICS]
        self._tabs = {key: name for key, name in _TABS.items() if not (self.replay and key == "teach")}
        self._tab = tab if (tab := self.shell.argument("tab")) in self._tabs else "running"
        self._over = _WINDOW
        for name, action in (
            ("tab", self._open_tab),
            ("metric", self._toggle_metric),
            ("over", self._reduce_over),
        ):
            self.shell.on(name, action)
        self._control = None if self.replay else Control(link, self.shell)
        if self._control:
            self.added = self._control.view

    async def update(self, *, news: bool) -> None:
        await super().update(news=news)
        if news and self._control:
            sensors = [status for person in self.people for status in person.sensors]
            self._control.refresh(sensors, self.status.get("sensor"))

    def draw(self, shown: Row) -> None:
        status, offered = shown["status"], plottable(shown["window"])
        sensors = [each for each in shown["person"].sensors if self.feeds[each["sensor"]].details]
        whole, *named = shown["spans"]
        spans = {_WINDOW: shown["window"], "Everything so far": whole}
        spans |= {f"{span['name']}, from {clock(span['t_s'])}": span for span in named}
        over = self._over if self._over in spans else _WINDOW
        metrics = [key for key in self.trends if figure(key) in offered]
        windows = {each["sensor"]: self.feeds[each["sensor"]].details["window"] for each in sensors}
        shown = shown | _WORDS | {"sensors": sensors, "windows": windows, "overs": spans, "over": over}
        missing = self.controls and self.controls.guide(status, shown["still_g"])
        self.show("traces", "traces", sensors=sensors)
        self.show("now", "now", **shown)
        self.show("trends", "trends", metrics=metrics, offered=offered, **shown)
        self.show("shapes", "shapes", **shown)
        self.show("stages", "stages", **shown)
        self.show("tabs", "tabs", tabs=self._tabs, tab=self._tab, missing=missing, feeds=self.feeds, **shown)
        self._plot(list(windows), metrics, spans[over], shown["mvpa_curve"])

    def _plot(self, sensors: list[str], metrics: list[str], span: Row, mvpa_curve: list[Any]) -> None:
        feeds, keep = {name: self.feeds[name] for name in sensors}, self.shell.channel.keep
        for about in map(figure, metrics):
            lines = [_line(name, feed.trend(about.key), about.scale) for name, feed in feeds.items()]
            keep("chart", f"trend:{about.key}", {"lines": lines, "digits": about.digits})
        lines = [_line(name, feed.details["spectrum"]) for name, feed in feeds.items()]
        keep("chart", "spectrum", {"lines": lines, "digits": 3})
        curves = span["quantiles"] or {}
        shares = (100 * LEVELS).tolist()
        lines = [
            _line(name, zip(shares, curves.get(key) or (), strict=False))
            for key, name in METRIC_NAMES.items()
        ]
        keep("chart", "quantiles", {"lines": lines, "digits": 2})
        if self._tab == "energy":
            keep("chart", "mvpa", {"lines": [_line("MVPA", mvpa_curve)], "digits": 1})

    async def _open_tab(self, values: Row) -> None:
        self._tab, self.changed = values["value"], True
        self.shell.channel.emit("locate", {"tab": self._tab})

    async def _toggle_metric(self, values: Row) -> None:
        key = values["value"]
        if key not in self.trends and len(self.trends) >= _MOST_METRICS:
            raise InputError(f"{_MOST_METRICS} metrics are on show: remove one first")
        others = tuple(each for each in self.trends if each != key)
        self.trends, self.changed = others if key in self.trends else (*others, key), True
        self.shell.channel.emit("locate", {"metrics": ",".join(self.trends)})

    async def _reduce_over(self, values: Row) -> None:
        self._over, self.changed = values["value"], True


def _line(label: str, points: Iterable[Sequence[Any]], scale: float = 1) -> Row:
    pairs = list(points)
    return {"label": label, "x": [x for x, _ in pairs], "y": [y and y * scale for _, y in pairs]}
