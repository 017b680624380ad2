"""Which charts show the chosen signals, and their points in a view. The page and saved figures share them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recordings.explore.cache import StoredSignal
from recordings.explore.pyramid import SeriesTrace, trace
from recordings.explore.sources import PlacedSource
from recordings.report.charts import PixelScale

MAX_CHARTS = 12
_USUAL = ("acc", "enmo_mg", "heart.hr_bpm", "gas.vo2_ml_min", "treadmill.speed_kmh")
_DOT_PIXELS = 5  # values get dots once they are this far apart


class TimeView(NamedTuple):
    from_s: float
    to_s: float
    pixels: int


class ChartLine(NamedTuple):
    source: str
    series: int
    column: int
    label: str
    colour: int


class TimeChart(NamedTuple):
    signal: str
    title: str
    lines: tuple[ChartLine, ...]
    words: bool  # each line is a word, and lies at its own height


class LinePoints(NamedTuple):
    """A `SeriesTrace` of one line, on the recording's axis, and which of its points get a dot."""

    trace: SeriesTrace
    dots: np.typing.NDArray[np.bool_]


def available(sources: Sequence[PlacedSource]) -> dict[str, StoredSignal]:
    return {key: signal for source in sources for key, signal in source.signals.items()}


def usual(sources: Sequence[PlacedSource]) -> list[str]:
    return [key for key in _USUAL if key in available(sources)]


def charts_of(signals: Sequence[str], sources: Sequence[PlacedSource]) -> list[TimeChart]:
    """Sources share a chart where each has one line in it."""
    return [chart for key in signals for chart in _charts(key, sources)]


def points(chart: TimeChart, sources: Sequence[PlacedSource], view: TimeView) -> list[LinePoints]:
    """For each line. Raises `OSError` if a cache has been removed."""
    by_key, traces, found = {source.key: source for source in sources}, {}, []
    for line in chart.lines:
        source = by_key[line.source]
        series = source.signals[chart.signal].series[line.series]
        if (which := (line.source, line.series)) not in traces:
            from_s, to_s = view.from_s - source.offset_s, view.to_s - source.offset_s
            traces[which] = trace(source.folder, series, from_s, to_s, view.pixels)
        t_s, values, exact = traces[which]
        values = values[:, line.column] - line.series  # words are series of zeros, each at its own height
        broken = np.isnan(np.pad(values, 1, constant_values=np.nan))
        apart_px = np.median(np.diff(t_s)) * view.pixels / (view.to_s - view.from_s) if len(t_s) > 1 else 0.0
        sparse = exact and not series.length_s and bool(apart_px >= _DOT_PIXELS)
        dots = ~broken[1:-1] & (sparse | (broken[:-2] & broken[2:]))
        found.append(LinePoints(SeriesTrace(t_s + source.offset_s, values, exact), dots))
    return found


def value_scale(chart: TimeChart, lines: Sequence[LinePoints], top: int, bottom: int) -> PixelScale:
    """It fits the lines between two heights."""
    if chart.words:
        return PixelScale(0.5 - len(lines), 0.8, bottom, top)
    ends = [end(line.trace.values) for line in lines if len(line.dots) for end in (np.nanmin, np.nanmax)]
    return PixelScale.around(map(float, ends), bottom, top, 0.06)


def _charts(key: str, sources: Sequence[PlacedSource]) -> Iterator[TimeChart]:
    """An axis or a word has the same colour for every source."""
    shared, title = [], ""
    signals = (source.signals[key] for source in sources if key in source.signals)
    names = list(dict.fromkeys(name for one in signals for series in one.series for name in series.lines))
    for number, source in enumerate(sources):
        if (signal := source.signals.get(key)) is None:
            continue
        title = f"{signal.label} ({signal.unit})" if signal.unit else signal.label
        named = [(at, *pair) for at, series in enumerate(signal.series) for pair in enumerate(series.lines)]
        if len(named) == 1 and not signal.words:
            shared.append(ChartLine(source.key, 0, 0, source.label if len(sources) > 1 else "", number))
        else:
            lines = tuple(ChartLine(source.key, *line, names.index(line[-1])) for line in named)
            several = sum(key in other.signals for other in sources) > 1
            yield TimeChart(key, title + f" · {source.label}" * several, lines, signal.words)
    if shared:
        yield TimeChart(key, title, tuple(shared), words=False)
