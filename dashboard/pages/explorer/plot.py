"""The charts of one tab, as rows of one Bokeh figure. It is made once, and filled again at each zoom.

Bokeh draws no text. Titles, legends and scales are HTML over it, since it would measure them and lay the
figure out again at each zoom, which takes it longer than drawing the lines.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, PanTool, Range1d, WheelZoomTool
from bokeh.plotting import figure

from dashboard.pages.common import slots
from dashboard.pages.common.theme import colour
from dashboard.pages.explorer.choices import SHORTEST_S
from recordings.explore.charts import LinePoints, TimeChart, value_scale
from recordings.explore.edits import DraftStage
from recordings.report.charts import PixelScale

LEFT_PX, RIGHT_PX = 52, 14  # beside the frame. The bars above it keep to the same
TITLE_PX, _PLOT_PX, _WORD_PX, _TICK_PX, _FOOT_PX = 30, 130, 28, 20, 8
COLOURS = 8


class ChartRow(NamedTuple):
    """A chart in a view. Its scale gives pixels from the top of the figure."""

    chart: TimeChart
    lines: Sequence[LinePoints]
    y: PixelScale

    @property
    def ticks(self) -> list[tuple[float, str]]:
        return [] if self.chart.words else self.y.ticks(_TICK_PX)


class ChartContent(NamedTuple):
    span_s: tuple[float, float]
    rows: Sequence[ChartRow]
    stages: Sequence[DraftStage]
    ticks: Collection[float]


def stacked(charts: Sequence[TimeChart], points: Sequence[Sequence[LinePoints]]) -> list[ChartRow]:
    rows, bottom = [], 0
    for chart, lines in zip(charts, points, strict=True):
        top = bottom + TITLE_PX
        bottom = top + (10 + _WORD_PX * len(lines) if chart.words else _PLOT_PX)
        rows.append(ChartRow(chart, lines, value_scale(chart, lines, top, bottom)))
    return rows


class ChartStack:
    """Charts on one time axis. Once they are made, the browser alone moves its range."""

    def __init__(self, slot: slots.Slot) -> None:
        self._slot, self._filled = slot, False
        self._lines: list[tuple[ColumnDataSource, ColumnDataSource]] = []

    def draw(self, content: ChartContent) -> str:
        """Gives the id of the range."""
        self._content, self._filled = content, False
        self._slot.draw(self._make, [row.chart for row in content.rows])
        if not self._filled:
            with pn.io.unlocked():
                self._fill()
        return self._time.id

    def _make(self, charts: Sequence[TimeChart]) -> figure | None:
        (start, end), rows = self._content.span_s, self._content.rows
        self._time = Range1d(start=start, end=end, min_interval=SHORTEST_S, max_interval=1e8, syncable=False)
        self._times, self._levels = FixedTicker(ticks=[]), FixedTicker(ticks=[])
        self._stages, self._lines = ColumnDataSource({"from": [], "to": []}), []
        if not charts:
            return None
        made = self._frame(round(rows[-1].y.start))
        hovered = [line for chart in charts for line in self._add_lines(made, chart) if not chart.words]
        tips = [("Value", "@y{0.[000]}"), ("Since the start", "@t{0.[000]} s")]
        made.add_tools(HoverTool(renderers=hovered, tooltips=tips, line_policy="nearest"))
        self._fill()
        return made

    def _frame(self, height: int) -> figure:
        pan, wheel = PanTool(dimensions="width"), WheelZoomTool(dimensions="width", zoom_on_axis=False)
        made = slots.chart(
            height + _FOOT_PX,
            title=None,
            x_range=self._time,
            y_range=Range1d(start=height, end=0),
            tools=[pan, wheel],
            active_scroll=wheel,
            min_border_left=LEFT_PX,
            min_border_right=RIGHT_PX,
            min_border_top=0,
            min_border_bottom=_FOOT_PX,
            lod_threshold=None,
        )
        made.axis.visible, made.xgrid.ticker, made.ygrid.ticker = False, self._times, self._levels
        shade: dict[str, Any] = {"fill_color": colour("accent"), "line_color": colour("accent")}
        made.vstrip(x0="from", x1="to", source=self._stages, fill_alpha=0.07, line_alpha=0.35, **shade)
        return made

    def _add_lines(self, made: figure, chart: TimeChart) -> list[Any]:
        drawn = []
        for line in chart.lines:
            joined, dots = (ColumnDataSource({"t": [], "y": [], "px": []}, syncable=False) for _ in range(2))
            joined.name = f"{chart.signal} {line.source} {line.series} {line.column}"
            pen: dict[str, Any] = {"color": colour(f"c{line.colour % COLOURS}")}
            width = 7 if chart.words else 1
            drawn.append(made.line("t", "px", source=joined, line_width=width, line_join="bevel", **pen))
            made.scatter("t", "px", source=dots, size=5, line_color=None, **pen)
            self._lines.append((joined, dots))
        return drawn

    def _fill(self) -> None:
        _, rows, stages, ticks = self._content
        lines = ((row.y, line) for row in rows for line in row.lines)
        for (joined, dotted), (y, ((t_s, values, _), dots)) in zip(self._lines, lines, strict=True):
            px = y.pixels(values).astype(np.float32)
            columns: dict[str, Any] = {"t": t_s, "y": np.ascontiguousarray(values), "px": px}
            joined.data = columns
            if dots.any() or len(dotted.data["t"]):
                dotted.data = {key: column[dots] for key, column in columns.items()}
        edges = {"from": [one.from_s for one in stages], "to": [one.to_s for one in stages]}
        if edges != self._stages.data:
            self._stages.data = dict(edges)
        self._times.ticks, self._levels.ticks = (
            list(ticks),
            [round(px) for row in rows for px, _ in row.ticks],
        )
        self._filled = True
