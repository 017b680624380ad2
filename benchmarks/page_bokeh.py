"""Coach with its trace streamed by Bokeh, as the contender in `page_charts.py`.

`python -m benchmarks.page_bokeh` is a second dashboard for a running server. It has the real Coach at `/`,
this one at `/bokeh`, and one without a trace at `/bare`. All get their samples in the same way, and differ
only in who carries and draws them. `page_bokeh.js` is the browser's end.
"""

import json
import sys
from pathlib import Path

import panel as pn
from bokeh.models import ColumnDataSource, NumeralTickFormatter, Range1d

from dashboard.app.server import PAGES, serve
from dashboard.pages.coach.page import CoachPage
from dashboard.pages.common import render, slots, theme
from dashboard.server_client import ServerClient
from ingest.transport import log
from ingest.transport.access import Access
from ingest.transport.broker import Nats
from ingest.transport.mqtt import Broker
from kinelive.loop import run_loop
from recordings.storage.store import Store

_WINDOW_S, _FS_HZ = 8, 100
_RANGE_G = 2.5  # as the canvas finds it for this runner
_TEMPLATE = '{% extends "coach/page.html" %}{% block main %}{{ super() }}{{ slot("trace") }}{% endblock %}'


class BareCoachPage(CoachPage):
    """Hands the trace's samples to `stream` instead of to the tab."""

    def __init__(self, server):
        super().__init__(server)
        emit = self.connection.emit
        self.connection.emit = lambda kind, content: (
            self.stream(content["rows"]) if kind == "trace" else emit(kind, content)
        )

    def stream(self, rows):
        pass


class BokehCoachPage(BareCoachPage):
    def __init__(self, server):
        super().__init__(server)
        self._source = ColumnDataSource({column: [] for column in "txyz"})
        self.slot("trace").show(_figure(self._source))

    def template(self):
        template = super().template()
        template.template = render.templates.from_string(_TEMPLATE)
        return template

    def stream(self, rows):
        """As lists, since each array would take two websocket messages of its own."""
        if rows:
            columns = dict(zip("txyz", map(list, zip(*rows, strict=True)), strict=True))
            with pn.io.unlocked():
                self._source.stream(columns, rollover=_WINDOW_S * _FS_HZ)


def _figure(source):
    # The browser moves the range. Were it in step with the server, each move would be a message.
    ranges = {"x_range": Range1d(syncable=False), "y_range": Range1d(-_RANGE_G, _RANGE_G)}
    figure = slots.chart(name="figure", min_border=0, min_border_top=8, lod_threshold=None, **ranges)
    figure.xaxis.formatter = NumeralTickFormatter(format="00:00:00")
    figure.xaxis.ticker.desired_num_ticks = _WINDOW_S
    for index, axis in enumerate("xyz"):
        colour = theme.colour(f"c{index}")
        figure.line("t", axis, source=source, line_color=colour, line_width=1.5, line_join="bevel")
    return figure


async def _serve(folder, nats_port, password, port):
    client, folder = await log.connect(Nats(nats_port, password)), Path(folder)
    PAGES.update({"/bare": BareCoachPage, "/bokeh": BokehCoachPage})
    broker, store = Broker("127.0.0.1", 0), Store(folder / "recordings")
    await serve(ServerClient(client, broker, False, Access(), folder, store), port, None)


if __name__ == "__main__":
    run_loop(_serve(**json.loads(sys.stdin.readline())), subprocesses=True)
