"""Plots an analysis with Bokeh, on one time axis. Its HTML includes BokehJS, and so works offline."""

from collections.abc import Sequence
from functools import partial
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
from bokeh.embed import file_html
from bokeh.layouts import gridplot
from bokeh.models import (
    AdaptiveTicker,
    BasicTicker,
    ColumnDataSource,
    FixedTicker,
    GridPlot,
    HoverTool,
    NumeralTickFormatter,
    PlainText,
    Range1d,
)
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure
from bokeh.resources import INLINE

from ingest.errors import InputError
from stream_core.results import TABLE_FIELDS

Layout = GridPlot

_FIELDS = TABLE_FIELDS["epochs"]
_USUAL_KEYS = ("enmo_mg", "met", "cadence_spm", "contact_s", "hr_bpm", "vo2_ml_min")
_UNKNOWN = "unknown"
_INTENSITY_COLOURS = {  # the dashboard's
    "sedentary": "#66717f",
    "light": "#0072b2",
    "moderate": "#007d5b",
    "vigorous": "#c24e00",
    _UNKNOWN: "#d0d4da",
}
_PLOT_PX, _AXIS_LABEL_PX, _TOOLBAR_PX = 150, 25, 50
_ACTIVITY_FRAME_PX, _ACTIVITY_ROW_PX = 105, 20


def epoch_plots(epochs: pd.DataFrame, epoch_s: int, keys: Sequence[str]) -> Layout:
    """Activity, a plot for each key, and MVPA. Without keys, those of the usual ones that have values."""
    for key in keys:
        if not (isinstance(key, str) and key in _FIELDS and _FIELDS[key].is_number):
            raise InputError(f"cannot plot {key!r:.40}: give keys of numbers in an epoch, as in plot('met')")
        if key not in epochs:
            raise InputError(f"cannot plot {key}, which was left out: add it to fields")
    keys = keys or [key for key in _USUAL_KEYS if key in epochs and epochs[key].notna().any()]
    keys = [*dict.fromkeys(key for key in keys if key != "mvpa_min"), *["mvpa_min"] * ("mvpa_min" in epochs)]
    time = Range1d(start=0, end=epochs["t_s"].max() + epoch_s if len(epochs) else epoch_s, bounds="auto")
    source = _line_points(epochs, epoch_s, keys)
    plots = [_activity_plot(epochs, epoch_s, time)] if "activity" in epochs and "intensity" in epochs else []
    if not (plots := plots + [_line_plot(source, key, time) for key in keys]):
        raise InputError("none of the usual fields is here: give keys, as in plot('mims')")
    plots[-1].xaxis.axis_label = "Time since the first sample (h:mm:ss)"
    plots[-1].height = _PLOT_PX + _AXIS_LABEL_PX
    layout = gridplot([[plot] for plot in plots], sizing_mode="stretch_width", toolbar_options={"logo": None})
    # Bokeh's own way into a notebook needs two more calls, and by default loads its scripts from a CDN.
    height = sum(plot.height or 0 for plot in plots) + _TOOLBAR_PX
    layout._repr_html_ = partial(_iframe, layout, height)  # type: ignore[attr-defined]
    return layout


