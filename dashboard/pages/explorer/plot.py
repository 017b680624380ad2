"""The Bokeh figures of one tab. They are made once for a choice of charts, and filled again at each zoom."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import panel as pn
from bokeh.models import (
    BasicTicker,
    Column,
    ColumnDataSource,
    DataRange1d,
    FixedTicker,
    HoverTool,
    PanTool,
    PlainText,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations.labels import Label, Title
from bokeh.plotting import figure

from dashboard.pages.common import slots
from dashboard.pages.common.theme import colour
from dashboard.pages.explorer.choices import SHORTEST_S
from recordings.explore.charts import LinePoints, TimeChart
from recordings.explore.edits import DraftStage

LEFT_PX, RIGHT_PX = 52, 14  # beside every chart's frame. The bars above them keep to the same
_HEIGHT, _WORD_HEIGHT, _COLOURS = 160, 28, 8


class ChartContent(NamedTuple):
    span_s: tuple[float, float]
    lines: Sequence[LinePoints]
    stages: Sequence[DraftStage]
    ticks: Collection[float]


class ChartStack:
    """Charts on one time axis. Once they are made, the browser alone moves its range."""

    def __init__(self, slot: slots.Slot) -> None:
        self._slot, self._filled = slot, False
        self._lines: list[tuple[ColumnDataSource, ColumnDataSource]] = []

    def draw(self, charts: Sequence[TimeChart], content: ChartContent) -> str:
        """Gives the id of the range."""
        self._content, self._filled = content, False
        self._slot.draw(self._make, charts)
        if not self._filled:
            with pn.io.unlocked():
                self._fill()
        return self._time.id

    def _make(self, charts: Sequence[TimeChart]) -> Column | None:
        start, end = self._content.span_s
        self._time = Range1d(start=start, end=end, min_interval=SHORTEST_S, max_interval=1e8, syncable=False)
        self._ticker, self._stages = FixedTicker(ticks=[]), ColumnDataSource({"from": [], "to": []})
        self._lines = []
        figures = [self._figure(chart) for chart in charts]
        self._fill()
        return Column(children=[*figures], sizing_mode="stretch_width") if charts else None

    def _fill(self) -> None:
        _, lines, stages, ticks = self._content
        for (line, dotted), ((t_s, values, _exact), dots) in zip(self._lines, lines, strict=True):
            line.data = {"t": t_s, "y": np.ascontiguousarray(values)}
            if dots.any() or len(dotted.data["t"]):
                dotted.data = {"t": t_s[dots], "y": values[dots]}
        self._stages.data = {"from": [one.from_s for one in stages], "to": [one.to_s for one in stages]}
        self._ticker.ticks, self._filled = list(ticks), True

    def _figure(self, chart: TimeChart) -> figure:
        pan, wheel = PanTool(dimensions="width"), WheelZoomTool(dimensions="width", zoom_on_axis=False)
        heights = (
            Range1d(start=0.6 - len(chart.lines), end=0.9) if chart.words else DataRange1d(range_padding=0.12)
        )
        made = slots.chart(
            40 + _WORD_HEIGHT * len(chart.lines) if chart.words else _HEIGHT,
            title=Title(text=PlainText(text=chart.title)),
            x_range=self._time,
            y_range=heights,
            tools=[pan, wheel],
            active_scroll=wheel,
            min_border_left=LEFT_PX,
            min_border_right=RIGHT_PX,
            min_border_bottom=8,
            lod_threshold=None,
        )
        made.xgrid.ticker, made.xaxis.visible = self._ticker, False  # the bars above have the times
        made.yaxis.visible = made.ygrid.visible = not chart.words
        made.yaxis.ticker = made.ygrid.ticker = BasicTicker(desired_num_ticks=4)
        made.yaxis.formatter.update(precision=2, power_limit_high=5)  # a wider label would move the frame
        shade: dict[str, Any] = {
            "fill_color": colour("accent"),
            "fill_alpha": 0.07,
            "line_color": colour("accent"),
        }
        made.vstrip(x0="from", x1="to", source=self._stages, line_alpha=0.35, **shade)
        drawn = []
        for line in chart.lines:
            data = [ColumnDataSource({"t": [], "y": []}, syncable=False) for _ in range(2)]
            data[0].name = f"{chart.signal} {line.source} {line.series} {line.column}"
            pen: dict[str, Any] = {"color": colour(f"c{line.colour % _COLOURS}")}
            if chart.words:
                made.add_layout(_word(line.label, -line.series))
            legend: dict[str, Any] = {"legend_label": line.label} if line.label and not chart.words else {}
            width = 7 if chart.words else 1
            drawn.append(
                made.line("t", "y", source=data[0], line_width=width, line_join="bevel", **pen, **legend)
            )
            made.scatter("t", "y", source=data[1], size=4, **pen)
            self._lines.append((data[0], data[1]))
        if not chart.words:
            tips = [("Value", "@y{0.[000]}"), ("Since the start", "@t{0.[000]} s")]
            made.add_tools(HoverTool(renderers=[*drawn], tooltips=tips, line_policy="nearest"))
        for legend_box in made.legend:
            legend_box.update(orientation="horizontal", location="top_right", padding=2, margin=0, spacing=8)
            legend_box.update(glyph_width=12, glyph_height=14, label_height=14, background_fill_alpha=0.8)
        return made


def _word(text: str, height: int) -> Label:
    style: dict[str, Any] = {"text_color": colour("soft"), "text_font_size": "12px", "text_font": "Inter"}
    return Label(x=4, x_units="screen", y=height, y_offset=4, text=PlainText(text=text), **style)
