"""One open browser tab: it picks a sensor, and asks ten times a second what is new."""

import time
from collections.abc import Mapping
from typing import Any

import panel as pn
from bokeh.models import CustomJS

from dashboard.link import Link
from dashboard.render import Pane, script
from dashboard.sensor_view import SensorView
from ingest.errors import InputError
from ingest.topics import Kind
from stream_core.display import Cursor
from stream_core.service.queries import Unavailable
from stream_core.stage import Row

_REFRESH_MS = 100  # faster costs the browser far more than it gains
_STATUS_EVERY_S = 0.5
_BEHIND = 500  # messages


class Page:
    def __init__(self, link: Link) -> None:
        document = pn.state.curdoc
        assert document is not None
        self._link, self._document, self._location = link, document, pn.state.location
        self._wanted = b"".join(pn.state.session_args.get("sensor", [])).decode(errors="replace") or None
        self._cursor = Cursor("")
        self._shown: tuple[Row, Row, Row] | None = None
        self._details: Row | None = None
        self._sensors: dict[str, Row] = {}
        self._status_due = 0.0
        self._picker = pn.widgets.Select(
            label="Sensor", options=[], width=280, height=50, sizing_mode="fixed", margin=0
        )
        self._picker.param.watch(self._picked, "value")
        self._header, self._banner, self._empty = Pane("header"), Pane("banner"), Pane("empty")
        self._sensor = SensorView(self._send)
        self._empty.show(broker=link.broker)
        self._header.show(status=None)
        self._picker.visible = self._sensor.view.visible = self._empty.view.visible = False
        self._header.view.styles = {"flex": "1 1 300px"}
        top = pn.Row(self._header.view, self._picker, css_classes=["wrap"], margin=0)
        parts = (top, self._banner.view, self._empty.view, self._sensor.view)
        self.root = pn.Column(*parts, css_classes=["stack", "page"], margin=0)
        document.js_on_event("connection_lost", CustomJS(code=script("watchdog")))
        pn.state.onload(self._start)

    def _start(self) -> None:
        pn.state.add_periodic_callback(self._refresh, _REFRESH_MS)  # type: ignore[arg-type]  # it takes async too

    async def _refresh(self) -> None:
        try:
            view = await self._link.view(self._cursor)
            due = time.monotonic() >= self._status_due or (view is not None and "details" in view)
            server = await self._link.status() | {"problem": await self._link.problem()} if due else None
        except Unavailable:
            with pn.io.hold(self._document):
                self._show_outage()
            return
        with pn.io.hold(self._document):
            if view is not None and view["cursor"].sensor == self._cursor.sensor:
                self._show_view(view)
            if server is not None:
                self._status_due = time.monotonic() + _STATUS_EVERY_S
                self._show_server(server)

    def _show_view(self, view: Row) -> None:
        self._cursor = view["cursor"]
        (self._sensor.trace.show if view["fresh"] else self._sensor.trace.extend)(view["trace"])
        if "details" in view:
            self._details = view["details"]
            self._sensor.show_history(view["details"])

    def _show_server(self, server: Row) -> None:
        sensors = self._sensors = {status["sensor"]: status for status in server["sensors"]}
        behind = not server["ready"] or server["behind"] > _BEHIND
        self._banner.show(
            problem=server["problem"],
            behind=behind,
            turned_away=server["turned_away"],
            refusal=self._link.refusal(),
        )
        self._empty.view.visible, self._picker.visible = not sensors, bool(sensors)
        if list(sensors) != self._picker.options:
            liveliest = min(sensors, key=lambda name: not sensors[name]["live"], default=None)
            choices = (self._wanted, self._picker.value, liveliest)
            self._picker.param.update(
                options=list(sensors), value=next((c for c in choices if c in sensors), None)
            )
        if (status := sensors.get(self._cursor.sensor)) and self._details is not None:
            self._show_sensor(status, sensors[status["lead"]], self._details)

    def _show_sensor(self, status: Row, lead: Row, details: Row) -> None:
        self._shown, self._sensor.view.visible = (status, lead, details), True
        self._header.show(status=status)
        self._sensor.show(status, lead, details)

    def _show_outage(self) -> None:
        problem = "The server is restarting one of its parts. The figures below are not live."
        self._banner.show(problem=problem, behind=False, turned_away=0, refusal="")
        if self._shown is not None:
            status, lead, details = self._shown
            self._show_sensor(status | {"live": False}, lead, details)

    def _picked(self, event: Any) -> None:
        self._cursor, self._details = Cursor(event.new or ""), None
        if event.old is not None and self._location is not None:
            self._wanted = event.new
            self._location.update_query(sensor=event.new)  # so that a reload comes back to it

    async def _send(self, kind: Kind, content: Mapping[str, Any]) -> None:
        # To the sensor whose values are in the forms, which the picker may already have left.
        assert self._shown is not None
        shown = self._shown[0]
        # A wearer's totals come from any of their sensors, so all of those start from zero together.
        together = [name for name, status in self._sensors.items() if status["lead"] == shown["lead"]]
        try:
            for sensor in together if kind == "reset" else [shown["sensor"]]:
                await self._link.send(sensor, kind, content)
        except Unavailable:
            raise InputError("the server did not answer, so nothing was changed: try again") from None