def save_html(layout: Layout, path: Path, title: str) -> None:
    try:
        path.write_text(file_html(layout, INLINE, title), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None


def _iframe(layout: Layout, height: int) -> str:
    page = escape(file_html(layout, INLINE, "Analysis"))
    style = f"width: 100%; height: {height}px; border: 0; background: white"
    return f'<iframe title="Analysis" style="{style}" srcdoc="{page}"></iframe>'


def _empty_plot(title: str, time: Range1d, height: int) -> figure:
    tools = "xpan,xbox_zoom,xwheel_zoom,reset,save"
    plot = figure(title=title, x_range=time, height=height, tools=tools, sizing_mode="stretch_width")
    plot.xaxis.ticker = plot.xgrid.ticker = AdaptiveTicker(
        base=60, mantissas=[1, 2, 5, 10, 15, 30], min_interval=1, num_minor_ticks=0
    )
    plot.xaxis.formatter = NumeralTickFormatter(format="00:00:00")
    plot.min_border_right = 30  # for the last tick's label
    return plot


def _activity_plot(epochs: pd.DataFrame, epoch_s: int, time: Range1d) -> figure:
    """A row for each activity, and a bar, coloured by intensity, for each run of epochs with the same two."""
    rows = epochs[["t_s", "activity", "intensity"]].fillna(_UNKNOWN)
    labels = rows[["activity", "intensity"]]
    starts_run = (labels != labels.shift(fill_value="")).any(axis=1) | (rows["t_s"].diff() > epoch_s)
    runs = rows.groupby(starts_run.astype(int).cumsum())
    bars = runs.first().assign(end_s=runs["t_s"].last() + epoch_s)
    bars["row"], activities = pd.factorize(bars["activity"])
    plot = _empty_plot(
        "Activity and intensity", time, _ACTIVITY_FRAME_PX + _ACTIVITY_ROW_PX * max(len(activities), 2)
    )
    plot.add_layout(Legend(orientation="horizontal", border_line_color=None, margin=0), "above")
    for intensity, colour in _INTENSITY_COLOURS.items():
        if len(chosen := bars[bars["intensity"] == intensity]):
            source = ColumnDataSource({name: chosen[name].tolist() for name in chosen})
            plot.hbar("row", 0.8, "end_s", "t_s", source=source, color=colour, legend_label=intensity)
    plot.y_range = Range1d(start=max(len(activities), 1) - 0.5, end=-0.5)
    plot.yaxis.ticker = FixedTicker(ticks=list(range(len(activities))))
    # A lab names its own activities, and Bokeh would read some names as TeX.
    plot.yaxis.major_label_overrides = {row: PlainText(name) for row, name in enumerate(activities)}
    plot.ygrid.visible = False
    tooltips = [("Activity", "@activity"), ("Intensity", "@intensity"), ("From", "@t_s{00:00:00}")]
    plot.add_tools(HoverTool(tooltips=tooltips))
    return plot


def _line_points(epochs: pd.DataFrame, epoch_s: int, keys: Sequence[str]) -> ColumnDataSource:
    """Each epoch's start and end, so that a lone epoch shows too, and a NaN where a gap breaks the line."""
    t_s = epochs["t_s"].to_numpy()
    wanted = np.ones((len(t_s), 3), bool)
    wanted[:, 2] = np.diff(t_s, append=t_s[-1:]) > epoch_s
    points = {"time_s": np.column_stack([t_s, t_s + epoch_s, t_s + epoch_s])[wanted]}
    for key in keys:
        at_end = epochs[key].astype("float32") * _FIELDS[key].scale
        at_start = at_end.shift().fillna(0).where(at_end.notna()) if key == "mvpa_min" else at_end
        points[key] = np.column_stack([at_start, at_end, at_end * np.nan])[wanted]
    return ColumnDataSource(points)


def _line_plot(source: ColumnDataSource, key: str, time: Range1d) -> figure:
    field = _FIELDS[key]
    unit = field.unit if field.scale == 1 else field.shown_unit  # some shown units assume 5 s epochs
    label = f"Cumulative {field.label}" if key == "mvpa_min" else field.label
    plot = _empty_plot(f"{label} ({unit})" if unit else label, time, _PLOT_PX)
    plot.line("time_s", key, source=source, line_width=1.5, color="#24344d")
    plot.yaxis.ticker = plot.ygrid.ticker = BasicTicker(desired_num_ticks=4, num_minor_ticks=0)
    value = f"@{key}{{0.{'0' * field.digits or '[0]'}}} {unit}"
    plot.add_tools(HoverTool(tooltips=[(label, value), ("Time", "@time_s{00:00:00}")], mode="vline"))
    return plot
